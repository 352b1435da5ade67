//! The queue and the rings of all cache files, seen as one store.

use std::collections::{BTreeMap, HashSet};
use std::mem::take;
use std::time::Instant;

use super::account::{Member, Sender};
use super::feed::Feed;
use super::groups::Standing;
use super::link::Link;
use super::queue::{Queue, Waiting};
use super::ring::{Batch, Ring};
use crate::store::change::{Change, Discard};
use crate::store::format::group::{DiscTag, GROUP_BYTES, Group};
use crate::store::{Class, DiscInfo, Room, Run, StoreStats};
use crate::units::{DiscId, Fingerprint, NameKey, Span};

/// This much of an object goes to one cache file: 4 MiB.
const STRIPE_SECTORS: u64 = 2048;

#[derive(Default)]
pub struct State {
    pub rings: Vec<Ring>,
    pub queue: Queue,
    pub queue_limit_bytes: u64,
    /// Runs that arrived before this one are written without waiting for others.
    pub flush_before: u64,
    pub discs: BTreeMap<DiscTag, DiscInfo>,
    /// Tells whether followers have to be sent the discs again.
    pub directory_edits: u64,
    /// Discs for which runs may still be on their way.
    pub forgotten: HashSet<DiscId>,
    /// Without the sizes, and without the troubles that the present files have counted.
    pub totals: StoreStats,
    /// Neither read-only, nor closed, nor without a file.
    pub is_writable: bool,
    /// It takes nothing more from followers.
    pub is_closing: bool,
    /// Pinned sectors are lost or found the queue full, and the store's user has yet to be told.
    pub has_lost_pins: bool,
    pub on_pin_loss: Option<Box<dyn Fn() + Send + Sync>>,
    /// One for each process that follows this one.
    pub feeds: BTreeMap<Member, Feed>,
    /// Present while another process writes the files. The rings are then a mirror of its own, and
    /// the queue holds what we have sent it and it has yet to write.
    pub link: Option<Link>,
}

/// Which of a key's sectors are asked for.
#[derive(Clone, Copy)]
pub enum Held {
    All,
    Pinned,
    Unpinned,
    Used,
    /// Read in idle time, and wanted by nobody so far.
    Unused,
}

impl Held {
    fn includes(self, is_pinned: bool, is_unused: bool) -> bool {
        match self {
            Self::All => true,
            Self::Pinned => is_pinned,
            Self::Unpinned => !is_pinned,
            Self::Used => !is_unused,
            Self::Unused => is_unused,
        }
    }
}

impl State {
    /// Those sectors within `span`, sorted and merged.
    pub fn held(&self, key: NameKey, span: Span, which: Held) -> Vec<Span> {
        let queued = self.queue.find(key, span).map(|waiting| &waiting.run);
        let queued = queued.filter(|run| which.includes(run.pinned, run.class == Class::Idle));
        let stored = self.rings.iter().flat_map(|Ring { index, .. }| {
            index.find(key, span).filter(move |(group, entry)| {
                which.includes(entry.pinned, index.standing(*group) == Standing::Idle)
            })
        });
        let mut spans: Vec<Span> = (queued.map(|run| run.piece.span().intersection(span)))
            .chain(stored.map(|(_, entry)| entry.span()))
            .collect();
        spans.sort_unstable();
        spans.dedup_by(|next, last| {
            let joins = next.start <= last.end;
            if joins {
                last.end = last.end.max(next.end);
            }
            joins
        });
        spans
    }

    pub fn runs(&self, disc: DiscId, are_pinned: bool) -> Vec<(NameKey, Span)> {
        let queued = self.queue.iter().map(|waiting| &waiting.run);
        let queued = queued.filter(|run| run.pinned == are_pinned && run.disc == disc);
        let tag = DiscTag::from(disc);
        let rings =
            self.rings.iter().filter(|ring| !are_pinned || ring.index.usage(tag).pinned_bytes > 0);
        let stored =
            rings.flat_map(|ring| ring.index.groups()).flat_map(|(_, group)| &*group.entries);
        let stored = stored.filter(|entry| entry.pinned == are_pinned && entry.disc == tag);
        let queued = queued.map(|run| (run.key, run.piece.span()));
        queued.chain(stored.map(|entry| (entry.key, entry.span()))).collect()
    }

    /// A loss is remembered until there is a hook to hear of it.
    pub fn report_pin_loss(&mut self) {
        let rings = self.rings.iter_mut().map(|ring| take(&mut ring.has_lost_pins));
        if rings.fold(false, |any, lost| any | lost) {
            self.has_lost_pins = true;
            self.feeds.values_mut().for_each(|feed| feed.has_lost_pins = true);
        }
        if let Some(hook) = &self.on_pin_loss
            && take(&mut self.has_lost_pins)
        {
            hook();
        }
    }

    pub fn wake_feeds(&self) {
        self.feeds.values().for_each(Feed::wake);
    }

    /// Makes a change here, and has the leader make it if there is one.
    pub fn submit(&mut self, change: Change) {
        self.apply(&change);
        if let Some(link) = &mut self.link {
            link.send_change(change);
        }
    }

