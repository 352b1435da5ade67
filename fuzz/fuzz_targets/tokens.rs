//! The posts and beats of other machines, and what the token protocol makes of them. Each part of an
//! input is a [`Step`] in `postcard`, and after each the machine says all that it has to say.
#![no_main]

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::time::Duration;

use libfuzzer_sys::fuzz_target;
use opticache::site::tokens::protocol::{
    Action, Beat, CallId, Event, Machine, Post, Reply, Request, Revision, SessionId, Stored, Time,
};
use opticache::units::{Change, Need, Scope};
use opticache_fuzz::input::parts;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Far more than any step calls for.
const MOST_REQUESTS: usize = 200;

#[derive(Deserialize)]
enum Step {
    /// A session writes its post, or is removed. With the flag the watch misses that.
    Post(u8, Option<Post>, bool),
    Beat(u8, Beat),
    Call {
        scopes: Vec<Scope>,
        is_write: bool,
    },
    /// The oldest call ends, and has made these changes.
    Leave(Vec<Change>),
    Wait {
        milliseconds: u16,
    },
    /// The next request fails, after it has acted or before.
    Fail {
        has_acted: bool,
    },
    LoseWatch {
        is_compacted: bool,
    },
    /// The server is one that was set up afresh, or restored.
    Renumber(u32),
    Unmount,
}

#[derive(Default)]
struct Server {
    revision: Revision,
    latest_event: Revision,
    beats: BTreeMap<SessionId, Stored<Beat>>,
    posts: BTreeMap<SessionId, Stored<Post>>,
    unheard: Vec<Event>,
}

fn put<T: Debug + DeserializeOwned + PartialEq + Serialize>(
    values: &mut BTreeMap<SessionId, Stored<T>>,
    (session, modified): (SessionId, Revision),
    value: T,
) {
    assert_eq!(postcard::from_bytes::<T>(&postcard::to_stdvec(&value).unwrap()).unwrap(), value);
    let created = values.get(&session).map_or(modified, |stored| stored.created);
    values.insert(session, Stored { session, created, modified, value });
}

impl Server {
    fn write_beat(&mut self, session: SessionId, beat: Beat) {
        self.revision += 1;
        put(&mut self.beats, (session, self.revision), beat);
    }

    /// At the revision of the beat that goes with it.
    fn write_post(&mut self, session: SessionId, post: Option<Post>) {
        match post.clone() {
            Some(post) => put(&mut self.posts, (session, self.revision), post),
            None => _ = (self.beats.remove(&session), self.posts.remove(&session)),
        }
        self.latest_event = self.revision;
        self.unheard.push(Event { revision: self.revision, post: Some((session, post)) });
    }

    fn answer(&mut self, request: Request) -> Reply {
        let Request { session, modified, action, lists_beats, lists_posts } = request;
        let has_acted = self.beats.get(&session).map_or(0, |beat| beat.modified) == modified;
        match action {
            Action::Write(beat, post) if has_acted => {
                self.write_beat(session, beat);
                post.into_iter().for_each(|post| self.write_post(session, Some(post)));
            }
            Action::Remove if has_acted => {
                self.revision += 1;
                self.write_post(session, None);
            }
            _ => {}
        }
        Reply {
            revision: self.revision,
            has_acted,
            latest_event: self.latest_event,
            beats: (lists_beats || !has_acted).then(|| self.beats.values().cloned().collect()),
            posts: lists_posts.then(|| self.posts.values().cloned().collect()),
        }
    }
}

struct World {
    machine: Machine,
    server: Server,
    now: Time,
    calls: Vec<CallId>,
    failure: Option<bool>,
}

impl World {
    fn take(&mut self, step: Step) {
        let Self { machine, server, now, calls, failure } = self;
        match step {
            Step::Post(session, post, is_missed) => {
                server.revision += 1;
                server.write_post(SessionId(session.into()), post);
                server.unheard.pop_if(|_| is_missed);
            }
            Step::Beat(session, beat) => server.write_beat(SessionId(session.into()), beat),
            Step::Call { scopes, is_write } => {
                let need = Need { scopes, is_write };
                let entered = machine.try_enter(&need, *now);
                calls.push(entered.unwrap_or_else(|| machine.wait(need, *now)));
            }
            Step::Leave(changes) if !calls.is_empty() => {
                machine.leave(calls.remove(0), changes, *now);
            }
            Step::Leave(_) => {}
            Step::Wait { milliseconds } => *now += Duration::from_millis(milliseconds.into()),
            Step::Fail { has_acted } => *failure = Some(has_acted),
            Step::LoseWatch { is_compacted } => {
                if let Some(order) = machine.watch_order() {
                    machine.lose_watch(order.generation, is_compacted);
                }
            }
            Step::Renumber(revision) => {
                *server = Server { revision: Revision::from(revision) + 1, ..Server::default() };
            }
            Step::Unmount => machine.begin_leaving(),
        }
    }

    /// No post or beat may keep a machine asking without a pause.
    fn settle(&mut self) {
        let Self { machine, server, now, failure, .. } = self;
        for _ in 0..MOST_REQUESTS {
            *now += Duration::from_micros(1);
            if let Some(order) = machine.watch_order() {
                machine.hear(order.generation, std::mem::take(&mut server.unheard));
            }
            machine.advance(*now);
            machine.take_news();
            if let Some((duty, _)) = machine.next_duty() {
                machine.finish_duty(duty, Vec::new(), *now);
                continue;
            }
            let Some(request) = machine.next_request(*now) else {
                let summary = machine.summary(*now);
                return assert!(machine.next_wakeup(*now) > *now, "{summary:?}");
            };
            match failure.take() {
                None => machine.take_reply(server.answer(request), *now),
                Some(has_acted) => {
                    has_acted.then(|| server.answer(request));
                    machine.fail(*now);
                }
            }
        }
        panic!("the machine does not come to rest");
    }
}

fuzz_target!(|input: &[u8]| {
    let mut world = World {
        machine: Machine::new("here".into(), SessionId(1)),
        server: Server { revision: 1, ..Server::default() },
        now: Duration::from_secs(100),
        calls: Vec::new(),
        failure: None,
    };
    for step in parts(input).into_iter().filter_map(|part| postcard::from_bytes(part).ok()) {
        world.take(step);
        world.settle();
    }
});
