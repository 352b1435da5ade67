//! Whether a source that is still mounted is also alive.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::statvfs::fstatvfs;
use parking_lot::Mutex;

use super::lease::{Lease, Term};
use crate::sys::mounts::{detached_copy, is_disconnection};
use crate::sys::workers::within;

/// An answer stands for this long, and one that takes longer is overdue.
const PATIENCE: Duration = Duration::from_millis(900);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Condition {
    #[default]
    Alive,
    /// It may yet answer.
    Silent,
    /// Its client has ended, or its server has disowned it. Only mounting it again can help.
    Dead,
}

#[derive(Default)]
pub(super) struct Health(Mutex<State>);

#[derive(Default)]
struct State {
    condition: Condition,
    asked_at: Option<Instant>,
    is_answer_due: bool,
}

impl Health {
    /// What was last found.
    pub fn condition(&self) -> Condition {
        let state = self.0.lock();
        let is_overdue = state.asked_at.is_some_and(|time| time.elapsed() >= PATIENCE);
        if state.is_answer_due && is_overdue { Condition::Silent } else { state.condition }
    }

    /// Asks the source, unless that has just been done, and waits for it only briefly.
    pub fn probe(self: &Arc<Self>, lease: &Arc<Lease>) {
        let mut state = self.0.lock();
        if state.is_answer_due || state.asked_at.is_some_and(|time| time.elapsed() < PATIENCE) {
            return;
        }
        (state.asked_at, state.is_answer_due) = (Some(Instant::now()), true);
        drop(state);
        let (health, lease) = (Arc::clone(self), Arc::clone(lease));
        within(PATIENCE, move || {
            let is_dead = ask(&lease).is_err_and(|error| is_disconnection(&error));
            let condition = if is_dead { Condition::Dead } else { Condition::Alive };
            let mut state = health.0.lock();
            if std::mem::replace(&mut state.condition, condition) != condition {
                lease.set_term(if is_dead { Term::NotAtAll } else { Term::WhileUsed });
            }
            state.is_answer_due = false;
        });
    }
}

/// No client answers `statfs` from a cache. A question that hangs keeps only the copy busy.
fn ask(lease: &Lease) -> io::Result<()> {
    let directory = lease.peek()?;
    let copy = detached_copy(&directory).map(Arc::new);
    let asked = copy.unwrap_or_else(|_| Arc::clone(&directory));
    drop(directory);
    Ok(fstatvfs(&*asked).map(drop)?)
}