    pub fn apply(&mut self, change: &Change) {
        match *change {
            Change::Register(ref info) => self.register(DiscInfo::clone(info)),
            Change::Amend(ref info) => self.amend(DiscInfo::clone(info)),
            Change::Touch(key, span) => self.touch(key, span),
            Change::RaiseIdle(key, span, class) => self.raise_idle(key, span, class),
            Change::Withdraw(key, span) => self.withdraw(key, span),
            Change::WithdrawUnused(key, span) => self.withdraw_unused(key, span),
            Change::Rekey { old, new } => self.rekey(old, new),
            Change::SetPinned(key, span, pinned) => self.set_pinned(key, span, pinned),
            Change::UnpinDisc(disc) => {
                self.queue.unpin_disc(disc);
                self.rings.iter_mut().for_each(|ring| ring.unpin_disc(disc.into()));
            }
            Change::FlushSoon => self.flush_before = self.queue.arrivals,
            Change::Discard(ref discard) => self.discard(discard),
        }
    }

    /// Only the writer knows whether that was a loss: it may have moved on from what others see.
    fn discard(&mut self, &Discard { file, group, ref seal, slots, is_damage }: &Discard) {
        let is_writer = self.is_writable && self.link.is_none();
        let has_group =
            |ring: &&mut Ring| ring.file.layout.id == file && group.0 < ring.index.group_count();
        for ring in self.rings.iter_mut().filter(has_group) {
            if ring.discard(group, seal, slots) && is_damage && is_writer {
                ring.file.note_damage(1);
            }
        }
    }

    /// Queues the sectors of `run` that are not held yet. `checksum` is the CRC-32 of its bytes.
    pub fn put(&mut self, mut run: Run, checksum: u32, sender: Sender) -> bool {
        if !self.is_writable || self.forgotten.contains(&run.disc) {
            return false;
        }
        let (key, span) = (run.key, run.piece.span());
        if run.pinned {
            run.class = run.class.min(Class::Data);
            self.submit(Change::SetPinned(key, span, true));
        }
        let missing = span.without(self.held(key, span, Held::All));
        let bytes: u64 = missing.iter().map(|span| span.bytes()).sum();
        while sender.is_own() && self.backlog_bytes() + bytes > self.queue_limit_bytes {
            let Some(freed_bytes) = run.pinned.then(|| self.queue.drop_unpinned()).flatten() else {
                self.totals.dropped_bytes += bytes;
                self.has_lost_pins |= run.pinned;
                return false;
            };
            self.totals.dropped_bytes += freed_bytes;
        }
        let (home, arrival) = (self.home(&run), self.queue.arrivals);
        let waiting =
            Waiting { run, checksum, home, arrival, since: Instant::now(), settled: false, sender };
        self.queue.arrivals += 1;
        if let Some(link) = self.link.as_mut().filter(|_| bytes > 0) {
            link.send_run(&waiting);
        }
        missing.into_iter().for_each(|span| self.queue.insert(waiting.part(span)));
        true
    }

    /// What counts against the queue's limit. A run that has left a follower's queue may still be
    /// waiting to be sent.
    pub fn backlog_bytes(&self) -> u64 {
        self.queue.own_bytes().max(self.link.as_ref().map_or(0, |link| link.pending_bytes() / 2))
    }

    /// Each file draws a score for the stripe, weighted by its size, and the best wins. So the order
    /// of the files does not matter, and a missing one moves only its own share.
    fn home(&self, run: &Run) -> usize {
        if self.rings.len() == 1 || self.link.is_some() {
            return 0;
        }
        if let Some(home) = self.rings.iter().position(|ring| run.key == ring.file.own_key(run.key))
        {
            return home;
        }
        let stripe = (run.piece.start.0 / STRIPE_SECTORS).to_le_bytes();
        let rank = |home: usize| {
            let ring = &self.rings[home];
            let [a, b, c, d, ..] =
                Fingerprint::of(&[&ring.file.layout.id.0, &run.key.0, &stripe]).0;
            let draw = (f64::from(u32::from_le_bytes([a, b, c, d])) + 0.5) / 2f64.powi(32);
            let score = f64::from(ring.index.group_count()) / -draw.ln();
            // Positive floats sort as their bits do.
            (ring.is_healthy(), !run.pinned || self.has_unclaimed_pin_room(home), score.to_bits())
        };
        (0..self.rings.len()).max_by_key(|&home| rank(home)).unwrap_or(0)
    }

    pub fn has_pin_room(&self) -> bool {
        self.rings.iter().any(|ring| ring.pin_room() > 0)
    }

    fn has_unclaimed_pin_room(&self, home: usize) -> bool {
        let bound = self.queue.iter().filter(|waiting| waiting.home == home && waiting.run.pinned);
        let bytes: u64 = bound.map(|waiting| waiting.run.piece.span().bytes()).sum();
        bytes.div_ceil(GROUP_BYTES) < u64::from(self.rings[home].pin_room())
    }

