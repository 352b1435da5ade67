//! Which of an S3 server's failures are repeated, which are no failure, and what is told of them.

use std::time::Duration;

use opticache::site::bucket::{Fault, Put, S3Address};

use crate::machines::disc;
use crate::stores::Store;
use crate::support::command::PATIENCE;
use crate::support::relay::{answer, s3_error};
use crate::support::site::Site;
use crate::support::*;

const ATTEMPTS: u64 = 4;

fn relayed() -> (Store, Relay) {
    let relay = Relay::new(S3::shared().endpoint());
    let address = S3Address { endpoint: Some(relay.endpoint().into()), ..Store::new_address() };
    (Store::on_s3(&address).with_header(), relay)
}

/// The value of a parameter in a request's URL.
fn parameter<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    head.split_once(&format!("{name}="))?.1.split(['&', ' ']).next()
}

/// An error that repeats the request wherever a server could.
fn echo(head: &str) -> Option<Vec<u8>> {
    let id = parameter(head, "X-Amz-Credential")?.split('%').next()?;
    let signature = parameter(head, "X-Amz-Signature")?;
    let parts = format!("<Code>{id}</Code><Region>{signature}</Region><Message>{head}</Message>");
    Some(answer(301, format!("<Error>{parts}</Error>")))
}

#[track_caller]
fn assert_discreet(text: &str) {
    let credentials = Store::new_address().credentials;
    for secret in [&*credentials.access_key_id, &credentials.secret_access_key, "X-Amz-"] {
        assert!(!text.contains(secret), "{text}");
    }
    let mut numbers = text.split(|it: char| !it.is_ascii_hexdigit());
    assert!(numbers.all(|digits| digits.len() < 64), "a signature in {text}");
}

#[track_caller]
fn assert_all(faults: impl IntoIterator<Item = Fault>, is_right: impl Fn(&Fault) -> bool) {
    for (index, fault) in faults.into_iter().enumerate() {
        assert!(is_right(&fault), "operation {index}: {fault:?}");
        assert_discreet(&format!("{fault} {fault:?}"));
    }
}

fn is_refused(fault: &Fault) -> bool {
    matches!(fault, Fault::Refused(_))
}

fn is_failed(fault: &Fault) -> bool {
    matches!(fault, Fault::Failed(_))
}

#[test]
fn missing_bucket_is_not_taken_for_an_empty_one() {
    let address = S3Address { bucket: "opticache-missing".into(), ..Store::new_address() };
    assert_all(Store::on_s3(&address).faults(PATIENCE), is_refused);
}

#[test]
fn denied_object_is_missing_only_if_the_listing_lacks_it() {
    let (store, relay) = relayed();
    store.put("data/one.1", b"1").unwrap();
    relay.set(Condition::Answering(|head| {
        parameter(head, "list-type").is_none().then(|| s3_error(403, "AccessDenied"))
    }));
    assert_eq!(store.get("data/one"), Ok(None));
    assert_all([store.get("data/one.1").unwrap_err()], is_refused);
}

#[test]
fn only_passing_failures_are_repeated() {
    let (store, relay) = relayed();
    let outcome = |condition| {
        relay.set_for(1, condition);
        relay.take_counts();
        (store.put("one", b"1").is_ok(), relay.counts().requests())
    };
    for status in (300..=308).chain(400..=431).chain(500..=511).filter(|status| *status != 304) {
        let is_passing = [429, 500, 502, 503, 504].contains(&status);
        let expected = if is_passing { (true, 2) } else { (false, 1) };
        assert_eq!(outcome(Condition::Status(status)), expected, "{status}");
    }
    for condition in [
        Condition::Answering(|_| Some(s3_error(400, "RequestTimeout"))),
        Condition::Answering(|_| Some(s3_error(409, "ConditionalRequestConflict"))),
        Condition::Answering(|_| Some(s3_error(409, "OperationAborted"))),
    ] {
        assert_eq!(outcome(condition), (true, 2));
    }
    relay.set(Condition::Status(503));
    relay.take_counts();
    assert!(store.get("one").is_err());
    assert_eq!(relay.counts().requests(), ATTEMPTS);
}

#[test]
fn creator_that_seaweedfs_keeps_waiting_sees_that_it_has_lost() {
    let (store, relay) = relayed();
    relay.set(Condition::Answering(|head| {
        let found = b"HTTP/1.1 200 OK\r\nServer: SeaweedFS\r\nContent-Length: 1\r\n\r\n1";
        Some(if head.starts_with("GET") { found.into() } else { Vec::new() })
    }));
    store.get("one").unwrap();
    assert_eq!(store.bucket.put("one", b"2", Put::Create, PATIENCE), Ok(false));
    assert_eq!(
        store.bucket.put("one", b"1", Put::Create, Duration::from_secs(1)),
        Err(Fault::Late)
    );
}

#[test]
fn deletion_heeds_the_error_of_each_key() {
    fn result(codes: &[&str]) -> Option<Vec<u8>> {
        let errors = codes.iter().map(|code| format!("<Error><Code>{code}</Code></Error>"));
        Some(answer(200, format!("<DeleteResult>{}</DeleteResult>", String::from_iter(errors))))
    }
    let (store, relay) = relayed();
    store.put("data/one", b"1").unwrap();
    relay.set(Condition::Answering(|_| result(&["NoSuchKey"])));
    assert_eq!(store.delete(&["data/none"]), Ok(()));
    relay.set(Condition::Answering(|_| result(&["NoSuchKey", "AccessDenied"])));
    assert_all([store.delete(&["data/none", "data/one"]).unwrap_err()], is_refused);
    relay.set_for(ATTEMPTS + 1, Condition::Answering(|_| result(&["NoSuchKey", "InternalError"])));
    assert_all([store.delete(&["data/one"]).unwrap_err()], is_failed);
    assert_eq!(store.delete(&["data/one"]), Ok(()));
    assert_eq!(store.get("data/one"), Ok(None));
}

#[test]
fn fullest_log_holds_no_credentials() {
    let (scratch, relay) = (Scratch::new(), Relay::new(S3::shared().endpoint()));
    let site = Site::by_way_of(&scratch, (S3::shared(), relay.endpoint()), "1G");
    let ((_tree, drive), machine) = (disc(&scratch, "DISC", 1), site.machine());
    let mut command = machine.mount_command(drive.path());
    command.env("OPTICACHE_LOG", "trace,ureq=trace,ureq_proto=trace");
    let mount = Mount::start(command, &machine.point);
    mount.publish("film.bin");
    relay.set(Condition::Answering(echo));
    opticache().args(["warm", "--publish"]).arg(&mount.point).output().unwrap();
    wait_until("the refusal is logged", || mount.log().contains("HTTP 301"));
    assert_discreet(&format!("{}{}", mount.log(), mount.status()));
}
