//! Orders of events that chance is slow to find, stepped by hand on one machine.

use std::time::Duration;

use opticache::site::tokens::protocol::{
    Action, Beat, CallId, Claim, Event, Machine, Post, Request, SessionId, TRUST_TIME, Time,
};
use opticache::units::{Change, Effect, Scope};

use crate::server::Server;
use crate::share::{Operation, Place};

const FILE: Place = Place(0, 1);
const OTHER: Place = Place(0, 2);
const OWN: SessionId = SessionId(100);

struct Bench {
    machine: Machine,
    server: Server,
    now: Time,
}

impl Bench {
    fn new() -> Self {
        let machine = Machine::new("own".to_owned(), OWN);
        Self { machine, server: Server::default(), now: Duration::from_secs(1) }
    }

    fn joined() -> Self {
        let mut bench = Self::new();
        bench.settle();
        bench.machine.take_news();
        bench
    }

    fn exchange(&mut self) -> bool {
        self.now += Duration::from_millis(1);
        self.machine.advance(self.now);
        let Some(request) = self.machine.next_request(self.now) else { return false };
        self.machine.take_reply(self.server.carry_out(&request), self.now);
        self.machine.advance(self.now);
        true
    }

    /// Does all duties and requests. Its watch tells nothing.
    fn settle(&mut self) {
        for _ in 0..20 {
            self.exchange();
            while let Some((id, _)) = self.machine.next_duty() {
                self.machine.finish_duty(id, Vec::new(), self.now);
            }
        }
        assert!(!self.exchange(), "it never stops asking");
    }

    fn post(&mut self, session: u64, serial: u64, claims: Vec<Claim>, changes: Vec<Change>) {
        let session = SessionId(session);
        let modified = self.server.beats.get(&session).map_or(0, |beat| beat.modified);
        let action =
            Action::Write(Beat::default(), Some(Post { serial, claims, wanted: vec![], changes }));
        self.server.carry_out(&Request {
            session,
            modified,
            action,
            lists_beats: false,
            lists_posts: false,
        });
    }

    fn list_posts(&mut self) {
        self.machine.lose_watch(self.machine.watch_order().unwrap().generation, true);
        self.exchange();
    }

    fn admit(&mut self, operation: Operation) -> CallId {
        let call = self.machine.wait(operation.need(), self.now);
        self.settle();
        self.list_posts();
        assert_eq!(self.machine.admission(call), Some(true));
        call
    }

    fn told(&self) -> Vec<Change> {
        self.server.posts.values().flat_map(|post| post.value.changes.clone()).collect()
    }
}

fn claim(since: Option<u64>) -> Vec<Claim> {
    vec![Claim { number: 1, since, scopes: vec![FILE.item()] }]
}

fn doubt(place: Place) -> Change {
    Change { scope: place.tree(), effect: Effect::Unknown }
}

#[test]
fn newcomer_fills_no_page_under_a_claim_that_was_there_first() {
    let mut bench = Bench::new();
    bench.post(1, 1, claim(None), vec![]);
    bench.exchange();
    assert!(bench.machine.try_enter_for_duty(&Operation::Read(OTHER).need(), bench.now).is_some());
    assert!(bench.machine.try_enter_for_duty(&Operation::Read(FILE).need(), bench.now).is_none());
}

#[test]
fn duty_that_ends_before_its_call_is_given_again() {
    let mut bench = Bench::joined();
    bench.post(1, 1, claim(None), vec![]);
    bench.list_posts();
    let (id, duty) = bench.machine.next_duty().unwrap();
    let call = bench.machine.try_enter_for_duty(&Operation::Read(FILE).need(), bench.now).unwrap();
    bench.machine.finish_duty(id, vec![], bench.now);
    bench.settle();
    assert!(!bench.server.beats[&OWN].value.yields_to(2));
    bench.machine.leave(call, vec![], bench.now);
    assert_eq!(bench.machine.next_duty(), Some((id, duty)));
}

#[test]
fn waiting_reader_has_its_turn_before_a_later_writer() {
    let mut bench = Bench::joined();
    bench.post(1, 1, claim(None), vec![]);
    bench.list_posts();
    let call = bench.machine.wait(Operation::Read(FILE).need(), bench.now);
    bench.post(2, 1, claim(None), vec![]);
    bench.list_posts();
    bench.settle();
    assert_eq!(bench.machine.admission(call), None);
    bench.post(1, 2, vec![], vec![]);
    bench.list_posts();
    assert_eq!(bench.machine.admission(call), Some(true));
}

#[test]
fn move_is_not_followed_past_a_missed_post() {
    let mut bench = Bench::joined();
    bench.post(1, 1, claim(None), vec![]);
    bench.list_posts();
    bench.settle();
    bench.post(1, 2, vec![], Operation::Write(FILE).changes());
    bench.post(2, 1, vec![], Operation::Rename(FILE, OTHER).changes());
    bench.post(1, 3, vec![], vec![]);
    bench.list_posts();
    assert!(bench.machine.take_news().contains(&doubt(OTHER)));
}

