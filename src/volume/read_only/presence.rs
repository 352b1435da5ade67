//! Which known disc is in the drive, so that each disc's reads reach that disc alone.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use nix::errno::Errno;
use parking_lot::{Condvar, Mutex};

use crate::library::disc::Stays;
use crate::medium::{Disc, is_removal};
use crate::units::DiscId;

/// The watcher always comes to a verdict, but each of its reads may take a drive a minute.
const VERDICT_PATIENCE: Duration = Duration::from_secs(1800);
/// Some drives reset themselves over a sector that they cannot read.
const CHANGES_PER_READ: usize = 3;

#[derive(Clone, Default)]
pub(super) enum Occupant {
    /// Something has changed. Drives report changes that did not happen, so reads wait.
    Unidentified,
    #[default]
    Nobody,
    /// The watcher is reading this disc's first directory, so reads cannot wait for the watcher.
    Opening(DiscId, Arc<dyn Disc>),
    Known(DiscId, Arc<dyn Disc>),
    Closed,
}

#[derive(Default)]
pub(super) struct Presence {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    occupant: Occupant,
    /// Somebody wants the watcher to look at the tray now.
    is_poll_due: bool,
    is_polling: bool,
}

impl Presence {
    pub fn set(&self, new: Occupant) {
        let mut state = self.state.lock();
        if !matches!(state.occupant, Occupant::Closed) {
            state.occupant = new;
        }
        self.changed.notify_all();
    }

    /// The watcher's pause between two polls: for `interval`, unless somebody cuts it short.
    pub fn pause(&self, interval: Duration) -> Occupant {
        let mut state = self.state.lock();
        state.is_polling = false;
        self.changed.notify_all();
        let may_rest =
            |state: &mut State| !state.is_poll_due && !matches!(state.occupant, Occupant::Closed);
        self.changed.wait_while_for(&mut state, may_rest, interval);
        (state.is_poll_due, state.is_polling) = (false, true);
        state.occupant.clone()
    }

    /// Has the tray looked at now, and waits until it is known what is in it.
    pub fn settle(&self, deadline: Instant) {
        let mut state = self.state.lock();
        state.is_poll_due = true;
        self.changed.notify_all();
        let is_open = |state: &mut State| match state.occupant {
            Occupant::Closed => false,
            Occupant::Unidentified => true,
            _ => state.is_poll_due || state.is_polling,
        };
        self.changed.wait_while_until(&mut state, is_open, deadline);
    }

    pub fn holds(&self, id: DiscId) -> bool {
        self.disc(id).is_some()
    }

    fn disc(&self, id: DiscId) -> Option<Arc<dyn Disc>> {
        let mut state = self.state.lock();
        self.changed.wait_while_for(
            &mut state,
            |state| matches!(state.occupant, Occupant::Unidentified),
            VERDICT_PATIENCE,
        );
        match &state.occupant {
            Occupant::Known(known, disc) | Occupant::Opening(known, disc) if *known == id => {
                Some(Arc::clone(disc))
            }
            _ => None,
        }
    }

    /// False if no verdict will follow.
    fn report_change(&self, stay: &Arc<dyn Disc>) -> bool {
        let mut state = self.state.lock();
        match &state.occupant {
            Occupant::Opening(_, disc) if Arc::ptr_eq(disc, stay) => return false,
            Occupant::Known(_, disc) if Arc::ptr_eq(disc, stay) => {
                (state.occupant, state.is_poll_due) = (Occupant::Unidentified, true);
                self.changed.notify_all();
            }
            _ => {}
        }
        true
    }
}

/// One disc, whenever it is in the drive.
pub(super) struct StaysOf {
    pub id: DiscId,
    pub presence: Arc<Presence>,
}

impl Stays for StaysOf {
    fn read(&self, read: &dyn Fn(&dyn Disc) -> io::Result<Bytes>) -> io::Result<Bytes> {
        for _ in 0..CHANGES_PER_READ {
            let disc = self.presence.disc(self.id).ok_or(Errno::ENOMEDIUM)?;
            match read(&*disc) {
                Err(error) if is_removal(&error) && self.presence.report_change(&disc) => {}
                result => return result,
            }
        }
        Err(if self.presence.holds(self.id) { Errno::EIO } else { Errno::ENOMEDIUM }.into())
    }
}
