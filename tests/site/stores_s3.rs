//! An S3 store behind a bad network, with the wrong credentials, and with a server that misbehaves.

use std::fs;
use std::net::TcpListener;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use opticache::site::bucket::{Fault, Put, S3Address};

use crate::stores::{SHORT, Store, promptly, together};
use crate::support::command::PATIENCE;
use crate::support::relay::{answer, s3_error};
use crate::support::s3::free_port;
use crate::support::{Condition, KIB, MIB, Relay, S3, Scratch, contents, shell};

type Answering = fn(&str) -> Option<Vec<u8>>;

fn relayed() -> (Relay, Store) {
    let relay = Relay::new(S3::shared().endpoint());
    let address = S3Address { endpoint: Some(relay.endpoint().into()), ..Store::new_address() };
    (relay, Store::on_s3(&address))
}

fn is_refusal(fault: &Fault) -> bool {
    matches!(fault, Fault::Refused(_))
}

fn is_failure(fault: &Fault) -> bool {
    matches!(fault, Fault::Failed(_))
}

fn is_unreachable(fault: &Fault) -> bool {
    matches!(fault, Fault::Unreachable(_))
}

#[track_caller]
fn assert_all(faults: [Fault; 5], is_expected: impl Fn(&Fault) -> bool) {
    assert!(faults.iter().all(is_expected), "{faults:#?}");
}

fn listing(inner: &str) -> Option<Vec<u8>> {
    let namespace = "http://s3.amazonaws.com/doc/2006-03-01/";
    Some(answer(200, format!("<ListBucketResult xmlns=\"{namespace}\">{inner}</ListBucketResult>")))
}

fn page_before(token: u64) -> Option<Vec<u8>> {
    listing(&format!(
        "<IsTruncated>true</IsTruncated><NextContinuationToken>{token}</NextContinuationToken>"
    ))
}

#[test]
fn wrong_credentials_are_refused() {
    let (mut wrong_id, mut wrong_secret) = (Store::new_address(), Store::new_address());
    wrong_id.credentials.access_key_id.push('0');
    wrong_secret.credentials.secret_access_key.push('0');
    assert_all(Store::on_s3(&wrong_id).faults(PATIENCE), is_refusal);
    assert_all(Store::on_s3(&wrong_secret).faults(PATIENCE), is_refusal);
}

#[test]
fn read_only_identity_reads_and_changes_nothing() {
    let address = Store::new_address();
    Store::on_s3(&address).put("data/a/one", b"1").unwrap();
    let credentials = S3::shared().read_only_credentials();
    let reader = Store::on_s3(&S3Address { credentials, ..address });
    assert!(is_refusal(&reader.put("data/a/one", b"2").unwrap_err()));
    assert!(is_refusal(&reader.create("data/a/two", b"2").unwrap_err()));
    assert!(is_refusal(&reader.delete(&["data/a/one"]).unwrap_err()));
    assert_eq!(reader.get("data/a/one"), Ok(Some(b"1".into())));
    assert_eq!(reader.get("data/a/two"), Ok(None));
    assert_eq!(reader.names(""), ["data/a/one"]);
}

#[test]
fn missing_bucket_is_a_fault_and_no_miss() {
    let store =
        Store::on_s3(&S3Address { bucket: "opticache-none".into(), ..Store::new_address() });
    assert!(is_refusal(&store.get("site").unwrap_err()));
}

#[test]
fn prefix_that_needs_escaping_keeps_its_objects_apart() {
    let address = Store::new_address();
    let prefix = format!("{}my discs+é&<%41>/", address.prefix);
    let store = Store::on_s3(&S3Address { prefix, ..address.clone() });
    store.put("data/a/one", b"1").unwrap();
    assert_eq!(store.names(""), ["data/a/one"]);
    assert_eq!(store.folders("data/"), ["a"]);
    assert!(Store::on_s3(&address).names("").is_empty());
    store.delete(&["data/a/one"]).unwrap();
    assert_eq!(store.get("data/a/one"), Ok(None));
}

