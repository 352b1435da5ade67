//! The etcd client against real clusters. Each test starts one, so each shows several behaviours.

use std::time::Duration;

use opticache::site::etcd::Operation::{Delete, Get, List, Put};
use opticache::site::etcd::*;

use crate::support::command::PATIENCE;
use crate::support::{Etcd, Scratch, run, wait_until};

/// For a request that is meant to be late, or that is repeated until it succeeds.
pub const BRIEF: Duration = Duration::from_millis(300);
const PREFIX: &str = "opticache/test/";

fn key(name: &str) -> String {
    format!("{PREFIX}{name}")
}

pub fn always(then: Vec<Operation>) -> Transaction {
    Transaction { key: key("never"), modified: 0, then, otherwise: Vec::new() }
}

fn put(name: &str) -> Transaction {
    always(vec![Put(key(name), name.into())])
}

fn event(name: &str, revision: u64, value: Option<&str>) -> Event {
    Event { key: key(name), revision, value: value.map(Vec::from) }
}

fn client(etcd: &Etcd) -> Cluster {
    Cluster::new(&etcd.address()).unwrap()
}

fn client_of(etcd: &Etcd, members: &[usize]) -> Cluster {
    let urls = members.iter().map(|&index| etcd.urls().remove(index)).collect();
    Cluster::new(&Address { urls, ..etcd.address() }).unwrap()
}

#[test]
fn transaction_takes_the_branch_that_its_condition_selects() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 1);
    let cluster = client(&etcd);
    let bytes = Vec::from_iter(0..=255);
    let beside = "opticache/test0".to_owned();
    let creation = Transaction {
        key: key("a"),
        modified: 0,
        then: vec![
            Put(key("a"), bytes.clone()),
            Put(key("é"), vec![]),
            Put(beside.clone(), vec![]),
        ],
        otherwise: vec![Get(key("none")), List(PREFIX.into()), Get(key("a"))],
    };
    let made = cluster.transact(&creation, PATIENCE).unwrap();
    let revision = etcd.revision();
    assert_eq!(made, Outcome { revision, has_succeeded: true, found: vec![] });

    let pair = |name, value| Pair { key: key(name), value, created: revision, modified: revision };
    let (first, second) = (pair("a", bytes), pair("é", vec![]));
    let found = vec![vec![], vec![first.clone(), second], vec![first]];
    let refused = cluster.transact(&creation, PATIENCE);
    assert_eq!(refused, Ok(Outcome { revision, has_succeeded: false, found }));

    let then = vec![Put(key("a"), vec![1]), Delete(key("é")), List(PREFIX.into())];
    let change = Transaction { modified: revision, then, ..creation };
    let changed = Pair { modified: revision + 1, ..pair("a", vec![1]) };
    assert_eq!(cluster.transact(&change, PATIENCE).unwrap().found, [[changed]]);
    assert!(!cluster.transact(&change, PATIENCE).unwrap().has_succeeded);
    assert_eq!(etcd.keys(), [(key("a"), vec![1]), (beside, vec![])].into());
    assert!(etcd.database_bytes() > 0);

    let many = always(vec![Get(key("a")); 129]);
    assert_eq!(cluster.transact(&many, PATIENCE), Err(Fault::TooLarge));
    let long = always(vec![Put(key("a"), vec![0; 1600 << 10])]);
    assert_eq!(cluster.transact(&long, PATIENCE), Err(Fault::TooLarge));
}

#[test]
fn watch_gives_whole_revisions_until_they_are_compacted() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 1);
    let cluster = client(&etcd);
    let first = cluster.transact(&put("a"), PATIENCE).unwrap().revision;
    let mut watch = cluster.watch(PREFIX, first, PATIENCE).unwrap();
    assert_eq!(watch.next_events().unwrap(), [event("a", first, Some("a"))]);

    cluster.transact(&always(vec![Put("opticache/other".into(), vec![])]), PATIENCE).unwrap();
    // A watch outlives the time that a member has to confirm it.
    std::thread::sleep(Duration::from_millis(3200));
    let long = "x".repeat(200_000);
    let changes = vec![Delete(key("a")), Put(key("b"), vec![]), Put(key("c"), long.clone().into())];
    let last = cluster.transact(&always(changes), PATIENCE).unwrap().revision;
    let expected =
        [event("a", last, None), event("b", last, Some("")), event("c", last, Some(&long))];
    assert_eq!(watch.next_events().unwrap(), expected);

    assert_eq!([last, last].map(|it| cluster.compact(it, PATIENCE)), [Ok(()), Ok(())]);
    assert!(matches!(cluster.compact(last + 1, PATIENCE), Err(Fault::Failed(_))));
    let mut behind = cluster.watch(PREFIX, first, PATIENCE).unwrap();
    assert_eq!([(); 2].map(|()| behind.next_events()), [const { Err(Fault::Compacted) }; 2]);

    let idle = cluster.watch(PREFIX, last + 1, BRIEF).and_then(|mut it| it.next_events());
    assert_eq!(idle, Err(Fault::Late));
}

