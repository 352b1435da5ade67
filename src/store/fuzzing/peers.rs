//! What a leader and a follower make of each other's messages, without the threads between them.

use std::io::{ErrorKind, Write};
use std::sync::Arc;
use std::thread;

use super::image::{Image, LAYOUT};
use crate::store::format::group::{Group, Marker};
use crate::store::format::record::{decode_group_in_use, encode_group_with};
use crate::store::index::account::Member;
use crate::store::index::groups::Index;
use crate::store::index::link::Link;
use crate::store::index::mirror::Arrived;
use crate::store::index::ring::Ring;
use crate::store::index::state::State;
use crate::store::message::{Backlog, News, Question, Request};
use crate::store::options::Address;
use crate::store::peers::follower::Leader;
use crate::store::peers::leader::Follower;
use crate::sys::socket;
use crate::sys::workers::Workers;
use crate::units::random_bytes;

const FOLLOWER: Member = Member(Member::LEADER.0 + 1);

/// A leader on `image` takes each of `requests`, and its follower then gets each of `news`.
pub fn lead_and_follow(image: &Image, requests: &[&[u8]], news: &[&[u8]]) {
    let mut leader = image.recover();
    let free = Index::new(vec![Group::default(); LAYOUT.groups() as usize]);
    let rings = vec![Ring::new(Arc::clone(&image.file), free, Vec::new())];
    let mut follower = State { rings, link: Some(Link::default()), ..State::default() };
    leader.add_follower(FOLLOWER, &Backlog { changes: Vec::new(), forgotten: Vec::new() });
    tell(&mut leader, &mut follower);
    let served =
        Follower { shared: Arc::default(), workers: Workers::new("unused", 1), member: FOLLOWER };
    let requests = requests.iter().filter_map(|bytes| postcard::from_bytes(bytes).ok());
    for request in requests.filter(|request| !waits_for_disk(request)) {
        served.take(&mut leader, request);
        tell(&mut leader, &mut follower);
    }
    leader.remove_follower(FOLLOWER);

    for news in news.iter().filter_map(|bytes| postcard::from_bytes(bytes).ok()) {
        hear(&mut follower, news);
        let stats = follower.stats();
        assert!(stats.used_bytes <= stats.file_bytes, "{stats:?}");
        follower.reports(|_| true);
    }
}

fn waits_for_disk(request: &Request) -> bool {
    use Question::{Flush, Forget, MakeWithdrawnDurable};
    matches!(request, Request::Ask(Flush | Forget(_) | MakeWithdrawnDurable(..)))
}

/// Afterwards the mirror must have each group that was ever written.
fn tell(leader: &mut State, follower: &mut State) {
    if let Some(news) = leader.news(FOLLOWER) {
        let sent = postcard::to_stdvec(&news).expect("news can be sent");
        hear(follower, postcard::from_bytes(&sent).expect("news can be read"));
    }
    let record = |group| encode_group_with(group, |_| true);
    for (number, group) in leader.rings[0].index.groups().filter(|(_, it)| it.marker > Marker(0)) {
        assert!(record(group) == record(follower.rings[0].index.group(number)), "{group:?}");
    }
    assert_eq!(leader.discs, follower.discs);
}

fn hear(follower: &mut State, News { groups, update }: News) {
    let decode = |(home, number, bytes): (_, _, bytes::Bytes)| {
        Some(((home, number), decode_group_in_use(&bytes)?))
    };
    let arrived: Option<Arrived> = groups.into_iter().map(decode).collect();
    if let Some((arrived, update)) = arrived.zip(update) {
        follower.mirror(arrived, update);
    }
}

/// Has a follower reach a socket on which it is sent `stream` for a greeting.
pub fn greet_follower(stream: &[u8]) {
    let address = random_bytes();
    let name = format!("opticache/cache/{:032x}", u128::from_le_bytes(address));
    let listener = socket::listen(&name).expect("a random name is free");
    thread::scope(|scope| {
        scope.spawn(|| listener.accept().and_then(|(mut socket, _)| socket.write_all(stream)));
        let fault = Leader::reach(Address(address)).err().map(|error| error.kind());
        assert_ne!(fault, Some(ErrorKind::ConnectionRefused), "leaders have other names by now");
    });
}
