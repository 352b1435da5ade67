//! The other machines' posts, as they stood at one revision, and the watch that keeps them current.

use std::collections::BTreeMap;
use std::time::Duration;

use super::messages::{ClaimId, Event, Post, Revision, SessionId, Stored};
use super::news::{News, doubts};
use super::timing::Time;
use crate::units::{Change, Effect, Scope};

/// A watch can fall silent without failing. One that lags for this long is replaced.
const WATCH_PATIENCE: Duration = Duration::from_millis(500);
/// After so many in a row, the posts are listed, though that may miss changes.
const WATCH_ATTEMPTS: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stance {
    /// Calls here may still run within it.
    Unmoved,
    Recalling,
    Yielded,
}

pub(super) struct ForeignClaim {
    pub owner: SessionId,
    pub number: u64,
    pub since: Revision,
    pub scopes: Vec<Scope>,
    pub stance: Stance,
}

/// Only the watch with the latest generation is listened to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WatchOrder {
    pub generation: u64,
    pub first_revision: Revision,
}

struct Peer {
    serial: u64,
    modified: Revision,
    wanted: Vec<ClaimId>,
}

struct Lag {
    behind: Revision,
    retry: Time,
    attempts: u32,
}

#[derive(Default)]
pub(super) struct Peers {
    /// All posts up to this revision are known.
    pub seen: Revision,
    pub claims: Vec<ForeignClaim>,
    pub news: News,
    pub watch: WatchOrder,
    pub needs_listing: bool,
    posts: BTreeMap<SessionId, Peer>,
    lag: Option<Lag>,
}

impl Peers {
    /// For a new session, which has yielded to nothing and may be on another server.
    pub fn forget(&mut self) {
        let (news, watch) = (std::mem::take(&mut self.news), self.watch);
        *self = Self { news, watch, ..Self::default() };
        self.watch_again();
    }

    pub fn watch_again(&mut self) {
        let first_revision = self.seen.saturating_add(1);
        self.watch = WatchOrder { generation: self.watch.generation + 1, first_revision };
    }

    pub fn hear(&mut self, Event { revision, post }: Event, own: SessionId) {
        if revision > self.seen {
            self.seen = revision;
            if let Some((session, post)) = post.filter(|(session, _)| *session != own) {
                let changes = self.take(session, post, revision);
                self.news.extend(changes);
            }
        }
    }

    pub fn take_listing(&mut self, posts: Vec<Stored<Post>>, revision: Revision, own: SessionId) {
        if revision >= self.seen {
            let is_gone = |known: &&SessionId| posts.iter().all(|it| it.session != **known);
            let mut changes = Vec::new();
            for session in Vec::from_iter(self.posts.keys().filter(is_gone).copied()) {
                changes.extend(self.take(session, None, revision));
            }
            let mut posts = Vec::from_iter(posts.into_iter().filter(|it| it.session != own));
            posts.sort_by_key(|stored| stored.modified);
            for Stored { session, modified, value, .. } in posts {
                changes.extend(self.take(session, Some(value), modified));
            }
            // What was missed may have come before a move or after it, so no move can be followed.
            if changes.iter().any(|change| change.effect == Effect::Unknown) {
                changes = changes.into_iter().flat_map(doubts).collect();
            }
            self.news.extend(changes);
            self.seen = revision;
        }
        self.needs_listing = false;
        self.watch_again();
    }

    /// Gives what has changed since the owner's last known post.
    fn take(&mut self, owner: SessionId, post: Option<Post>, modified: Revision) -> Vec<Change> {
        let known = self.posts.get(&owner);
        if known.is_some_and(|known| known.modified == modified) {
            return Vec::new();
        }
        let former: Vec<ForeignClaim> =
            self.claims.extract_if(.., |it| it.owner == owner).collect();
        let is_next = known
            .zip(post.as_ref())
            .is_some_and(|(known, post)| post.serial.checked_sub(known.serial) == Some(1));
        let mut news = Vec::new();
        // Nothing can have been changed under a claim that has not been yielded to here.
        if !is_next {
            let scopes = former.iter().filter(|it| it.stance != Stance::Unmoved);
            let scopes = scopes.flat_map(|it| it.scopes.iter().cloned());
            news.extend(scopes.map(|scope| Change { scope, effect: Effect::Unknown }));
        }
        let Some(Post { serial, claims, wanted, changes }) = post else {
            self.posts.remove(&owner);
            return news;
        };
        news.extend(changes);
        self.posts.insert(owner, Peer { serial, modified, wanted });
        for claim in claims {
            // No beat could yield to a claim from the future, and one would be due without end.
            let since = claim.since.map_or(modified, |since| since.min(modified));
            let same = former.iter().find(|it| (it.number, it.since) == (claim.number, since));
            let stance = same.map_or(Stance::Unmoved, |it| it.stance);
            self.claims.push(ForeignClaim {
                owner,
                number: claim.number,
                since,
                scopes: claim.scopes,
                stance,
            });
        }
        news
    }

    /// The server has said, at `revision`, when its latest event was.
    pub fn compare(&mut self, latest_event: Revision, revision: Revision, now: Time) {
        if latest_event <= self.seen {
            self.seen = self.seen.max(revision);
        } else if self.lag.as_ref().is_none_or(|lag| lag.behind <= self.seen) {
            self.lag = Some(Lag { behind: latest_event, retry: now + WATCH_PATIENCE, attempts: 0 });
        }
    }

    pub fn check_watch(&mut self, now: Time) {
        self.lag.take_if(|lag| lag.behind <= self.seen);
        if let Some(lag) = self.lag.as_mut().filter(|lag| now >= lag.retry) {
            (lag.retry, lag.attempts) = (now + WATCH_PATIENCE, lag.attempts + 1);
            self.needs_listing |= lag.attempts > WATCH_ATTEMPTS;
            self.watch_again();
        }
    }

    pub fn overlapping<'a>(
        &'a self,
        scopes: &'a [Scope],
    ) -> impl Iterator<Item = &'a ForeignClaim> {
        self.claims.iter().filter(|claim| Scope::any_overlap(&claim.scopes, scopes))
    }

    pub fn is_wanted(&self, session: SessionId, number: u64) -> bool {
        self.posts.values().any(|peer| peer.wanted.contains(&(session, number)))
    }

    pub fn sessions(&self) -> impl Iterator<Item = SessionId> {
        self.posts.keys().copied()
    }

    /// The revisions of the claims that have not been yielded to, in order.
    pub fn withheld(&self) -> Vec<Revision> {
        let claims = self.claims.iter().filter(|claim| claim.stance != Stance::Yielded);
        let mut revisions = Vec::from_iter(claims.map(|claim| claim.since));
        revisions.sort_unstable();
        revisions.dedup();
        revisions
    }
}
