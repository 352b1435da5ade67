//! The course of a change that we make: the data leaves its lasting key, is written, and settles again.

use std::time::{Duration, Instant, SystemTime};

use super::super::watcher::Watch;
use super::state::{Ours, Phase, Validity};
use crate::cache::Cache;
use crate::library::directory::Version;
use crate::units::{NameKey, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Touches {
    Data,
    Times,
    Names,
    /// Owner, permissions and the like.
    Metadata,
}

/// How a file that we have changed stood when settling it began.
pub struct Unsettled {
    change_sequence: u64,
    pub key: NameKey,
    pub is_written: bool,
}

impl Validity {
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
            ours.written = old.hull(span);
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
        self.pages.spoil();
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
        let is_recent = cached.version.is_none_or(|version| !version.is_settled());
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

    /// `None` if there is nothing to settle.
    pub fn time_since_change(&mut self) -> Option<Duration> {
        Some(self.ours()?.last_change.elapsed())
    }

    /// How long until no further change could leave the file's version as it is. `None` if there is
    /// nothing to settle.
    pub fn settles_in(&mut self, longest_step: Duration) -> Option<Duration> {
        let (version, quiet) = (self.version(), self.time_since_change()?);
        let by_clock =
            version.map_or(longest_step, |version| version.settles_in(SystemTime::now()));
        let step = version.map_or(longest_step, |version| version.clock_step);
        Some(by_clock.min(step.saturating_sub(quiet)))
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
        let is_undisturbed = self.is_unchanged_since(then.change_sequence);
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
                self.pages.spoil();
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
}

#[cfg(test)]
mod tests {
    use super::super::super::fixture::ChangedFile;
    use super::*;

    #[test]
    fn new_time_after_a_change_that_moves_none_shows_somebody_elses_write() {
        let keeps_data = |touches| {
            let file = ChangedFile::new();
            let mut later = file.version;
            later.modified.seconds += 1;
            file.change(touches, Some(later));
            file.has_unsettled_data()
        };
        assert_eq!([Touches::Names, Touches::Metadata].map(keeps_data), [false; 2]);
        assert_eq!([Touches::Data, Touches::Times].map(keeps_data), [true; 2]);
    }

    #[test]
    fn source_that_does_not_answer_after_a_change_costs_no_data() {
        let file = ChangedFile::new();
        file.change(Touches::Metadata, None);
        assert!(file.has_unsettled_data());
    }
}
