//! Taking in what the source says of a file, unless a later answer or a change of ours has overtaken it.

use std::time::Instant;

use super::state::{Cached, Phase, Validity};
use crate::cache::Cache;
use crate::library::directory::Version;
use crate::units::{NameKey, Span};

/// Taken before the source is asked for the file's version, to tell whether the answer is still news.
#[derive(Clone, Copy)]
pub struct Question {
    number: u64,
    change_sequence: u64,
}

/// What the source has said of the file.
pub struct Answer {
    pub question: Question,
    pub version: Version,
    pub inode: u64,
}

impl Validity {
    pub fn ask(&mut self) -> Question {
        self.questions_asked += 1;
        Question { number: self.questions_asked, change_sequence: self.change_sequence }
    }

    /// Takes the source's answer, and says whether somebody else has changed the file. `None` if the
    /// answer has been overtaken, by a later one or by a change of ours.
    pub fn learn(
        &mut self,
        cache: &Cache,
        Answer { question, version, inode }: Answer,
        is_opening: bool,
        lasting_key: impl FnOnce() -> Option<NameKey>,
    ) -> Option<bool> {
        if !self.is_unchanged_since(question.change_sequence)
            || question.number < self.latest_answered
        {
            // The later answer shows no more than this one whether a recent file has changed.
            let cached = self.cached.as_mut().filter(|_| is_opening)?;
            if matches!(cached.phase, Phase::Recent { .. }) {
                cache.withdraw(std::mem::replace(&mut cached.key, NameKey::volatile()), Span::ALL);
                self.pages.spoil();
            }
            return None;
        }
        self.latest_answered = question.number;
        let (mut first_seen, mut has_changed) = (Instant::now(), false);
        let mut is_settled = version.is_settled();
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
        Answer { question, version, inode }: Answer,
        key: NameKey,
    ) -> bool {
        if !self.is_unchanged_since(question.change_sequence) {
            return false;
        }
        if self.cached.is_none() {
            let (size, version, phase) = (version.size, Some(version), Phase::Settled);
            self.cached = Some(Box::new(Cached { key, size, version, inode, phase }));
            self.pages.spoil();
        }
        self.is_settled_at(version) && self.data().is_some_and(|(own, _)| own == key)
    }

    /// On a server that counts whole seconds, another machine can overwrite a file in the same tick
    /// as we did, and leave its version as it is. Until the file has settled, and once more then,
    /// its data must be compared with the source's: this gives its key and size.
    pub fn data_to_compare(&mut self) -> Option<(NameKey, u64)> {
        let is_coarse = self.cached.as_ref()?.version?.counts_whole_seconds();
        self.ours().filter(|ours| ours.was_recent && is_coarse || ours.must_be_compared)?;
        self.pages.spoil();
        self.data()
    }
}

impl Cached {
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

#[cfg(test)]
mod tests {
    use std::time::Duration;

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
            validity.learn(&cache, Answer { question, version, inode: 1 }, is_opening, || None);
            (validity.data().unwrap().0, validity.pages.spoiled_epoch())
        };
        let (key, epoch) = learn(first, true);
        assert_eq!(learn(later, false), (key, epoch));
        let afresh = learn(opening, true);
        assert!(afresh.0 != key && afresh.1 > epoch);
    }
}
