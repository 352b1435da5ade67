//! Format 1 is permanent. Whatever fails here would cut existing sites or tickets off.
//!
//! The known answers were worked out by a separate program, with other libraries. Never change them,
//! and never write `fixtures/format-1` afresh.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use opticache::site::bucket::Put;
use opticache::site::{
    self, Digest, Fragment, Grant, Holding, Mark, MediumKey, ObjectId, PATIENCE, Record, SiteKey,
    Ticket, Withdrawal, Writer, layout,
};
use opticache::units::{DiscId, Piece, Sector};
use serde_json::{Value, json};

use crate::filling::{record, says};
use crate::support::site::Site;
use crate::support::*;

const SITE_KEY: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f";
const SITE_ID: &str = "c05e74889da8df9e2425c96993187cc3";
const DIGEST: &str = "56aa24ba0065fcb2e1836b0cdaf64e4100f15a846333b334f0584e291f548459";
const MEDIUM_ID: &str = "160a027763328024e9a3f60705e2932f";
const MEDIUM_KEY: &str = "e8a31749d07ac2f12e4b3743897e6fa34fbde4ee7ac04195e64a48a973710cf4";

fn digest() -> Digest {
    Digest::of(&[b"one", b"", b"two"])
}

fn medium_key() -> MediumKey {
    serde_json::from_value(json!({"id": MEDIUM_ID, "key": MEDIUM_KEY})).unwrap()
}

fn padded(parts: &[&[u8]], length: usize) -> Vec<u8> {
    let mut bytes = parts.concat();
    bytes.resize(length, 0);
    bytes
}

#[test]
fn keys_and_ids_are_frozen() {
    let key: SiteKey = serde_json::from_value(json!(SITE_KEY)).unwrap();
    assert_eq!(hex::encode(digest().0), DIGEST);
    assert_eq!(hex::encode(key.site_id().0), SITE_ID);
    let medium = key.medium_key(key.medium_id(digest()));
    assert_eq!(json!(medium), json!({"id": MEDIUM_ID, "key": MEDIUM_KEY}));
    assert_eq!(hex::encode(medium.object_id(b"sectors:").0), "cf77e4a6555aa14822b3b8731f18542a");
}

#[test]
fn sealing_is_frozen() {
    let sealed = "c5ba85fb45ffff6144d5656b5c8b3203af80ba88bf".to_owned() + &"05".repeat(24);
    assert_eq!(medium_key().open("a/name", hex::decode(sealed).unwrap()).unwrap(), b"words"[..]);
}

#[test]
fn names_and_marks_are_frozen() {
    let (medium, object) = (DiscId([0xab; 16]), ObjectId([0x0c; 16]));
    let (id, other) = ("ab".repeat(16), "0c".repeat(16));
    assert_eq!(layout::record(medium), format!("catalog/{id}"));
    assert_eq!(layout::fragment(medium, (object, 26)), format!("data/{id}/0c/{other}.0000001a"));
    assert_eq!(layout::note(medium, object), format!("data/{id}/0c/{other}.note"));
    for (mark, ending) in [
        (Mark::Used, "used".to_owned()),
        (Mark::Withdrawn, "withdrawn".to_owned()),
        (Mark::Pinned(object.0), format!("pinned.{other}")),
        (Mark::Counted(0, Writer(object.0)), format!("counted.0.{other}")),
        (Mark::Added(26, Writer(object.0)), format!("added.26.{other}")),
        (Mark::Claimed(552, Writer(object.0)), format!("claimed.552.{other}")),
    ] {
        let name = format!("ledger/{id}.{ending}");
        assert_eq!((Mark::parse(&name), mark.name(medium)), (Some((medium, mark)), name));
    }
    for ending in ["", ".", ".used.more", &format!(".added.026.{other}")] {
        assert_eq!(Mark::parse(&format!("ledger/{id}{ending}")), None);
    }
}

