//! The etcd client against answers that a real cluster gives rarely, or never.

use std::net::{Ipv4Addr, TcpListener};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use opticache::site::etcd::{Address, Cluster, Fault, Login, Operation};

use crate::etcd::{BRIEF, always};
use crate::support::command::PATIENCE;
use crate::support::relay::answer;
use crate::support::{Condition, Relay, wait_until};

const EMPTY_OUTCOME: &str = r#"{"header":{"revision":"7"},"succeeded":true}"#;
const LOGIN: &str = r#"{"token":"fresh"}"#;

/// Given the head of a request.
type Answers = fn(&str) -> Option<Vec<u8>>;

/// A relay that answers in the place of a server that never does.
struct Mock {
    relay: Relay,
    cluster: Cluster,
    _server: TcpListener,
}

impl Mock {
    fn new(answers: Answers) -> Self {
        let server = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let relay = Relay::new(&format!("http://{}", server.local_addr().unwrap()));
        relay.set(Condition::Answering(answers));
        let login = Some(Login { user: "user".into(), password: "SECRET".into() });
        let address = Address { urls: vec![relay.endpoint().into()], login, authorities: None };
        Self { relay, cluster: Cluster::new(&address).unwrap(), _server: server }
    }
}

/// Any login succeeds, and all else gets this.
fn after_login(head: &str, status: u16, body: &str) -> Option<Vec<u8>> {
    Some(if head.contains("authenticate") { answer(200, LOGIN) } else { answer(status, body) })
}

#[test]
fn rubbish_is_a_fault_that_quotes_none_of_it() {
    let rubbish: [Answers; 10] = [
        |_| Some(b"SECRET\r\n\r\n".to_vec()),
        |_| Some(answer(200, r#"{"token":"SECRET\n"}"#)),
        |head| after_login(head, 200, "SECRET"),
        |head| after_login(head, 200, "{}"),
        |head| after_login(head, 200, r#"{"header":{"revision":"-1"}}"#),
        // It lacks the answer to the read.
        |head| after_login(head, 200, EMPTY_OUTCOME),
        |head| after_login(head, 200, &"[".repeat(100_000)),
        |head| after_login(head, 307, "SECRET"),
        |head| after_login(head, 500, r#"{"message":"SECRET"}"#),
        |head| after_login(head, 500, &"SECRET".repeat(100_000)),
    ];
    for (index, answers) in rubbish.into_iter().enumerate() {
        let mock = Mock::new(answers);
        let read = mock.cluster.transact(&always(vec![Operation::Get("a".into())]), PATIENCE);
        for fault in [read.err(), mock.cluster.watch("a", 1, PATIENCE).err()] {
            assert!(
                matches!(&fault, Some(Fault::Failed(it)) if !it.contains("SECRET")),
                "{index}: {fault:?}"
            );
        }
    }
}

#[test]
fn login_that_always_lapses_is_not_repeated_for_ever() {
    let old = |head: &str| after_login(head, 400, r#"{"message":"revision of auth store is old"}"#);
    let mock = Mock::new(old);
    assert_eq!(mock.cluster.transact(&always(vec![]), PATIENCE), Err(Fault::LoginRefused));
    assert_eq!(mock.relay.counts().requests(), 6);
}

#[test]
fn login_that_is_slower_than_any_request_still_succeeds() {
    let mock = Mock::new(|head| {
        if head.contains("authenticate") {
            std::thread::sleep(BRIEF * 3);
        }
        after_login(head, 200, EMPTY_OUTCOME)
    });
    wait_until("the login is done", || mock.cluster.transact(&always(vec![]), BRIEF).is_ok());
}

#[test]
fn login_that_a_new_cluster_never_answers_is_given_up() {
    static LOGINS: AtomicUsize = AtomicUsize::new(0);
    let mock = Mock::new(|head| match head {
        _ if head.contains("authenticate") && LOGINS.fetch_add(1, Relaxed) == 0 => {
            Some(answer(200, r#"{"token":"stale"}"#))
        }
        _ if head.contains("stale") => None,
        _ => after_login(head, 200, EMPTY_OUTCOME),
    });
    wait_until("it logs in again", || mock.cluster.transact(&always(vec![]), BRIEF).is_ok());
}

#[test]
fn member_that_keeps_its_status_for_root_has_no_problem() {
    let mock = Mock::new(|head| match head.contains("status") {
        true => Some(answer(403, r#"{"message":"etcdserver: permission denied"}"#)),
        false => after_login(head, 200, r#"{"header":{"cluster_id":"1"}}"#),
    });
    assert_eq!(mock.cluster.members(PATIENCE)[0].problem, None);
}

#[test]
fn full_cluster_says_so() {
    let mock = Mock::new(|head| match head.contains("status") {
        true => Some(answer(200, r#"{"header":{},"errors":["memberID:1 alarm:NOSPACE "]}"#)),
        false => {
            after_login(head, 429, r#"{"message":"etcdserver: mvcc: database space exceeded"}"#)
        }
    });
    assert_eq!(mock.cluster.transact(&always(vec![]), PATIENCE), Err(Fault::OutOfSpace));
    assert_eq!(mock.cluster.members(PATIENCE)[0].problem, Some(Fault::OutOfSpace.to_string()));
}
