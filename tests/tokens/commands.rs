//! `site create --tokens`, the tickets that come of it, and `site status`.

use std::fs;
use std::process::Command;

use opticache::site::{self, Digest, Grant, Holding, Record, Ticket, TicketProblem};
use serde_json::{Value, json};

use crate::support::command::says;
use crate::support::etcd::{PASSWORD, USER};
use crate::support::site::Site;
use crate::support::*;

fn create(scratch: &Scratch, urls: &[String]) -> Command {
    let mut command = opticache();
    command.current_dir(scratch.root()).args(["site", "create", "ticket", "--store", "store"]);
    command.envs(["ETCDCTL_USER", "ETCDCTL_PASSWORD", "ETCDCTL_CACERT"].map(|name| (name, "")));
    command.args(["--tokens", &urls.join(",")]);
    command
}

#[track_caller]
fn is_refused(scratch: &Scratch, command: &mut Command, code: i32, words: &str) {
    let said = says(command, code, words);
    assert!(!said.contains("SECRET") && !said.contains(PASSWORD), "{said}");
    assert!(!scratch.path("ticket").exists() && !scratch.path("store").exists());
}

fn json_of(site: &Site) -> Value {
    serde_json::from_slice(&fs::read(&site.ticket).unwrap()).unwrap()
}

fn list_medium(site: &Site, label: &str, is_share: bool) {
    let (site, digest) = (site::Site::open(&site.ticket).unwrap(), Digest::of(&[label.as_bytes()]));
    let key = site.ticket.grant.key_by_digest(digest).unwrap();
    let record = Record {
        digest,
        label: label.into(),
        format: "udf".into(),
        publisher: "den".into(),
        is_share,
        size_bytes: MIB,
        content_bytes: 0,
        recipe: Vec::new(),
        tracks: Vec::new(),
    };
    Holding { site, key }.put_record(&record).unwrap();
}

#[test]
fn bad_urls_and_logins_are_refused_without_being_repeated() {
    let scratch = Scratch::new();
    // A server that the command must not get as far as asking.
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let host = server.local_addr().unwrap();
    for (urls, words) in [
        (String::new(), "server 1 must be such as"),
        (format!("{host}"), "must be such as"),
        (format!("http://{host},"), "server 2 must be such as"),
        (format!("http://user:SECRET@{host}"), "ETCDCTL_USER"),
        (format!("http://user:SECRET,SECRET@{host}"), "must be such as"),
        (format!("http://{host}/?SECRET"), "must end after its port"),
        (format!("http://{host},http://{host}/"), "given twice"),
        (format!("http://{host},https://{host}"), "mixes http and https"),
    ] {
        is_refused(&scratch, &mut create(&scratch, &[urls]), 2, words);
    }
    let sound = || create(&scratch, &[format!("http://{host}")]);
    is_refused(&scratch, sound().env("ETCDCTL_USER", "SECRET"), 2, "NAME:PASSWORD");
    is_refused(&scratch, sound().env("ETCDCTL_PASSWORD", "SECRET"), 2, "NAME:PASSWORD");
    is_refused(&scratch, sound().env("ETCDCTL_CACERT", "absent"), 2, "ETCDCTL_CACERT names");
}

#[test]
fn create_makes_nothing_unless_it_can_write_to_one_cluster() {
    let scratch = Scratch::new();
    let [etcd, other] = [(); 2].map(|()| Etcd::start(&scratch, 1));
    let command = |urls: &[String]| {
        let mut command = create(&scratch, urls);
        command.envs(etcd.environment());
        command
    };
    let sound = || command(&etcd.urls());
    is_refused(&scratch, sound().env("ETCDCTL_USER", "machine:SECRET"), 1, "refuses the login");
    is_refused(&scratch, sound().env("ETCDCTL_USER", ""), 1, "refuses the login");
    is_refused(&scratch, sound().env("ETCDCTL_CACERT", ""), 1, "unknown authority");

    let bundle = scratch.path("both.pem");
    fs::write(&bundle, [&etcd, &other].map(|it| it.address().authorities.unwrap()).concat())
        .unwrap();
    let both = [etcd.urls(), other.urls()].concat();
    is_refused(&scratch, command(&both).env("ETCDCTL_CACERT", bundle), 1, "different clusters");
    other.kill(0);
    is_refused(&scratch, &mut command(&other.urls()), 1, "cannot be reached");

    run(etcd.etcdctl().args("role grant-permission opticache --prefix read opticache/".split(' ')));
    is_refused(&scratch, &mut sound(), 1, "does not permit");

    run(etcd.etcdctl().args(["auth", "disable"]));
    let said = says(&mut command(&both), 0, "made a site");
    for warning in ["no password", "fewer than three", &format!("warning: {}", both[1])] {
        assert!(said.contains(warning), "{said}");
    }
}