#[test]
fn only_the_right_password_authority_and_prefix_get_in() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 1);
    let faults = |address: Address| {
        let cluster = Cluster::new(&address).unwrap();
        let fault = cluster.transact(&put("a"), PATIENCE).unwrap_err();
        assert_eq!(cluster.watch(PREFIX, 1, PATIENCE).err().as_ref(), Some(&fault));
        fault
    };
    let login = etcd.address().login.map(|it| Login { password: "wrong".into(), ..it });
    assert_eq!(faults(Address { login, ..etcd.address() }), Fault::LoginRefused);
    assert_eq!(faults(Address { login: None, ..etcd.address() }), Fault::LoginRefused);
    let untrusted = faults(Address { authorities: None, ..etcd.address() }).to_string();
    assert!(untrusted.contains("unknown authority; name that in ETCDCTL_CACERT"), "{untrusted}");

    let cluster = client(&etcd);
    let outside = always(vec![Put("elsewhere".into(), vec![])]);
    assert_eq!(cluster.transact(&outside, PATIENCE), Err(Fault::NotPermitted));
    assert_eq!(cluster.watch("", 1, PATIENCE).err(), Some(Fault::NotPermitted));
    assert!(etcd.keys().is_empty());

    for switch in ["disable", "enable"] {
        run(etcd.etcdctl().args(["auth", switch]));
        assert!(cluster.transact(&put(switch), PATIENCE).is_ok(), "{switch}");
    }
}

#[test]
fn client_outlasts_a_killed_leader_a_stopped_member_and_a_restart_of_all() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 3);
    let leader = etcd.leader();
    let members = client(&etcd).members(PATIENCE);
    assert!(members.iter().all(|it| it.problem.is_none()), "{members:?}");
    assert!(members.iter().map(|it| it.is_leader).eq((0..3).map(|index| index == leader)));

    // Each starts at a random member, so some of them start at the one that fails.
    let clients = |members: &[usize]| Vec::from_iter((0..12).map(|_| client_of(&etcd, members)));
    // Early, since a restart replays the latest logins from the log.
    let watcher = client(&etcd);
    watcher.watch(PREFIX, 1, PATIENCE).unwrap();
    let follower = (leader + 1) % 3;
    etcd.stop(follower);
    assert_eq!(client_of(&etcd, &[follower]).transact(&put("a"), BRIEF), Err(Fault::Late));
    for cluster in clients(&[leader, follower]) {
        wait_until("it moves on", || cluster.transact(&put("a"), BRIEF).is_ok());
    }
    etcd.resume(follower);
    etcd.wait_until_healthy();

    let (cluster, leader) = (client(&etcd), etcd.leader());
    let next = cluster.transact(&put("a"), PATIENCE).unwrap().revision + 1;
    let mut watch = client_of(&etcd, &[leader]).watch(&key("none"), next, PATIENCE).unwrap();
    etcd.kill(leader);
    assert!(matches!(watch.next_events(), Err(Fault::Unreachable(_))));
    wait_until("there is a new leader", || cluster.transact(&put("b"), BRIEF).is_ok());
    etcd.wait_until_healthy();
    for cluster in clients(&[leader, (leader + 1) % 3]) {
        cluster.transact(&put("c"), PATIENCE).expect("a refused connection costs no attempt");
    }

    let last = cluster.transact(&put("d"), PATIENCE).unwrap().revision;
    (0..3).for_each(|index| etcd.restart(index));
    etcd.wait_until_healthy();
    let mut watch = watcher.watch(PREFIX, last, PATIENCE).unwrap();
    assert_eq!(watch.next_events().unwrap()[0], event("d", last, Some("d")));
    assert!(cluster.transact(&put("e"), PATIENCE).unwrap().has_succeeded);
}

#[test]
fn member_without_a_leader_ends_its_watches_and_serves_no_stale_read() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 3);
    let leader = etcd.leader();
    let (lonely, rest) = (client_of(&etcd, &[leader]), client_of(&etcd, &[(leader + 1) % 3]));
    let next = lonely.transact(&put("a"), PATIENCE).unwrap().revision + 1;
    let mut watch = lonely.watch(PREFIX, next, PATIENCE).unwrap();
    let read = always(vec![List(PREFIX.into())]);

    etcd.isolate(leader);
    assert!(lonely.transact(&read, BRIEF).is_err());
    wait_until("the others go on", || rest.transact(&put("b"), BRIEF).is_ok());
    assert_eq!(watch.next_events(), Err(Fault::NoLeader));
    assert_eq!(lonely.transact(&read, PATIENCE), Err(Fault::NoLeader));
    assert_eq!(lonely.watch(PREFIX, next, PATIENCE).err(), Some(Fault::NoLeader));
    assert_eq!(lonely.members(PATIENCE)[0].problem, Some(Fault::NoLeader.to_string()));

    etcd.rejoin(leader);
    let sees_both = || lonely.transact(&read, BRIEF).is_ok_and(|it| it.found[0].len() == 2);
    wait_until("it has caught up", sees_both);
}

#[test]
fn cut_gate_holds_up_one_machine_until_it_is_mended() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 1);
    let gate = etcd.gate();
    let cluster = Cluster::new(&Address { urls: gate.urls(), ..etcd.address() }).unwrap();
    cluster.transact(&put("a"), PATIENCE).unwrap();
    assert!(gate.take_bytes() > 0);
    gate.cut();
    assert_eq!(cluster.transact(&put("b"), BRIEF), Err(Fault::Late));
    assert_eq!((gate.take_bytes(), etcd.keys().len()), (0, 1));
    gate.mend();
    cluster.transact(&put("c"), PATIENCE).unwrap();
}