#[test]
fn header_record_withdrawal_pin_and_fragment_are_written_as_ever() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1M");
    let mut opened = site::Site::open(&site.ticket).unwrap();
    std::sync::Arc::get_mut(&mut opened).unwrap().machine = "den".into();
    let id = hex::encode(opened.ticket.site.0);
    let header = format!("{{\"opticache_site\":1,\"id\":\"{id}\",\"size_bytes\":1048576}}\n");
    assert_eq!(fs::read_to_string(site.store.join("site")).unwrap(), header);

    let holding = Holding { site: opened, key: medium_key() };
    let read = |name: String| holding.key.open(&name, fs::read(site.store.join(&name)).unwrap());
    let record = Record { recipe: vec![1, 2], tracks: vec![3], ..record(digest(), "é") };
    holding.put_record(&record).unwrap();
    let rest = b"\x02\xc3\xa9\x03udf\x03den\0\x80\x80\x80\x02\x80\x80\x80\x01\x02\x01\x02\x01\x03";
    let expected = padded(&[b"\x40", DIGEST.as_bytes(), rest], 512);
    assert_eq!(read(format!("catalog/{MEDIUM_ID}")).unwrap(), expected);

    let withdrawal = Withdrawal { id: [9; 16], is_lifted: true, ..holding.objection_to("attic") };
    holding.put_withdrawal(&withdrawal).unwrap();
    let expected = padded(&[&[9; 16], b"\x03den\x05attic\x01"], 512);
    assert_eq!(read(format!("ledger/{MEDIUM_ID}.withdrawn")).unwrap(), expected);

    holding.set_pin(b"holder", true).unwrap();
    let pin = format!("ledger/{MEDIUM_ID}.pinned.70c843f8c1fc3e40be3e32cd42b03119");
    assert_eq!(fs::read(site.store.join(pin)).unwrap(), b"");
    assert_eq!(hex::encode(holding.summary_id().0), "0b5dab4ee69c979d922861e7e571a922");

    let (mut fragment, object) = (Fragment::empty(1), ObjectId([0; 16]));
    for (sector, fill) in [(137, 2), (128, 1)] {
        fragment.add(&Piece { start: Sector(sector), data: vec![fill; 2048].into() });
    }
    holding.put_fragment(object, &fragment, Put::Create).unwrap();
    let expected = padded(&[&[1; 2048], &[2; 2048], &[1, 2], &[0; 14], b"den"], 4096 + 48);
    assert_eq!(read(layout::fragment(holding.id(), (object, 1))).unwrap(), expected);

    // A later release may add fields at the end.
    let name = layout::record(holding.id());
    let longer = [b"\x40", DIGEST.as_bytes(), rest, b"more"].concat();
    fs::write(site.store.join(&name), holding.key.seal(&name, longer).unwrap()).unwrap();
    assert_eq!(holding.record(PATIENCE), Ok(Some(record)));
}

#[test]
fn tickets_are_frozen() {
    let directory = json!({"kind": "directory", "path": "/mnt/nas"});
    let bucket = json!({
        "kind": "s3", "endpoint": "https://nas.example", "region": "home", "bucket": "discs",
        "prefix": "site/", "authorities": "PEM",
        "credentials": {"access_key_id": "a", "secret_access_key": "b", "session_token": "c"},
    });
    let check = "69b9cabefc905ad78d3c0619228cd068";
    let medium = json!({"digest": DIGEST, "id": MEDIUM_ID, "key": MEDIUM_KEY, "check": check});
    let media = json!({"media": [medium]});
    for (store, grant) in [(directory, json!({"site": SITE_KEY})), (bucket, media)] {
        let text = json!({
            "opticache_ticket": 1, "site": SITE_ID, "store": store, "is_read_only": true,
            "grant": grant,
        });
        let ticket = Ticket::decode(text.to_string().as_bytes()).unwrap();
        assert_eq!(serde_json::from_str::<Value>(&ticket.encode().unwrap()).unwrap(), text);
        assert_eq!(json!(Grant::key_by_digest(&ticket.grant, digest())), json!(medium_key()));
        for known in [SITE_KEY, DIGEST, MEDIUM_ID, MEDIUM_KEY] {
            let garbled = text.to_string().replace(known, &format!("ff{}", &known[2..]));
            assert_eq!(
                Ticket::decode(garbled.as_bytes()).is_ok(),
                !text.to_string().contains(known)
            );
        }
    }
}

#[test]
fn site_of_the_first_release_is_still_read_and_its_media_keep_their_ids() {
    let scratch = Scratch::new();
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/site/fixtures/format-1");
    let site = Site::in_directory(&scratch, "1G");
    fs::remove_dir_all(&site.store).unwrap();
    run(Command::new("cp").arg("-r").arg(fixture.join("store")).arg(&site.store));
    let ticket = fs::read_to_string(fixture.join("ticket.json")).unwrap();
    fs::write(&site.ticket, ticket.replace("STORE", site.store.to_str().unwrap())).unwrap();
    assert_eq!(site.labels(), ["FROZEN", "office"]);
    says(&mut site.command("check"), 0, "in 5 objects: no damage");

    let shelf = site.shelf();
    let text = |path| fs::read_to_string(shelf.join(path)).unwrap();
    assert_eq!(text("FROZEN/folder/file.txt"), "on a disc\n");
    assert_eq!(tree::names(&shelf.join("office")), ["folder", "link"]);
    assert_eq!(text("office/folder/file.txt"), "on a share\n");
    assert_eq!(fs::read_link(shelf.join("office/link")).unwrap(), Path::new("folder/file.txt"));
    shelf.unmount();

    let image = scratch.path("disc.iso");
    let mut packed = flate2::read::GzDecoder::new(File::open(fixture.join("disc.iso.gz")).unwrap());
    std::io::copy(&mut packed, &mut File::create(&image).unwrap()).unwrap();
    assert!(site.machine().mount(&image).publish("").contains(" 0 B uploaded"));
    let share = Tree::new(&scratch, "share");
    let mount = site.machine().flags(&["--share", "office"]).mount(&share.file("new", 1, 9).root);
    let top = fs::metadata(&share.root).unwrap().ino().to_le_bytes();
    let digest = Digest::of(&[b"share", b"office", b"unix", &top]);
    let key = site::Site::open(&site.ticket).unwrap().ticket.grant.key_by_digest(digest);
    assert_eq!(mount.status()["site"]["id"], key.unwrap().id().to_string());
}