#[test]
fn status_shows_each_member() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 3);
    let (urls, before) = (etcd.urls(), etcd.revision());
    let mut command = create(&scratch, &urls);
    command.envs(etcd.environment()).env("ETCDCTL_USER", USER).env("ETCDCTL_PASSWORD", PASSWORD);
    let said = says(&mut command, 0, &urls.join(", "));
    assert!(!said.contains("warning") && !said.contains(PASSWORD), "{said}");
    assert_eq!((etcd.revision(), etcd.keys().len()), (before + 2, 0));

    let leader = etcd.leader();
    let (follower, dead) = ((leader + 1) % 3, (leader + 2) % 3);
    etcd.kill(dead);
    let status = |flags: &[&str]| {
        run(opticache().args(["site", "status"]).arg(scratch.path("ticket")).args(flags))
    };
    let text = status(&[]);
    for (index, state) in
        [(leader, "leader"), (follower, "follows"), (dead, "the token server cannot")]
    {
        assert!(text.contains(&format!("  tokens     {}: {state}", urls[index])), "{text}");
    }
    let tokens = serde_json::from_str::<Value>(&status(&["--json"])).unwrap()["tokens"].take();
    assert_eq!(tokens[leader], json!({ "url": urls[leader], "is_leader": true, "problem": null }));
    assert!(tokens[dead]["problem"].is_string());
}

#[test]
fn tickets_keep_the_tokens_where_they_open_a_share() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 1);
    let site = Site::with_tokens(&scratch, &etcd, "1G");
    let whole = json_of(&site);
    assert_eq!(whole["opticache_ticket"], 2);
    let Ticket { grant: Grant::Site(key), tokens: Some(tokens), .. } =
        Ticket::load(&site.ticket).unwrap()
    else {
        panic!("it lacks the site's key or the tokens");
    };
    assert_ne!(tokens.key.site_id(), key.site_id());
    assert_eq!(tokens.prefix(), format!("opticache/{}/", hex::encode(key.token_key().site_id().0)));
    assert_eq!(json_of(&site.narrowed(&["--read-only"]))["tokens"], whole["tokens"]);
    let gate = etcd.gate();
    says(opticache().args(["site", "status"]).arg(&site.through(&gate).ticket), 0, ": leader");
    assert!(gate.take_bytes() > 0);

    list_medium(&site, "DISC", false);
    list_medium(&site, "SHARE", true);
    let for_disc = json_of(&site.narrowed(&["--disc", "DISC"]));
    assert_eq!((&for_disc["opticache_ticket"], for_disc.get("tokens")), (&json!(1), None));
    let for_both = json_of(&site.narrowed(&["--disc", "DISC", "--disc", "SHARE"]));
    assert_eq!(for_both["tokens"], whole["tokens"]);

    let damages: [fn(&mut Value); 3] = [
        |ticket| ticket["tokens"]["key"] = "00".repeat(32).into(),
        |ticket| ticket["tokens"] = Value::Null,
        |ticket| ticket["token_check"] = Value::Null,
    ];
    for (ticket, damage) in
        [&whole, &for_both].into_iter().flat_map(|it| damages.map(|damage| (it, damage)))
    {
        let mut ticket = ticket.clone();
        assert!(Ticket::decode(ticket.to_string().as_bytes()).is_ok());
        damage(&mut ticket);
        assert!(matches!(
            Ticket::decode(ticket.to_string().as_bytes()),
            Err(TicketProblem::WrongKey)
        ));
    }
}

#[test]
fn status_of_a_mount_has_its_released_fields() {
    let scratch = Scratch::new();
    let etcd = Etcd::start(&scratch, 1);
    let site = Site::with_tokens(&scratch, &etcd, "1G");
    let mount = site.machine().flags(&["--share", "office"]).mount(&scratch.directory("share"));
    std::fs::write(mount.join("file"), "text").unwrap();
    let expected = serde_json::json!({
        "is_held": true, "mounts": 1, "write_tokens": 1, "grants": 1, "recalls": 0, "removals": 0,
        "losses": 0, "failed_writes": 0, "waiting_for": [], "problem": null,
    });
    assert_eq!(mount.status()["site"]["tokens"], expected);
    let text = run(opticache().arg("status").arg(&mount.point));
    assert!(text.contains("tokens   coherent among 1 mount; 1 write token, 0 recalls\n"), "{text}");
    mount.unmount();
}
