//! The token server: one linearizable store, with a history of events that can be compacted.

use std::collections::BTreeMap;

use opticache::site::tokens::protocol::{
    Action, Beat, Event, Post, Reply, Request, Revision, SessionId, Stored,
};

#[derive(Default)]
pub struct Server {
    pub beats: BTreeMap<SessionId, Stored<Beat>>,
    pub posts: BTreeMap<SessionId, Stored<Post>>,
    revision: Revision,
    latest_event: Revision,
    history: Vec<Event>,
    compacted: Revision,
}

fn put<T>(values: &mut BTreeMap<SessionId, Stored<T>>, session: SessionId, value: T, at: Revision) {
    let created = values.get(&session).map_or(at, |former| former.created);
    values.insert(session, Stored { session, created, modified: at, value });
}

impl Server {
    pub fn carry_out(&mut self, request: &Request) -> Reply {
        let session = request.session;
        let has_acted = self.beats.get(&session).map_or(0, |it| it.modified) == request.modified;
        match &request.action {
            Action::Write(beat, post) if has_acted => {
                self.revision += 1;
                put(&mut self.beats, session, beat.clone(), self.revision);
                if let Some(post) = post {
                    put(&mut self.posts, session, post.clone(), self.revision);
                    self.record(Some((session, Some(post.clone()))));
                }
            }
            Action::Remove if has_acted => {
                self.revision += 1;
                self.beats.remove(&session);
                let post = self.posts.remove(&session);
                self.record(post.map(|_| (session, None)));
            }
            _ => {}
        }
        let lists_beats = request.lists_beats || !has_acted;
        Reply {
            revision: self.revision,
            has_acted,
            latest_event: self.latest_event,
            beats: lists_beats.then(|| self.beats.values().cloned().collect()),
            posts: request.lists_posts.then(|| self.posts.values().cloned().collect()),
        }
    }

    fn record(&mut self, post: Option<(SessionId, Option<Post>)>) {
        self.latest_event = self.revision;
        self.history.push(Event { revision: self.revision, post });
    }

    /// `None` if the server has forgotten `first`.
    pub fn events_from(&self, first: Revision) -> Option<&[Event]> {
        let start = self.history.partition_point(|event| event.revision < first);
        (first >= self.compacted).then(|| &self.history[start..])
    }

    pub fn compact(&mut self) {
        self.compacted = self.revision;
        self.history.retain(|event| event.revision >= self.compacted);
    }
}
