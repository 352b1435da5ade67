//! Whether a file's cached data is still the file's, and under which key it lies.
//!
//! This is the only place that decides it. It makes no call to the source: its callers bring it
//! what the source said.
//!
//! A key that outlasts the mount names one version of the file. It is used only while no change
//! could leave that version as it is. At all other times the data goes by a volatile key, which no
//! crash can bring back.
//!
//! | Phase   | Key      | Ends when                                                  |
//! | ------- | -------- | ---------------------------------------------------------- |
//! | Settled | lasting  | the version changes, or we are about to change it          |
//! | Recent  | volatile | the source's clock has moved on; each open starts afresh   |
//! | Ours    | volatile | the source has synced the file, and its clock has moved on |

use std::time::{Duration, Instant, SystemTime};

use super::watcher::Watch;
use crate::cache::Cache;
use crate::library::directory::Version;
use crate::units::{NameKey, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Touches {
    Data,
    Times,
    Names,
    /// Owner, permissions and the like.
    Metadata,
}

#[derive(Default)]
pub(super) struct Validity {
    /// `None` until the file is first opened or changed.
    cached: Option<Box<Cached>>,
    /// Odd during a change of ours. What the source says across one is no news of others' changes.
    change_sequence: u64,
    questions_asked: u64,
    latest_answered: u64,
    /// Counts the times that the kernel's pages of the file have gone bad.
    page_epoch: u64,
    /// The latest epoch in which the kernel is known to have dropped them.
    dropped_epoch: u64,
    /// Counts the changes by others that we have noticed.
    outside_changes: u64,
}

struct Cached {
    key: NameKey,
    size: u64,
    /// `None` after a write to a remote source, where asking would cost a round trip.
    version: Option<Version>,
    /// The source's latest number for the file, even where that does not last.
    inode: u64,
    phase: Phase,
}

enum Phase {
    Settled,
    /// Somebody else changed the file within a step of the source's clock.
    Recent {
        first_seen: Instant,
    },
    Ours(Ours),
}

struct Ours {
    watch: Option<Watch>,
    last_change: Instant,
    is_written: bool,
    /// From the first sector that we wrote to the last.
    written: Span,
    /// Whether a change of ours left a version that a further change could have left too.
    was_recent: bool,
    /// We have not asked which version our change left, so the next one that we see may be anybody's.
    must_be_compared: bool,
    /// A lasting key that the cache file may still hold the old data under.
    former_key: Option<NameKey>,
}

/// Taken before the source is asked for the file's version, to tell whether the answer is still news.
#[derive(Clone, Copy)]
pub(super) struct Question {
    number: u64,
    change_sequence: u64,
}

/// How a file that we have changed stood when settling it began.
pub(super) struct Unsettled {
    change_sequence: u64,
    pub key: NameKey,
    pub is_written: bool,
}

impl Cached {
    /// Whether somebody else has written the file since this was last asked.
    fn take_write_seen(&mut self) -> bool {
        let Phase::Ours(Ours { watch: Some(watch), .. }) = &mut self.phase else { return false };
        watch.take_write_seen()
    }

    /// Whether the file is as we last knew it.
    fn matches(&mut self, version: Version, inode: u64) -> bool {
        // A file that took the name in the tick of our change has its time, and escapes our watch.
        let is_another = std::mem::replace(&mut self.inode, inode) != inode
            && matches!(self.phase, Phase::Ours(_));
        !self.take_write_seen()
            && !is_another
            && version.size == self.size
            && *self.version.get_or_insert(version) == version
    }
}

/// What the source says.
impl Validity {
    /// The key of the file's data, and its size.
    pub fn data(&self) -> Option<(NameKey, u64)> {
        self.cached.as_ref().map(|cached| (cached.key, cached.size))
    }

    pub fn ask(&mut self) -> Question {
        self.questions_asked += 1;
        Question { number: self.questions_asked, change_sequence: self.change_sequence }
    }

    /// Takes the source's answer, and says whether somebody else has changed the file. `None` if the
    /// answer has been overtaken, by a later one or by a change of ours.
    pub fn learn(
        &mut self,
        cache: &Cache,
        (question, version, inode): (Question, Version, u64),
        is_opening: bool,
        lasting_key: impl FnOnce() -> Option<NameKey>,
    ) -> Option<bool> {
        if question.change_sequence != self.change_sequence
            || !self.change_sequence.is_multiple_of(2)
            || question.number < self.latest_answered
        {
            // The later answer shows no more than this one whether a recent file has changed.
            let cached = self.cached.as_mut().filter(|_| is_opening)?;
            if matches!(cached.phase, Phase::Recent { .. }) {
                cache.withdraw(std::mem::replace(&mut cached.key, NameKey::volatile()), Span::ALL);
                self.page_epoch += 1;
            }
            return None;
        }
        self.latest_answered = question.number;
        let (mut first_seen, mut has_changed) = (Instant::now(), false);
        let mut is_settled = version.settles_in(SystemTime::now()).is_zero();
        if let Some(cached) = &mut self.cached {
            match (cached.matches(version, inode), &cached.phase) {
                (true, Phase::Settled | Phase::Ours(_)) => return Some(false),
                (true, Phase::Recent { first_seen: earlier }) => {
                    first_seen = *earlier;
                    is_settled |= first_seen.elapsed() >= version.clock_step;
                    if !is_settled && !is_opening {
                        return Some(false);
                    }
                }
                (false, _) => has_changed = true,
            }
        }
        self.discard(cache);
        self.outside_changes += u64::from(has_changed);
        self.cached = Some(Box::new(Cached {
            key: is_settled.then(lasting_key).flatten().unwrap_or_else(NameKey::volatile),
            size: version.size,
            version: Some(version),
            inode,
            phase: if is_settled { Phase::Settled } else { Phase::Recent { first_seen } },
        }));
        Some(has_changed)
    }

    /// Takes the file to have a settled version, whose data goes by `key`. False if that is at odds
    /// with what is known, which an answer that may be old never overturns.
    pub fn assume_settled(
        &mut self,
        (question, version, inode): (Question, Version, u64),
        key: NameKey,
    ) -> bool {
        if question.change_sequence != self.change_sequence
            || !self.change_sequence.is_multiple_of(2)
        {
            return false;
        }
        if self.cached.is_none() {
            let (size, version, phase) = (version.size, Some(version), Phase::Settled);
            self.cached = Some(Box::new(Cached { key, size, version, inode, phase }));
            self.page_epoch += 1;
        }
        self.is_settled_at(version) && self.data().is_some_and(|(own, _)| own == key)
    }

    pub fn is_settled_at(&self, version: Version) -> bool {
        self.settled_version() == Some(version)
    }

    pub fn settled_version(&self) -> Option<Version> {
        self.cached.as_ref().filter(|cached| matches!(cached.phase, Phase::Settled))?.version
    }

    pub fn version(&self) -> Option<Version> {
        self.cached.as_ref()?.version
    }

    pub fn outside_changes(&self) -> u64 {
        self.outside_changes
    }

    /// Somebody else has changed the file, though no new version has shown it.
    pub fn discard_as_changed(&mut self, cache: &Cache) {
        self.outside_changes += 1;
        self.discard(cache);
    }

    /// The file has gone from the source, and another may come to have its version.
    pub fn detach_from_version(&mut self, cache: &Cache) {
        if let Some(cached) = &mut self.cached {
            cache.rekey(std::mem::replace(&mut cached.key, NameKey::volatile()), cached.key);
            cached.phase = Phase::Settled;
        }
    }

    /// Drops all that is cached of the file.
    pub fn discard(&mut self, cache: &Cache) {
        self.page_epoch += 1;
        if let Some(cached) = self.cached.take() {
            cache.withdraw(cached.key, Span::ALL);
        }
    }

    /// On a server that counts whole seconds, another machine can overwrite a file in the same tick
    /// as we did, and leave its version as it is. Until the file has settled, and once more then,
    /// its data must be compared with the source's: this gives its key and size.
    pub fn data_to_compare(&mut self) -> Option<(NameKey, u64)> {
        let is_coarse = self.cached.as_ref()?.version?.counts_whole_seconds();
        self.ours().filter(|ours| ours.was_recent && is_coarse || ours.must_be_compared)?;
        self.page_epoch += 1;
        self.data()
    }
}

/// The kernel's pages.
impl Validity {
    /// `None` if they can stay. Otherwise they must be dropped, and [`Self::pages_dropped`] told.
    /// Until then every open drops them, since none knows how far another has come.
    pub fn bad_pages(&self) -> Option<u64> {
        (self.dropped_epoch != self.page_epoch).then_some(self.page_epoch)
    }

    /// They may come to hold what is not this file's.
    pub fn spoil_pages(&mut self) {
        self.page_epoch += 1;
    }

    pub fn pages_dropped(&mut self, epoch: u64) {
        self.dropped_epoch = self.dropped_epoch.max(epoch);
    }
}

/// Our own changes.
impl Validity {
    pub fn is_changed_here(&self) -> bool {
        !self.change_sequence.is_multiple_of(2)
            || self.cached.as_ref().is_some_and(|cached| matches!(cached.phase, Phase::Ours(_)))
    }

    /// Drops the data if somebody else has written the file since our last change.
    pub fn check_watch(&mut self, cache: &Cache) {
        if self.cached.as_mut().is_some_and(|cached| cached.take_write_seen()) {
            self.discard(cache);
        }
    }

    /// Whether a change must first ask the source for the file's version.
    pub fn needs_version(&self) -> bool {
        self.cached.as_ref().is_none_or(|cached| cached.version.is_some())
    }

    /// Takes the data off its lasting key. `watch` is needed unless [`Self::is_changed_here`].
    pub fn begin_change(&mut self, cache: &Cache, touches: Touches, watch: Option<Watch>) {
        self.change_sequence |= 1;
        self.leave_key(cache, watch);
        if let Some(ours) = self.ours() {
            ours.is_written |= touches == Touches::Data;
        }
    }

    /// The key that a crash must not give the old data back to, if this change could make that
    /// matter. It is given until [`Self::note_former_key_gone`], but only once for writes.
    ///
    /// A write moves the file's time, which leaves the old key harmless unless a power cut takes
    /// that back. A key that holds a path can also return by a rename, or by setting the time.
    pub fn former_key(&mut self, touches: Touches, goes_by_path: bool) -> Option<NameKey> {
        let ours = self.ours()?;
        match touches {
            Touches::Data if ours.written.is_empty() => ours.former_key,
            Touches::Times | Touches::Names if goes_by_path => ours.former_key,
            _ => None,
        }
    }

    pub fn note_former_key_gone(&mut self) {
        self.ours().into_iter().for_each(|ours| ours.former_key = None);
    }

    /// The source has taken `span`, and the file has at least `size` bytes.
    pub fn wrote(&mut self, span: Span, size: u64) {
        self.cached.iter_mut().for_each(|cached| cached.size = cached.size.max(size));
        if let Some(ours) = self.ours() {
            let old = if ours.written.is_empty() { span } else { ours.written };
            ours.written = Span::new(old.start.min(span.start), old.end.max(span.end));
        }
    }

    pub fn insist_on_comparing(&mut self) {
        self.ours().into_iter().for_each(|ours| ours.must_be_compared = true);
    }

    /// `span` no longer holds what it did, and the file has `size` bytes.
    pub fn voided(&mut self, cache: &Cache, span: Span, size: u64) {
        if let Some(cached) = &mut self.cached {
            cache.withdraw(cached.key, span);
            cached.size = size;
        }
    }

    /// Drops `span`, and all that we wrote since the file was last settled.
    pub fn drop_own_writes(&mut self, cache: &Cache, span: Span) {
        self.page_epoch += 1;
        if let Some(((key, _), ours)) = self.data().zip(self.ours()) {
            cache.withdraw(key, span);
            cache.withdraw(key, ours.written);
        }
    }

    /// Records the version that our change has left. `None` if the source was not asked. If it did
    /// not answer the old version stays, and will not match if the change got through.
    pub fn end_change(&mut self, cache: &Cache, touches: Touches, answer: Option<Option<Version>>) {
        self.change_sequence += self.change_sequence % 2;
        let Some(cached) = &mut self.cached else { return };
        cached.take_write_seen();
        match answer {
            None => cached.version = None,
            Some(Some(version)) => {
                // A network client may learn only now that another machine has written the file.
                let was_written = matches!(touches, Touches::Names | Touches::Metadata)
                    && cached.version.is_some_and(|old| old.modified != version.modified);
                if was_written || version.size != cached.size {
                    return self.discard_as_changed(cache);
                }
                cached.version = Some(version);
            }
            Some(None) => {}
        }
        let is_recent =
            cached.version.is_none_or(|version| !version.settles_in(SystemTime::now()).is_zero());
        if let Some(ours) = self.ours() {
            ours.last_change = Instant::now();
            ours.was_recent |= is_recent;
        }
    }

    /// The path in the file's lasting key has changed. An open file keeps its data under a volatile
    /// key until it settles again. For another, this gives the version whose data is to be moved.
    pub fn moved(&mut self, cache: &Cache, is_open: bool) -> Option<Version> {
        let version = self.settled_version()?;
        if is_open {
            self.leave_key(cache, None);
            return None;
        }
        self.cached = None;
        Some(version)
    }

    /// How long it is since our last change, and how long until no further change could leave the
    /// file's version as it is. `None` if there is nothing to settle.
    pub fn ripeness(&mut self, longest_step: Duration) -> Option<(Duration, Duration)> {
        let version = self.cached.as_ref()?.version;
        let quiet = self.ours()?.last_change.elapsed();
        let by_clock =
            version.map_or(longest_step, |version| version.settles_in(SystemTime::now()));
        let step = version.map_or(longest_step, |version| version.clock_step);
        Some((quiet, by_clock.min(step.saturating_sub(quiet))))
    }

    pub fn unsettled(&mut self) -> Option<Unsettled> {
        let (change_sequence, (key, _)) = (self.change_sequence, self.data()?);
        Some(Unsettled { change_sequence, key, is_written: self.ours()?.is_written })
    }

    /// Gives the data the key of its version, unless the file was changed again meanwhile.
    pub fn settle(
        &mut self,
        cache: &Cache,
        then: &Unsettled,
        lasting_key: impl FnOnce(Version) -> Option<NameKey>,
    ) {
        let is_undisturbed =
            self.change_sequence == then.change_sequence && self.change_sequence.is_multiple_of(2);
        if let Some(cached) =
            self.cached.as_mut().filter(|cached| is_undisturbed && cached.key == then.key)
            && let Some(version) = cached.version
        {
            cached.key = lasting_key(version).unwrap_or(then.key);
            cached.phase = Phase::Settled;
            cache.rekey(then.key, cached.key);
        }
    }

    fn leave_key(&mut self, cache: &Cache, watch: Option<Watch>) {
        let Some(cached) = &mut self.cached else { return };
        match cached.phase {
            Phase::Ours(_) => return,
            Phase::Recent { .. } => {
                cache.withdraw(cached.key, Span::ALL);
                self.page_epoch += 1;
            }
            Phase::Settled => {}
        }
        let former_key = std::mem::replace(&mut cached.key, NameKey::volatile());
        cache.rekey(former_key, cached.key);
        cached.phase = Phase::Ours(Ours {
            watch,
            last_change: Instant::now(),
            is_written: false,
            written: Span::default(),
            was_recent: false,
            must_be_compared: false,
            former_key: Some(former_key).filter(|key| !key.is_volatile()),
        });
    }

    fn ours(&mut self) -> Option<&mut Ours> {
        match &mut self.cached.as_mut()?.phase {
            Phase::Ours(ours) => Some(ours),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cache::CacheOptions;
    use crate::library::directory::Root;
    use crate::store::Store;

    #[test]
    fn open_of_a_recent_file_starts_afresh_even_if_its_answer_is_overtaken() {
        let scratch = tempfile::tempdir().unwrap();
        let root = Root::open(scratch.path()).unwrap();
        let mut version = Version::of(&root, &scratch.path().metadata().unwrap());
        version.clock_step = Duration::from_secs(3600);
        let cache = Cache::new(Store::in_memory(0), CacheOptions::default());
        let mut validity = Validity::default();
        let [first, opening, later] = [(); 3].map(|()| validity.ask());
        let mut learn = |question, is_opening| {
            validity.learn(&cache, (question, version, 1), is_opening, || None);
            (validity.data().unwrap().0, validity.page_epoch)
        };
        let (key, epoch) = learn(first, true);
        assert_eq!(learn(later, false), (key, epoch));
        let afresh = learn(opening, true);
        assert!(afresh.0 != key && afresh.1 > epoch);
    }
}
