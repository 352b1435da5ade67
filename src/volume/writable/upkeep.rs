//! The work that follows a change at leisure, and catching up with it for a command or an unmount.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::Writable;
use super::settling::SETTLING_DELAY;
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::{spawn, within};
use crate::units::Span;

const REFRESH_DELAY: Duration = Duration::from_secs(1);
/// What one refresh spends on trees that have been moved or copied in.
const ARRIVAL_TIME: Duration = Duration::from_secs(1);
/// A busy source is listed for about a tenth of the time, but at least this often.
const REST_FACTOR: u32 = 10;
const LONGEST_REST: Duration = Duration::from_secs(30);
/// On a share, upkeep waits until our changes have paused for so long.
const PAUSE_IN_CHANGES: Duration = Duration::from_millis(500);
const LONGEST_WAIT_FOR_PAUSE: Duration = Duration::from_secs(8);
/// A source that hangs delays catching up, or an unmount, by no more than this.
pub(super) const SHORT_PATIENCE: Duration = Duration::from_secs(4);
/// How long an unmount waits in all for the shelf and the pins to catch up with our own changes.
const CLOSING_PATIENCE: Duration = Duration::from_secs(60);
/// Beyond this, what is missing of the pins is not the trail of an edit, and waits for the next mount.
const CLOSING_FETCH_BYTES: u64 = 256 << 20;

impl Writable {
    pub(super) fn start_upkeep(self: &Arc<Self>, idle: Arc<Wakeup>) {
        if self.keeps_confirmations() || self.is_coherent() {
            self.start_opening_deferred_files();
        }
        let volume = Arc::clone(self);
        spawn("settle", move || {
            while volume.settler.wait(SETTLING_DELAY) {
                volume.wait_for_pause_in_changes();
                volume.settle_quiet_files();
            }
        });
        let volume = Arc::clone(self);
        spawn("refresh", move || {
            let wakeup = &volume.tree.stale.wakeup;
            while wakeup.wait(REFRESH_DELAY) {
                volume.wait_for_pause_in_changes();
                let started = Instant::now();
                if volume.refresh(started + ARRIVAL_TIME) > 0 {
                    idle.wake();
                }
                volume.site.iter().for_each(|site| site.wake());
                // A tree that has arrived comes to an end, so it earns no rest.
                let has_backlog = volume.tree.stale.check_for_arrivals();
                let work = started.elapsed().saturating_sub(ARRIVAL_TIME * has_backlog.into());
                wakeup.sleep((work * REST_FACTOR).min(LONGEST_REST).saturating_sub(REFRESH_DELAY));
            }
        });
    }

    pub(super) fn end_upkeep(&self) {
        [&self.settler, &self.opener, &self.table.surplus].into_iter().for_each(Wakeup::close);
        self.tree.stale.close();
        self.look_ahead.close();
    }

    /// While a folder is being listed, a share's client makes no file in it, and while a file is being
    /// synced, an SFTP server answers nothing.
    fn wait_for_pause_in_changes(&self) {
        let started = Instant::now();
        let left = || PAUSE_IN_CHANGES.checked_sub((*self.last_remote_change.lock())?.elapsed());
        while let Some(left) = left().filter(|_| started.elapsed() < LONGEST_WAIT_FOR_PAUSE) {
            std::thread::sleep(left);
        }
    }

    /// The idle crawl has stored listings, which the pins are yet to follow.
    pub(in crate::volume) fn note_crawled(&self) {
        self.tree.stale.wakeup.wake();
    }

    /// For a command that needs the pins as the source is now.
    pub(super) fn refresh_now(self: &Arc<Self>) {
        self.do_within(SHORT_PATIENCE, |volume| _ = volume.refresh(Instant::now() + ARRIVAL_TIME));
    }

    pub(in crate::volume) fn unpin(self: &Arc<Self>, paths: &[PathBuf]) -> io::Result<()> {
        self.refresh_now();
        let unpinned = self.medium.unpin(paths);
        for node in self.unsettled_files().iter().filter(|node| !self.is_pinned(node)) {
            node.validity.lock().data().inspect(|(key, _)| self.cache.unpin(*key, Span::ALL));
        }
        self.tree.stale.wakeup.wake();
        unpinned
    }

    /// Leaves the shelf and the pins as the source is now, as far as that can be done in good time.
    pub(in crate::volume) fn close(self: &Arc<Self>) {
        self.end_upkeep();
        self.catch_up_to_close();
        self.end_tokens();
    }

    fn catch_up_to_close(self: &Arc<Self>) {
        if self.keeps_confirmations() {
            let deadline = Instant::now() + REFRESH_DELAY;
            self.do_within(REFRESH_DELAY, move |it| it.confirmations.store_record(deadline));
        }
        let (pinned, others): (Vec<_>, Vec<_>) =
            self.unsettled_files().into_iter().partition(|node| self.is_pinned(node));
        let has_changed = self.has_changed.load(Ordering::Relaxed);
        let deadline = Instant::now() + if has_changed { CLOSING_PATIENCE } else { SHORT_PATIENCE };
        let left = || deadline.saturating_duration_since(Instant::now());
        if has_changed
            && pinned.is_empty()
            && !self.do_within(SHORT_PATIENCE, |volume| drop(volume.usage()))
        {
            log::warn!("the source does not answer; going on without it");
            return drop(self.medium.pins.save());
        }
        // A sync may take long, and must not keep new permissions from the shelf.
        self.do_within(left(), |volume| _ = volume.refresh(Instant::now() + ARRIVAL_TIME));
        self.do_within(left(), move |volume| volume.settle_now(&pinned));
        self.do_within(left().min(SHORT_PATIENCE), move |volume| volume.settle_now(&others));
        let is_done = self.do_within(left().max(REFRESH_DELAY), move |volume| {
            // A fetch that fails shows which listings are out of date.
            for _ in 0..2 {
                let missing_bytes = volume.refresh(deadline);
                if (1..=CLOSING_FETCH_BYTES).contains(&missing_bytes) {
                    let _ = volume.medium.restore_pins(&|| Instant::now() < deadline);
                }
                if volume.tree.stale.is_empty() {
                    break;
                }
            }
        });
        if !is_done {
            log::warn!("the source is slow to answer; the shelf catches up at the next mount");
            let _ = self.medium.pins.save();
        }
    }

    /// Brings the stored listings up to date, and the pins with them. Says how much those lack.
    fn refresh(&self, deadline: Instant) -> u64 {
        let _refreshing = self.refreshing.lock();
        let pins = &self.medium.pins;
        let epoch = pins.epoch();
        let is_whole = self.tree.refresh(&self.medium.root, &pins.rules(), deadline);
        let followed = self.medium.follow_changes(epoch.filter(|_| is_whole));
        followed.inspect_err(|error| log::debug!("cannot record the pins: {error}")).unwrap_or(0)
    }

    /// False if the work is late.
    fn do_within(
        self: &Arc<Self>,
        limit: Duration,
        work: impl FnOnce(&Self) + Send + 'static,
    ) -> bool {
        let volume = Arc::clone(self);
        within(limit, move || work(&volume)).is_some()
    }
}
