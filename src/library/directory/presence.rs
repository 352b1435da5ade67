//! Whether the medium under a read-only filesystem is still the one that was recognised.
//!
//! The kernel's mount notices no swap, and goes on with whatever the device gives it. A drive
//! reports a reset or a resume just as it does a swap, so after either the disc is identified again.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::Mutex;

use super::gaps::HeldGaps;
use crate::medium::{Absence, Disc, Drive, Rewritten, SCRAMBLED, Tray};
use crate::store::Claim;
use crate::sys::workers::within;
use crate::units::Span;

const ATTEMPTS: usize = 3;
const READY_PATIENCE: Duration = Duration::from_secs(60);
const CHECK_PATIENCE: Duration = Duration::from_secs(1);
const READY_INTERVAL: Duration = Duration::from_millis(200);

/// Says whether a disc is the medium that was recognised.
pub(super) type IsSame = Box<dyn Fn(&dyn Disc) -> bool + Send + Sync>;

pub(super) struct Presence {
    drive: Arc<Drive>,
    disc: Mutex<Arc<dyn Disc>>,
    /// Locked while the disc is being identified.
    is_same: Mutex<IsSame>,
    /// The kernel's caches may hold the other medium's bytes, so this is final.
    has_seen_other_medium: AtomicBool,
    is_away: AtomicBool,
    is_checking: AtomicBool,
    pub held_gaps: Option<HeldGaps>,
    _claim: Option<Claim>,
}

impl Presence {
    pub fn new(
        drive: Arc<Drive>,
        (disc, claim): (Arc<dyn Disc>, Option<Claim>),
        is_same: IsSame,
        held_gaps: Option<HeldGaps>,
    ) -> Self {
        let (has_seen_other_medium, is_away, is_checking) = Default::default();
        Self {
            drive,
            disc: Mutex::new(disc),
            is_same: Mutex::new(is_same),
            has_seen_other_medium,
            is_away,
            is_checking,
            held_gaps,
            _claim: claim,
        }
    }

    /// What was last found. The drive is not asked.
    pub fn is_gone(&self) -> bool {
        self.is_away.load(Ordering::Relaxed)
    }

    /// Has the drive looked at, and waits for the outcome only briefly.
    pub fn check(self: &Arc<Self>) {
        if !self.is_checking.swap(true, Ordering::Relaxed) {
            let presence = Arc::clone(self);
            within(CHECK_PATIENCE, move || {
                let _ = presence.during(&mut || Ok(()));
                presence.is_checking.store(false, Ordering::Relaxed);
            });
        }
    }

    /// Runs `action`, which reads from the filesystem, until the medium has stayed throughout.
    pub fn during<T>(&self, action: &mut dyn FnMut() -> io::Result<T>) -> io::Result<T> {
        for _ in 0..ATTEMPTS {
            if self.is_gone() {
                self.renew(&self.disc())?;
            }
            let disc = self.disc();
            let result = action();
            if disc.is_present() {
                return result;
            }
            self.renew(&disc)?;
        }
        // Some drives reset themselves over a sector that they cannot read.
        Err(Errno::EIO.into())
    }

    /// Whether CSS is why a read failed. The kernel does not say, so the drive is asked about the
    /// same sectors, if it is known where they lie.
    pub fn is_scrambled(&self, span: Option<Span>) -> bool {
        let disc = self.disc();
        let is_withheld = |error: io::Error| error.raw_os_error() == Some(SCRAMBLED as i32);
        disc.is_locked() && span.is_none_or(|span| disc.read(span).is_err_and(is_withheld))
    }

    pub fn disc(&self) -> Arc<dyn Disc> {
        Arc::clone(&self.disc.lock())
    }

    /// Fails unless the same medium is in the drive again.
    fn renew(&self, ended: &Arc<dyn Disc>) -> io::Result<()> {
        let is_same = self.is_same.lock();
        if Arc::ptr_eq(ended, &self.disc()) {
            let found = self.find_again(&is_same);
            self.is_away.store(found.is_none(), Ordering::Relaxed);
            *self.disc.lock() = found.ok_or(Errno::ENOMEDIUM)?;
        }
        Ok(())
    }

    fn find_again(&self, is_same: &IsSame) -> Option<Arc<dyn Disc>> {
        for _ in (0..ATTEMPTS).take_while(|_| !self.has_seen_other_medium.load(Ordering::Relaxed)) {
            // A loop device announces a change just before it makes it.
            sleep(READY_INTERVAL);
            let disc = load_when_ready(&self.drive)?;
            let is_written = disc.rewritten() == Rewritten::Surely;
            let is_other = is_written || !is_same(disc.as_ref());
            if is_written || disc.is_present() {
                self.has_seen_other_medium.store(is_other, Ordering::Relaxed);
                return (!is_other).then_some(disc);
            }
        }
        None
    }
}

pub(super) fn load_when_ready(drive: &Arc<Drive>) -> Option<Arc<dyn Disc>> {
    let deadline = Instant::now() + READY_PATIENCE;
    loop {
        match Arc::clone(drive).load() {
            Err(Absence::NotReady | Absence::Taken) if Instant::now() < deadline => {
                sleep(READY_INTERVAL)
            }
            loaded => return loaded.ok(),
        }
    }
}
