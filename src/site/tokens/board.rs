//! One share's keys in etcd, and the protocol's requests as transactions on them.
//! `docs/site-format.md` describes the keys.

use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::protocol::{Action, Beat, Event, Post, Reply, Request, Revision, SessionId, Stored};
use crate::site::etcd::{self, Cluster, Fault, Operation, Pair, Transaction, Watch};
use crate::site::{Digest, MediumKey, TokenGrant, record};

const BEATS: &str = "beats/";
const POSTS: &str = "posts/";
/// Lies among the posts, so that the watch hears of every change to it.
const LATEST: &str = "posts/latest";
/// Nothing can end a watch whose connection hangs, so each ends by itself.
const WATCH_LIFETIME: Duration = Duration::from_secs(30);

pub struct Board {
    cluster: Cluster,
    prefix: String,
    key: MediumKey,
}

impl Board {
    /// Asks the servers nothing.
    pub fn new(grant: &TokenGrant, share: &str) -> Result<Self, String> {
        let id = grant.key.medium_id(Digest::of(&[b"tokens", share.as_bytes()]));
        let (prefix, key) = (format!("{}{id}/", grant.prefix()), grant.key.medium_key(id));
        Ok(Self { cluster: Cluster::new(&grant.servers)?, prefix, key })
    }

    fn name(&self, rest: &str) -> String {
        format!("{}{rest}", self.prefix)
    }

    fn name_of(&self, folder: &str, session: SessionId) -> String {
        format!("{}{folder}{:016x}", self.prefix, session.0)
    }

    fn session_in(&self, folder: &str, name: &str) -> Option<SessionId> {
        let digits = name.strip_prefix(&self.prefix)?.strip_prefix(folder)?;
        let session = SessionId(u64::from_str_radix(digits, 16).ok()?);
        (self.name_of(folder, session) == name).then_some(session)
    }

    fn put(&self, name: String, value: &impl Serialize) -> Result<Operation, Fault> {
        let sealed = postcard::to_stdvec(value).ok().and_then(|bytes| self.key.seal(&name, bytes));
        let no_salt = || Fault::Failed("this system gives no random numbers".to_owned());
        Ok(Operation::Put(name, sealed.ok_or_else(no_salt)?))
    }

    fn open<T: DeserializeOwned>(&self, name: &str, sealed: Vec<u8>) -> Option<T> {
        record::decode(&self.key.open(name, sealed)?)
    }

    fn stored<T: DeserializeOwned>(
        &self,
        folder: &str,
        pairs: Vec<Pair>,
        unreadable: fn() -> T,
    ) -> Vec<Stored<T>> {
        let read = |Pair { key, value, created, modified }| {
            let session = self.session_in(folder, &key)?;
            let value = self.open(&key, value).unwrap_or_else(unreadable);
            Some(Stored { session, created, modified, value })
        };
        pairs.into_iter().filter_map(read).collect()
    }

    pub fn send(&self, request: &Request, patience: Duration) -> Result<Reply, Fault> {
        let [beat_name, post_name] = [BEATS, POSTS].map(|it| self.name_of(it, request.session));
        let event = Operation::Put(self.name(LATEST), Vec::new());
        let mut then = match &request.action {
            Action::Look => Vec::new(),
            Action::Write(beat, None) => vec![self.put(beat_name.clone(), beat)?],
            Action::Write(beat, Some(post)) => {
                vec![self.put(beat_name.clone(), beat)?, self.put(post_name, post)?, event]
            }
            Action::Remove => {
                vec![Operation::Delete(beat_name.clone()), Operation::Delete(post_name), event]
            }
        };
        let reads = |lists_beats: bool| {
            let list =
                |folder, is_wanted: bool| is_wanted.then(|| Operation::List(self.name(folder)));
            let lists = [list(BEATS, lists_beats), list(POSTS, request.lists_posts)];
            std::iter::once(Operation::Get(self.name(LATEST))).chain(lists.into_iter().flatten())
        };
        then.extend(reads(request.lists_beats));
        let (key, modified, otherwise) = (beat_name, request.modified, reads(true).collect());
        let outcome =
            self.cluster.transact(&Transaction { key, modified, then, otherwise }, patience)?;

        let mut found = outcome.found.into_iter();
        let mut next = || found.next().ok_or(Fault::Failed("its answer lacks a part".to_owned()));
        let latest_event = next()?.first().map_or(0, |pair| pair.modified);
        let beats = (request.lists_beats || !outcome.has_succeeded).then(&mut next).transpose()?;
        let posts = request.lists_posts.then(next).transpose()?;
        Ok(Reply {
            revision: outcome.revision,
            has_acted: outcome.has_succeeded,
            latest_event,
            // A beat that cannot be read yields to nothing.
            beats: beats.map(|pairs| self.stored(BEATS, pairs, Beat::default)),
            posts: posts.map(|pairs| self.stored(POSTS, pairs, Post::unreadable)),
        })
    }

    pub fn watch(&self, first_revision: Revision) -> Result<Watch, Fault> {
        self.cluster.watch(&self.name(POSTS), first_revision, WATCH_LIFETIME)
    }

    pub fn next_events(&self, watch: &mut Watch) -> Result<Vec<Event>, Fault> {
        let mut events = Vec::<Event>::new();
        for etcd::Event { key, revision, value } in watch.next_events()? {
            let read = |sealed| self.open(&key, sealed).unwrap_or_else(Post::unreadable);
            let post = self.session_in(POSTS, &key).map(|session| (session, value.map(read)));
            match events.last_mut().filter(|last| last.revision == revision) {
                Some(last) => last.post = post.or(last.post.take()),
                None => events.push(Event { revision, post }),
            }
        }
        Ok(events)
    }

    pub fn compact(&self, revision: Revision, patience: Duration) -> Result<(), Fault> {
        self.cluster.compact(revision, patience)
    }
}
