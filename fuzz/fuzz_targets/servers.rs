//! The answers of S3 and of etcd, as the real clients get them over HTTP. The first part of an input
//! is a letter that chooses a call, and each other part is a whole answer.
//!
//! In an answer, `$NAME=VALUE$` stands for the key and the sealed value of a share's `NAME` in etcd.
#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use libfuzzer_sys::fuzz_target;
use opticache::site::bucket::{Address, Credentials, Fault, Put, S3Address};
use opticache::site::etcd::{self, Cluster, Login};
use opticache::site::tokens::Board;
use opticache::site::tokens::protocol::{Action, Request, SessionId};
use opticache::site::{Digest, MediumKey, SiteKey, TokenGrant};
use opticache_fuzz::input::parts;
use opticache_fuzz::server::answering;

/// S3's client pauses before it asks again, for at most half of this.
const S3_PATIENCE: Duration = Duration::from_millis(30);
const ETCD_PATIENCE: Duration = Duration::from_secs(3);
const SECRET: &str = "TopSecret";
const SHARE: &str = "share";

static KEY: LazyLock<SiteKey> =
    LazyLock::new(|| serde_json::from_value("00".repeat(32).into()).unwrap());

/// As in docs/site-format.md.
static PREFIX_AND_SEAL: LazyLock<(String, MediumKey)> = LazyLock::new(|| {
    let id = KEY.medium_id(Digest::of(&[b"tokens", SHARE.as_bytes()]));
    (format!("{}{id}/", grant(String::new(), false).prefix()), KEY.medium_key(id))
});

fuzz_target!(|input: &[u8]| {
    let parts = parts(input);
    let url = answering(parts[1..].iter().map(|answer| with_seals(answer)));
    let fault = match parts[0] {
        [b's', call] => ask_s3(url, *call).err().map(|fault| fault.to_string()),
        [kind @ (b'e' | b'E'), call] => {
            ask_etcd(&grant(url, *kind == b'E'), *call).err().map(|fault| fault.to_string())
        }
        _ => None,
    };
    let is_unfit = |text: &&String| text.contains(SECRET) || text.contains(char::is_control);
    assert_eq!(fault.as_ref().filter(is_unfit), None, "a fault is not fit for a log");
});

fn with_seals(answer: &[u8]) -> Vec<u8> {
    let (prefix, seal) = &*PREFIX_AND_SEAL;
    let mut bytes = Vec::new();
    for (number, piece) in answer.split(|&byte| byte == b'$').enumerate() {
        let Some(at) = piece.iter().position(|&byte| byte == b'=').filter(|_| number % 2 == 1)
        else {
            bytes.extend_from_slice(piece);
            continue;
        };
        let name = format!("{prefix}{}", String::from_utf8_lossy(&piece[..at]));
        let value = STANDARD.encode(seal.seal(&name, piece[at + 1..].to_vec()).unwrap());
        bytes.extend(format!(r#""key":"{}","value":"{value}""#, STANDARD.encode(name)).bytes());
    }
    bytes
}

fn ask_s3(url: String, call: u8) -> Result<(), Fault> {
    let address = S3Address {
        endpoint: Some(url),
        region: "here".into(),
        bucket: "bucket".into(),
        prefix: "site/".into(),
        credentials: Credentials {
            access_key_id: "identifier".into(),
            secret_access_key: SECRET.into(),
            session_token: None,
        },
        authorities: None,
    };
    let bucket = Address::S3(address).open().expect("the address is refused");
    match call {
        b'g' => {
            let object = bucket.get("site", 16, S3_PATIENCE)?;
            assert!(object.is_none_or(|bytes| bytes.len() <= 16), "an object above its limit");
        }
        b'p' => _ = bucket.put("site", b"data", Put::Create, S3_PATIENCE)?,
        b'd' => bucket.delete(&["site".into()], S3_PATIENCE)?,
        b'l' => bucket.list("data/", S3_PATIENCE, &mut |objects| {
            assert!(objects.iter().all(|it| it.name.starts_with("data/")), "a stray object");
            true
        })?,
        _ => {
            let folders = bucket.folders("data/", S3_PATIENCE)?;
            assert!(folders.iter().all(|name| !name.contains('/') && name != ".."), "{folders:?}");
        }
    }
    Ok(())
}

fn grant(url: String, has_login: bool) -> TokenGrant {
    let login = has_login.then(|| Login { user: "user".into(), password: SECRET.into() });
    let servers = etcd::Address { urls: vec![url], login, authorities: None };
    TokenGrant { servers, key: KEY.clone() }
}

fn ask_etcd(grant: &TokenGrant, call: u8) -> Result<(), etcd::Fault> {
    let board = Board::new(grant, SHARE).expect("the address is refused");
    match call {
        b'w' => {
            let mut watch = board.watch(1)?;
            loop {
                assert!(!board.next_events(&mut watch)?.is_empty(), "a watch tells nothing");
            }
        }
        b'c' => board.compact(1, ETCD_PATIENCE),
        b'm' => {
            let members = Cluster::new(&grant.servers).unwrap().members(ETCD_PATIENCE);
            members[0].problem.clone().map_or(Ok(()), |text| Err(etcd::Fault::Failed(text)))
        }
        _ => {
            let (session, action) = (SessionId(1), Action::Look);
            let (lists_beats, lists_posts) = (call & 1 == 1, call & 2 == 2);
            let request = Request { session, modified: 1, action, lists_beats, lists_posts };
            let reply = board.send(&request, ETCD_PATIENCE)?;
            // The protocol relies on each of these.
            assert!(reply.beats.is_some() == (lists_beats || !reply.has_acted));
            assert!(reply.posts.is_some() == lists_posts);
            assert!((1..=i64::MAX as u64).contains(&reply.revision));
            Ok(())
        }
    }
}