#[test]
fn private_authority_is_trusted_only_when_it_is_named() {
    let scratch = Scratch::new();
    let script =
        "new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
        $new -subj /CN=authority -keyout authority.key -out authority.pem
        $new -subj /CN=other -keyout other.key -out other.pem
        $new -subj /CN=server -keyout server.key -out server.pem -CA authority.pem \
            -CAkey authority.key -addext subjectAltName=DNS:localhost \
            -addext basicConstraints=CA:FALSE";
    shell(scratch.root(), script);
    let port = free_port();
    let server = S3::start_for_empty_objects(&[
        format!("-s3.port.https={port}"),
        format!("-s3.cert.file={}", scratch.path("server.pem").display()),
        format!("-s3.key.file={}", scratch.path("server.key").display()),
    ]);
    let open = |host: &str, authority: Option<&str>| {
        Store::on_s3(&S3Address {
            endpoint: Some(format!("https://{host}:{port}")),
            authorities: authority.map(|name| fs::read_to_string(scratch.path(name)).unwrap()),
            ..server.address(&server.new_store())
        })
    };
    let (store, data) = (open("localhost", Some("authority.pem")), contents(1, MIB));
    store.put("one", &data).unwrap();
    assert!(store.get("one") == Ok(Some(data)));
    for (store, reason) in [
        (open("localhost", None), "unknown authority"),
        (open("localhost", Some("other.pem")), "unknown authority"),
        (open("127.0.0.1", Some("authority.pem")), "another host"),
    ] {
        let is_expected = |it: &Fault| is_unreachable(it) && it.to_string().contains(reason);
        assert_all(store.faults(PATIENCE), is_expected);
    }
}

#[test]
fn refused_connection_fails_at_once_and_the_store_comes_back() {
    let (relay, store) = relayed();
    store.put("one", b"1").unwrap();
    relay.set(Condition::Refusing);
    assert_all(promptly(|| store.faults(PATIENCE)), is_unreachable);
    relay.set(Condition::Healthy);
    assert_eq!(store.get("one"), Ok(Some(b"1".into())));
}

#[test]
fn connections_are_kept_and_dead_ones_are_no_fault() {
    let (relay, store) = relayed();
    store.put("one", b"1").unwrap();
    relay.set(Condition::Delayed(Duration::from_millis(20)));
    for _ in 0..3 {
        together(32, |_| (store.get("one").unwrap(), store.get("none").unwrap()));
    }
    assert!(relay.take_counts().connections <= 32);
    // As after a server's restart, a connection looks alive until it is used.
    relay.set_for(1, Condition::LosingAnswers);
    assert_eq!(store.get("one"), Ok(Some(b"1".into())));
    assert_eq!(relay.take_counts().connections, 1);
    relay.set(Condition::Refusing);
    relay.set(Condition::Healthy);
    assert_eq!(store.get("one"), Ok(Some(b"1".into())));
}

#[test]
fn silent_or_slow_server_is_late() {
    let (relay, store) = relayed();
    store.put("long", &contents(1, 256 * KIB)).unwrap();
    relay.set(Condition::RateLimited(5000.0));
    assert_eq!(promptly(|| store.bucket.get("long", MIB, SHORT)), Err(Fault::Late));
    let put = || store.bucket.put("longer", &vec![0; 32 << 20], Put::Replace, SHORT);
    assert_eq!(promptly(put), Err(Fault::Late));
    for condition in [Condition::Delayed(SHORT * 3), Condition::Hanging] {
        relay.set(condition);
        assert_all(promptly(|| store.faults(SHORT)), |fault| *fault == Fault::Late);
    }
    assert_all(store.faults(Duration::ZERO), |fault| *fault == Fault::Late);
}

#[test]
fn silent_handshake_is_late() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let endpoint = Some(format!("https://{}", silent.local_addr().unwrap()));
    let store = Store::on_s3(&S3Address { endpoint, ..Store::new_address() });
    assert_eq!(promptly(|| store.bucket.get("one", MIB, SHORT * 3)), Err(Fault::Late));
}

