//! What mounts tell each other is permanent: one of a later release must stay coherent with these.
//!
//! The known answers were worked out by a separate program. Never change them.

use opticache::site::tokens::Board;
use opticache::site::tokens::protocol::{Action, Beat, Claim, Post, Request, SessionId};
use opticache::site::{MediumKey, PATIENCE, SiteKey, TokenGrant};
use opticache::units::{Change, Effect, HashedPath, Offer, Scope, Timestamp};
use serde_json::json;

use crate::support::{Etcd, Scratch};

const SITE_KEY: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f";
const PREFIX: &str = "opticache/238facadd7b855f2a262797f69fd2c37/199f25f902a6948e481a3c4812957316/";
const SHARE_ID: &str = "199f25f902a6948e481a3c4812957316";
const SHARE_KEY: &str = "34d532b53e3a4c86da27a4ad7b5a406a8645eb69ec42f83f1c7cded0446f325c";

#[test]
fn hashes_of_names_are_frozen() {
    assert_eq!(HashedPath::of("a/B".as_ref()).0, [0x639e2848fbc5a186, 0x1f0df739c5279063]);
    assert_eq!(HashedPath::of_inode(7).0, [0xb36a5415a6c46392, 7]);
}

fn post() -> Post {
    let (path, modified) = (HashedPath(vec![5]), Timestamp { seconds: 1, nanoseconds: 3 });
    let effects = [
        Effect::Attributes,
        Effect::Data,
        Effect::Backdated,
        Effect::Replaced,
        Effect::MovedTo(HashedPath(vec![6])),
        Effect::ExchangedWith(HashedPath(vec![6, 7])),
        Effect::Unknown,
        Effect::Offered(Offer { stamp: 9, size_bytes: 300, modified, sectors: (0, 1) }),
    ];
    Post {
        serial: 1,
        claims: vec![Claim { number: 2, since: Some(3), scopes: vec![Scope::tree(path)] }],
        wanted: vec![(SessionId(8), 4)],
        changes: effects.map(|effect| Change { scope: Scope::ALL, effect }).into(),
    }
}

#[test]
fn keys_and_values_in_etcd_are_frozen() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 1);
    let key = serde_json::from_value::<SiteKey>(json!(SITE_KEY)).unwrap().token_key();
    let board = Board::new(&TokenGrant { servers: etcd.address(), key }, "office").unwrap();
    let beat = Beat { serial: 1, seen: 2, withheld: vec![3], machine: "m".to_owned() };
    let (session, action) = (SessionId(0xab), Action::Write(beat, Some(post())));
    let request = Request { session, modified: 0, action, lists_beats: false, lists_posts: true };
    assert_eq!(board.send(&request, PATIENCE).unwrap().posts.unwrap()[0].value, post());

    let key: MediumKey = serde_json::from_value(json!({"id": SHARE_ID, "key": SHARE_KEY})).unwrap();
    let mut stored = etcd.keys();
    let mut open = |name: &str| {
        let name = format!("{PREFIX}{name}");
        key.open(&name, stored.remove(&name).unwrap()).unwrap()
    };
    assert_eq!(open("beats/00000000000000ab"), [1, 2, 1, 3, 1, b'm'][..]);
    let expected: [&[u8]; 6] = [
        &[1, 1, 2, 1, 3, 1, 1, 5, 1],
        &[1, 8, 4, 8],
        &[0, 1, 0, 0, 1, 1, 0, 1, 2, 0, 1, 3],
        &[0, 1, 4, 1, 6, 0, 1, 5, 2, 6, 7],
        &[0, 1, 6],
        &[0, 1, 8, 9, 0xac, 2, 2, 3, 0, 1],
    ];
    assert_eq!(open("posts/00000000000000ab"), expected.concat());
    assert_eq!(Vec::from_iter(stored), [(format!("{PREFIX}posts/latest"), Vec::new())]);
}
