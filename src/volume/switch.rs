//! Which medium a request from the kernel is for.
//!
//! The root is that of the medium on show. Any other node stays its own medium's, so the files that
//! are open on one that has left go on being served from the cache.

use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::{Condvar, Mutex};

use super::{Files, NodeId, Slot};
use crate::cache::Wait;

const FORGETTING_INTERVAL: Duration = Duration::from_millis(5);

/// Tells the kernel of the media that come and go. No call may wait for it.
pub trait Observer: Send + Sync {
    /// Before the slot gets its first request.
    fn arrived(&self, slot: &Slot);
    fn left(&self, slot: &Slot);
}

pub struct Switch {
    /// The kernel is told once for the whole mount whether to report opens, which a medium that
    /// cannot change is faster without. So the first medium decides.
    pub reports_opens: bool,
    /// The same goes for whether it may remember anything but mapped pages, which tokens forbid.
    pub is_coherent: bool,
    state: Mutex<State>,
    settled: Condvar,
    /// Looks whether the source has changed just now.
    review: OnceLock<Box<dyn Fn() + Send + Sync>>,
    /// Stands for the root while no medium does.
    away: Arc<Slot>,
}

#[derive(Default)]
struct State {
    shown: Option<Arc<Slot>>,
    /// Those that have left, until the kernel has forgotten their files.
    former: Vec<Arc<Slot>>,
    /// A medium is being recognised, and whoever uses the root waits for it.
    is_expecting: bool,
    observer: Option<Box<dyn Observer>>,
}

impl Switch {
    pub(super) fn new(first: Files, has_tokens: bool) -> Arc<Self> {
        let reports_opens = !matches!(first, Files::ReadOnly(_));
        let shown = (!matches!(first, Files::Away)).then(|| Arc::new(Slot::new(first, 0)));
        Arc::new(Self {
            reports_opens,
            is_coherent: reports_opens && has_tokens,
            state: Mutex::new(State { shown, ..State::default() }),
            settled: Condvar::new(),
            review: OnceLock::new(),
            away: Arc::new(Slot::new(Files::Away, 0)),
        })
    }

    pub fn observe(&self, observer: impl Observer + 'static) {
        let mut state = self.state.lock();
        state.shown.iter().for_each(|slot| observer.arrived(slot));
        state.observer = Some(Box::new(observer));
    }

    /// The slot of `node`, and the medium's own number for it. Whoever can wait is about to use the
    /// source, and never gets one that had been replaced when they asked.
    pub fn route(&self, node: NodeId, wait: Wait) -> io::Result<(Arc<Slot>, NodeId)> {
        if let Some(review) = self.review.get().filter(|_| wait != Wait::Never) {
            review();
        }
        let mut state = self.state.lock();
        if node != NodeId::ROOT {
            let (number, own) = node.split();
            let slot = state.slot(number).filter(|_| own > NodeId::ROOT).ok_or(Errno::ESTALE)?;
            return Ok((Arc::clone(slot), own));
        }
        if state.shown.is_none() {
            self.settled.wait_while_until(&mut state, |it| it.is_expecting, wait.deadline()?);
        }
        Ok((Arc::clone(state.shown.as_ref().unwrap_or(&self.away)), node))
    }

    pub fn forget(&self, node: NodeId, lookups: u64) {
        if let Some(Ok((slot, own))) = (node != NodeId::ROOT).then(|| self.route(node, Wait::Never))
        {
            slot.forget(own, lookups);
        }
    }

    /// The files of the medium on show.
    pub fn files(&self) -> Files {
        self.state.lock().shown.as_ref().map_or(Files::Away, |slot| slot.files.clone())
    }

    pub(super) fn review_by(&self, review: impl Fn() + Send + Sync + 'static) {
        let _ = self.review.set(Box::new(review));
    }

    /// Shows no medium. With `is_expecting`, the root waits for the next call, or for [`Self::show`].
    pub(super) fn show_nothing(&self, is_expecting: bool) {
        let mut state = self.state.lock();
        if let Some(slot) = state.shown.take() {
            slot.has_left.store(true, Ordering::Relaxed);
            state.observer.iter().for_each(|observer| observer.left(&slot));
            state.former.push(slot);
        }
        state.is_expecting = is_expecting;
        self.settled.notify_all();
    }

    /// Fails if the kernel holds files of as many former media as there are slots.
    pub(super) fn show(&self, files: Files) -> io::Result<()> {
        let mut state = self.state.lock();
        let number = (0..NodeId::SLOTS).find(|number| state.slot(*number).is_none());
        let slot = Slot::new(files, number.ok_or(Errno::ENFILE)?);
        state.observer.iter().for_each(|observer| observer.arrived(&slot));
        (state.shown, state.is_expecting) = (Some(Arc::new(slot)), false);
        self.settled.notify_all();
        Ok(())
    }

    /// Closes the files that the kernel will not, and frees the slots that nothing can come back to.
    pub(super) fn tidy(&self) {
        let mut state = self.state.lock();
        state.shown.iter().chain(&state.former).for_each(|slot| slot.unreported.tidy());
        // In this order, since a request that has the slot may be handing out one of its nodes.
        let is_free = |slot: &mut Arc<Slot>| Arc::get_mut(slot).is_some_and(|it| it.is_forgotten());
        let freed: Vec<_> = state.former.extract_if(.., is_free).collect();
        drop(state);
        for slot in freed {
            if let Files::ReadOnly(catalog) = &slot.files {
                catalog.close();
            }
        }
    }

    /// Gives the kernel until `deadline` to forget the files in the first slot, whose numbers are
    /// the source's own or fit in 32 bits.
    pub(super) fn wait_for_first_slot(&self, deadline: Instant) {
        loop {
            self.tidy();
            if self.state.lock().slot(0).is_none() || Instant::now() >= deadline {
                return;
            }
            std::thread::sleep(FORGETTING_INTERVAL);
        }
    }
}

impl State {
    fn slot(&self, number: u64) -> Option<&Arc<Slot>> {
        self.shown.iter().chain(&self.former).find(|slot| slot.number == number)
    }
}