#[test]
fn passing_trouble_is_asked_again() {
    let (relay, store) = relayed();
    let others = [
        Condition::Answering(|_| Some(s3_error(400, "RequestTimeout"))),
        Condition::Answering(|_| Some(s3_error(409, "ConditionalRequestConflict"))),
    ];
    let conditions = [429, 500, 502, 503, 504].map(Condition::Status).into_iter().chain(others);
    for (number, condition) in conditions.enumerate() {
        relay.set_for(2, condition);
        assert_eq!(store.create(&number.to_string(), b"1"), Ok(true), "{condition:?}");
        assert_eq!(relay.take_counts().of("PUT"), 3, "{condition:?}");
    }
}

#[test]
fn lasting_trouble_is_asked_four_times_and_other_errors_once() {
    let (relay, store) = relayed();
    let is_full = |fault: &Fault| matches!(fault, Fault::Full(_));
    for (status, attempts, is_expected) in [
        (503, 4, is_failure as fn(&Fault) -> bool),
        (400, 1, is_failure),
        (409, 1, is_failure),
        (403, 1, is_refusal),
        (507, 1, is_full),
    ] {
        relay.set(Condition::Status(status));
        assert_all(promptly(|| store.faults(PATIENCE)), is_expected);
        // A denied object is looked for in one listing.
        let listings = u64::from(status == 403);
        assert_eq!(relay.take_counts().requests(), 5 * attempts + listings, "{status}");
    }
}

#[test]
fn creator_whose_answer_is_lost_learns_whether_it_won() {
    let (relay, store) = relayed();
    relay.set_for(1, Condition::LosingAnswers);
    assert_eq!(store.create("one", b"first"), Ok(true));
    relay.set_for(1, Condition::LosingAnswers);
    assert_eq!(store.create("one", b"second"), Ok(!store.has_conditional_writes));
}

#[test]
fn server_without_conditional_writes_gets_plain_ones() {
    let (relay, store) = relayed();
    relay.set(Condition::Answering(|head| {
        head.to_lowercase().contains("\nif-none-match").then(|| s3_error(501, "NotImplemented"))
    }));
    assert_eq!((store.create("one", b"1"), store.create("one", b"2")), (Ok(true), Ok(true)));
    assert_eq!(relay.take_counts().of("PUT"), 3);
    assert_eq!(store.get("one"), Ok(Some(b"2".into())));
}

#[test]
fn cut_body_is_never_taken_for_the_object() {
    let (relay, store) = relayed();
    let data = contents(1, 256 * KIB);
    store.put("one", &data).unwrap();
    relay.set_for(1, Condition::CuttingBodies);
    assert!(store.get("one") == Ok(Some(data)));
    relay.set(Condition::CuttingBodies);
    assert!(is_unreachable(&store.get("one").unwrap_err()));
    assert!(is_unreachable(&store.list("").unwrap_err()));
}