    fn touch(&mut self, key: NameKey, span: Span) {
        self.queue
            .update(key, span, |waiting| waiting.run.class = waiting.run.class.min(Class::Data));
        self.rings.iter_mut().for_each(|ring| ring.touch(key, span));
    }

    fn raise_idle(&mut self, key: NameKey, span: Span, class: Class) {
        self.queue.update(key, span, |waiting| waiting.run.class = waiting.run.class.min(class));
        self.rings.iter_mut().for_each(|ring| ring.raise_idle(key, span, class));
    }

    fn withdraw(&mut self, key: NameKey, span: Span) {
        self.queue.take(key, span);
        self.rings.iter_mut().for_each(|ring| ring.withdraw(key, span));
    }

    fn withdraw_unused(&mut self, key: NameKey, span: Span) {
        let used = self.held(key, span, Held::Used);
        span.without(used).into_iter().for_each(|unused| self.withdraw(key, unused));
    }

    /// In steps that each concern one group at a time, as a follower must be able to repeat them.
    pub fn submit_rekey(&mut self, old: NameKey, new: NameKey) {
        if old == new {
            return;
        }
        let pins = self.held(new, Span::ALL, Held::Pinned);
        self.overlaps(old, new).into_iter().for_each(|it| self.submit(Change::Withdraw(new, it)));
        self.submit(Change::Rekey { old, new });
        pins.into_iter().for_each(|span| self.submit(Change::SetPinned(new, span, true)));
    }

    /// The sectors that both keys have.
    fn overlaps(&self, one: NameKey, other: NameKey) -> Vec<Span> {
        let spans = self.held(other, Span::ALL, Held::All).into_iter();
        spans.flat_map(|span| self.held(one, span, Held::All)).collect()
    }

    fn rekey(&mut self, old: NameKey, new: NameKey) {
        // Another process may have stored some since the sender looked.
        self.overlaps(old, new).into_iter().for_each(|span| self.withdraw(new, span));
        for mut waiting in self.queue.take(old, Span::ALL) {
            waiting.run.key = new;
            self.queue.insert(waiting);
        }
        self.rings.iter_mut().for_each(|ring| ring.rekey(old, new));
    }

    fn set_pinned(&mut self, key: NameKey, span: Span, pinned: bool) {
        for mut waiting in self.queue.take(key, span) {
            waiting.run.pinned = pinned;
            if pinned {
                waiting.run.class = waiting.run.class.min(Class::Data);
            }
            self.queue.insert(waiting);
        }
        self.rings.iter_mut().for_each(|ring| ring.set_pinned(key, span, pinned));
    }

    /// What has been accepted from this process and not yet handed to the kernel.
    pub fn unwritten_bytes(&self) -> u64 {
        let batches = self.rings.iter().filter_map(|ring| ring.batch.as_ref());
        let own = batches.flat_map(Batch::bytes_by_sender).filter(|(sender, _)| sender.is_own());
        self.queue.own_bytes() + own.map(|(_, bytes)| bytes).sum::<u64>()
    }

    pub fn room(&self) -> Room {
        let bytes = |groups: &dyn Fn(&Ring) -> u32| -> u64 {
            self.rings.iter().map(|ring| u64::from(groups(ring)) * GROUP_BYTES).sum()
        };
        Room {
            capacity_bytes: bytes(&|ring| ring.index.group_count()),
            free_bytes: bytes(&|ring| ring.index.count(Standing::Free)),
            pinned_bytes: bytes(&|ring| ring.index.count(Standing::Pinned)),
            pin_limit_bytes: bytes(&|ring| ring.file.layout.pin_limit_groups()),
        }
    }

    /// The room in groups that the ring would not step over. It looks at every group.
    pub fn unused_bytes(&self) -> u64 {
        let groups = self.rings.iter().flat_map(|ring| ring.index.groups());
        let is_unused = |group: &Group| match Standing::of(group) {
            Standing::Free | Standing::Idle | Standing::Spare | Standing::Stream => true,
            Standing::Data => !group.hit,
            Standing::Directory | Standing::Pinned => false,
        };
        groups.filter(|(_, group)| is_unused(group)).count() as u64 * GROUP_BYTES
    }

    /// Puts other rings in place of ours, and keeps what the old ones have counted.
    pub fn replace_rings(&mut self, rings: Vec<Ring>) -> Vec<Ring> {
        let StoreStats { damaged, io_errors, .. } = self.stats();
        (self.totals.damaged, self.totals.io_errors) = (damaged, io_errors);
        std::mem::replace(&mut self.rings, rings)
    }

    pub fn stats(&self) -> StoreStats {
        let files = || self.rings.iter().map(|ring| &ring.file);
        let room = self.room();
        StoreStats {
            damaged: self.totals.damaged + files().map(|file| file.damaged()).sum::<u64>(),
            io_errors: self.totals.io_errors + files().map(|file| file.io_errors()).sum::<u64>(),
            file_bytes: files().map(|file| file.layout.size_bytes).fold(0, u64::saturating_add),
            used_bytes: room.capacity_bytes - room.free_bytes,
            ..self.totals
        }
    }
}
