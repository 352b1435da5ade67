//! Which sessions there are, and for how long each has been silent.

use std::collections::BTreeMap;

use super::messages::{Beat, Revision, SessionId, Stored};
use super::timing::{BEAT_INTERVAL, SILENCE_TIME, Time};

struct Entry {
    /// `None` for a post that has no beat beside it.
    beat: Option<Stored<Beat>>,
    /// When that very beat was first seen.
    since: Time,
}

#[derive(Default)]
pub(super) struct Roll {
    entries: BTreeMap<SessionId, Entry>,
    /// When it was last taken.
    pub taken: Time,
}

impl Entry {
    fn modified(&self) -> Revision {
        self.beat.as_ref().map_or(0, |beat| beat.modified)
    }
}

impl Roll {
    /// Of the others: their `beats`, and the sessions that have posts.
    pub fn take(
        &mut self,
        beats: impl Iterator<Item = Stored<Beat>>,
        posting: impl Iterator<Item = SessionId>,
        now: Time,
    ) {
        let former = std::mem::take(&mut self.entries);
        let beats = beats.map(|beat| (beat.session, Some(beat)));
        for (session, beat) in posting.map(|session| (session, None)).chain(beats) {
            let mut entry = Entry { beat, since: now };
            let same = former.get(&session).filter(|it| it.modified() == entry.modified());
            entry.since = same.map_or(now, |same| same.since);
            self.entries.insert(session, entry);
        }
        self.taken = now;
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// A session that is due to be removed, with the revision of its last beat.
    pub fn silent(&self, now: Time) -> Option<(SessionId, Revision)> {
        // One look shows nothing, and a removal that fails costs a listing.
        let is_silent = |entry: &Entry| {
            now >= entry.since + SILENCE_TIME && self.taken >= entry.since + 2 * BEAT_INTERVAL
        };
        let (session, entry) = self.entries.iter().find(|(_, entry)| is_silent(entry))?;
        Some((*session, entry.modified()))
    }

    /// Those that may still be trusting their caches within the claim that was made at `since`. A later
    /// session has found it there.
    pub fn unyielding(&self, since: Revision) -> impl Iterator<Item = SessionId> {
        let beats = self.entries.values().filter_map(|entry| entry.beat.as_ref());
        beats
            .filter(move |it| it.created <= since && !it.value.yields_to(since))
            .map(|it| it.session)
    }

    pub fn machine(&self, session: SessionId) -> Option<&str> {
        Some(&self.entries.get(&session)?.beat.as_ref()?.value.machine)
    }
}