#[test]
fn rubbish_is_no_success() {
    let (relay, store) = relayed();
    relay.set(Condition::Rubbish);
    assert!(is_failure(&store.put("one", b"1").unwrap_err()));
    assert!(is_failure(&store.delete(&["one"]).unwrap_err()));
    assert!(is_failure(&store.list("").unwrap_err()));
    relay.set(Condition::Answering(|_| Some(contents(1, 1000))));
    assert_all(store.faults(PATIENCE), is_failure);
    relay.set(Condition::Answering(|_| Some(answer(404, "<html>Not found</html>"))));
    assert_all(store.faults(PATIENCE), is_failure);
    relay.set(Condition::Answering(|_| {
        Some(format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", u64::MAX / 2).into())
    }));
    assert_eq!(store.bucket.get("one", u64::MAX, SHORT), Err(Fault::Late));
}

#[test]
fn listing_that_is_endless_or_malformed_fails() {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let (relay, store) = relayed();
    let answers: [Answering; 6] = [
        |_| page_before(NEXT.fetch_add(1, Relaxed) % 3),
        |_| page_before(NEXT.fetch_add(1, Relaxed)),
        |_| listing("<IsTruncated>true</IsTruncated>"),
        |_| listing(&"<Nested>".repeat(100_000)),
        |_| listing("<Contents><Key>one</Key><Size>-1</Size></Contents>"),
        |_| listing("<Contents><Key>&#xD800;&é;&</Key></Contents>"),
    ];
    for (number, make) in answers.into_iter().enumerate() {
        relay.set(Condition::Answering(make));
        assert!(store.list("").is_err_and(|fault| is_failure(&fault)), "{number}");
    }
}

#[test]
fn key_that_is_not_deleted_is_a_fault_despite_the_status() {
    fn result(code: &str) -> Option<Vec<u8>> {
        let error = format!("<Error><Key>one</Key><Code>{code}</Code></Error>");
        Some(answer(200, format!("<DeleteResult>{error}</DeleteResult>")))
    }
    let (relay, store) = relayed();
    relay.set(Condition::Answering(|_| result("AccessDenied")));
    assert!(is_refusal(&store.delete(&["one"]).unwrap_err()));
    relay.set(Condition::Answering(|_| result("NoSuchKey")));
    assert_eq!(store.bucket.delete(&vec!["one".into(); 2001], PATIENCE), Ok(()));
    assert_eq!(relay.take_counts().of("POST"), 1 + 3);
    relay.set_for(2, Condition::Answering(|_| result("InternalError")));
    assert_eq!(store.delete(&["one"]), Ok(()));
    assert_eq!(relay.take_counts().of("POST"), 3);
}

#[test]
fn wrong_region_and_wrong_clock_are_explained() {
    let (relay, store) = relayed();
    relay.set(Condition::Answering(|_| {
        let headers = "Location: /moved\r\nx-amz-bucket-region: eu-west-3\r\nContent-Length: 0";
        Some(format!("HTTP/1.1 301 Moved\r\n{headers}\r\n\r\n").into())
    }));
    assert_all(store.faults(PATIENCE), |fault| fault.to_string().contains("region eu-west-3"));
    assert_eq!(relay.take_counts().requests(), 5);
    relay.set(Condition::Answering(|_| {
        let headers = "Date: Sat, 01 Jan 2000 00:00:00 GMT\r\nContent-Length: 0";
        Some(format!("HTTP/1.1 403 Forbidden\r\n{headers}\r\n\r\n").into())
    }));
    assert_all(store.faults(PATIENCE), |fault| fault.to_string().contains("clock"));
}

#[test]
fn no_fault_repeats_a_credential_or_a_signature() {
    fn echo(status: u16, text: &str) -> Option<Vec<u8>> {
        let parts = ["Code", "Message", "Region"].map(|name| format!("<{name}>{text}</{name}>"));
        Some(answer(status, format!("<Error>{}</Error>", parts.concat())))
    }
    fn parameter<'a>(head: &'a str, name: &str) -> &'a str {
        head.split_once(name).unwrap().1.split(['%', '&', ' ']).next().unwrap()
    }
    let relay = Relay::new(S3::shared().endpoint());
    let mut address = S3Address { endpoint: Some(relay.endpoint().into()), ..Store::new_address() };
    address.credentials.session_token = Some("SessionToken".into());
    let answers: [Answering; 6] = [
        |head| echo(403, head),
        |head| echo(301, parameter(head, "X-Amz-Credential=")),
        |head| echo(400, parameter(head, "X-Amz-Security-Token=")),
        |head| echo(400, parameter(head, "X-Amz-Signature=")),
        |head| Some(head.into()),
        |head| Some(format!("HTTP/1.1 200 OK\r\n{head}").into()),
    ];
    for make in answers {
        relay.set(Condition::Answering(make));
        for text in Store::on_s3(&address).faults(PATIENCE).map(|fault| format!("{fault:?}")) {
            let is_long_number = |word: &str| word.len() >= 32;
            assert!(!text.split(|it: char| !it.is_ascii_hexdigit()).any(is_long_number), "{text}");
            for secret in [&address.credentials.access_key_id, "SessionToken", "X-Amz"] {
                assert!(!text.contains(secret), "{text}");
            }
        }
    }
}