#[test]
fn move_and_writes_to_its_file_take_turns_and_are_told_in_that_order() {
    let (mut bench, rename) = (Bench::joined(), Operation::Rename(FILE, OTHER));
    let (write, call) = (Operation::Write(FILE), bench.admit(rename));
    assert_eq!(bench.machine.try_enter(&write.need(), bench.now), None);
    assert_eq!(bench.machine.try_enter_for_duty(&write.need(), bench.now), None);
    bench.machine.leave(call, Vec::new(), bench.now);

    let writing = bench.machine.try_enter(&write.need(), bench.now).unwrap();
    let moving = bench.machine.wait(rename.need(), bench.now);
    bench.settle();
    assert_eq!(bench.machine.admission(moving), None);
    assert_eq!(bench.machine.try_enter(&write.need(), bench.now), None, "it overtakes the move");
    bench.machine.leave(writing, write.changes(), bench.now);
    assert!(!bench.machine.is_quiet());
    bench.settle();
    assert!(bench.machine.leave(moving, rename.changes(), bench.now));
    bench.machine.begin_leaving();
    bench.settle();
    let events = bench.server.events_from(0).unwrap().iter();
    let mut posts = events.filter_map(|event| event.post.clone()?.1);
    let told = posts.find(|post| !post.changes.is_empty()).unwrap();
    assert_eq!(told.changes[..2], [write.changes(), rename.changes()].concat()[..2]);
}

#[test]
fn late_move_is_told_with_both_its_ends() {
    let (mut bench, rename) = (Bench::joined(), Operation::Rename(FILE, OTHER));
    let call = bench.admit(rename);
    bench.now += 2 * TRUST_TIME;
    bench.server.beats.clear();
    assert!(!bench.machine.leave(call, rename.changes(), bench.now));
    bench.settle();
    assert!([FILE, OTHER].iter().all(|place| bench.told().contains(&doubt(*place))));
}

#[test]
fn untrusted_read_that_ends_in_a_session_is_not_believed() {
    let mut bench = Bench::new();
    let call = bench.machine.try_enter(&Operation::Read(FILE).need(), bench.now).unwrap();
    bench.settle();
    bench.machine.take_news();
    bench.machine.leave(call, vec![], bench.now);
    assert_eq!(bench.machine.take_news(), [Change { scope: FILE.item(), effect: Effect::Unheard }]);
}

#[test]
fn unmount_waits_for_its_first_beat_and_its_calls() {
    let mut bench = Bench::new();
    let reply = bench.server.carry_out(&bench.machine.next_request(bench.now).unwrap());
    bench.machine.begin_leaving();
    assert!(!bench.machine.has_left());
    bench.machine.take_reply(reply, bench.now);
    bench.machine.advance(bench.now);
    let call = bench.machine.try_enter(&Operation::Read(FILE).need(), bench.now).unwrap();
    bench.settle();
    assert!(bench.machine.leave(call, vec![], bench.now));
    bench.settle();
    assert!(bench.machine.has_left() && bench.server.beats.is_empty());
}

#[test]
fn highest_numbers_cause_neither_a_panic_nor_endless_beats() {
    let mut bench = Bench::joined();
    for serial in [u64::MAX, 0] {
        bench.post(1, serial, claim(Some(u64::MAX)), vec![]);
        bench.list_posts();
        bench.settle();
    }
    let generation = bench.machine.watch_order().unwrap().generation;
    bench.machine.hear(generation, vec![Event { revision: u64::MAX, post: None }]);
    bench.machine.lose_watch(generation, false);
    assert_eq!(bench.machine.watch_order().unwrap().first_revision, u64::MAX);
}

#[test]
fn changes_leave_a_post_after_a_while() {
    let (mut bench, write) = (Bench::joined(), Operation::Write(FILE));
    let call = bench.admit(write);
    bench.machine.leave(call, write.changes(), bench.now);
    bench.post(1, 1, claim(None), vec![]);
    bench.list_posts();
    bench.settle();
    assert_eq!(bench.told(), write.changes());
    for _ in 0..5 {
        bench.now += TRUST_TIME / 2;
        bench.settle();
    }
    assert_eq!(bench.told(), []);
}

#[test]
fn call_that_comes_before_the_timer_after_a_pause_hears_of_the_lapse() {
    let mut bench = Bench::joined();
    bench.now += 2 * TRUST_TIME;
    assert!(bench.machine.try_enter(&Operation::Read(FILE).need(), bench.now).is_some());
    assert_eq!(bench.machine.take_news(), [Change { scope: Scope::ALL, effect: Effect::Unheard }]);
}
