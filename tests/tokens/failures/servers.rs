//! Token servers that die, restart or stay away.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::{assert_at_most, overwrite, read, read_open, timed};
use crate::rig::{Machine, OpenFile, Rig, SHARE_NAME, spawn_apart};
use crate::support::command::holds_within;
use crate::support::{Scratch, shell, wait_until};

const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// A session that is not renewed for this long is over.
const BEYOND_SILENCE: Duration = Duration::from_secs(14);

/// What stays the same while a machine keeps its tokens.
fn holdings(machine: &Machine) -> [Value; 4] {
    let tokens = machine.tokens();
    ["is_held", "write_tokens", "grants", "losses"].map(|name| tokens[name].clone())
}

pub fn killing_the_leader_loses_no_token_and_fails_no_call() {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 3);
    ["kept/file", "passed/file"].iter().for_each(|name| rig.add_file(name, b"0"));
    let [holder, passers @ ..] = &[(); 3].map(|()| rig.machine());
    // Each of its writes needs a new token.
    let play = |round: usize| {
        let (text, kept) = (round.to_string(), holder.join("kept/file"));
        let [writer, reader] = [0, 1].map(|it| passers[(round + it) % 2].join("passed/file"));
        let ((), pause) = timed(|| overwrite(&writer, &text).unwrap());
        overwrite(&kept, &text).unwrap();
        assert_eq!([read(&reader), read(&kept)], [&*text, &*text]);
        pause
    };
    (0..4).for_each(|round| _ = play(round));
    let (held, grants) = (holdings(holder), passers[0].count("grants"));
    assert!(holder.count("write_tokens") > 0);

    rig.etcd.kill(rig.etcd.leader());
    let start = Instant::now();
    let rounds = (4..).take_while(|_| start.elapsed() < BEYOND_SILENCE);
    let pauses = rounds.map(play).inspect(|_| sleep(Duration::from_millis(200)));
    assert_at_most("a write paused for", pauses.max().unwrap(), LONGEST_PAUSE);
    assert_eq!(holdings(holder), held);
    assert!(passers[0].count("grants") > grants);
    for machine in passers.iter().chain([holder]) {
        assert_eq!(["losses", "removals", "failed_writes"].map(|it| machine.count(it)), [0; 3]);
    }
}

pub fn tokens_outlive_a_restart_of_all_members() {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 3);
    rig.add_file("file", b"old");
    let (holder, other) = (rig.machine(), rig.machine());
    for (downtime, text) in [(Duration::ZERO, "one"), (BEYOND_SILENCE, "two")] {
        overwrite(&holder.join("file"), "own").unwrap();
        let held = holdings(&holder);
        assert!(holder.count("write_tokens") > 0);
        (0..3).for_each(|member| rig.etcd.kill(member));
        sleep(downtime);
        assert_eq!(holder.has_session(), downtime.is_zero());
        (0..3).for_each(|member| rig.etcd.restart(member));
        rig.etcd.wait_until_healthy();
        [&holder, &other].into_iter().for_each(Machine::wait_for_session);
        overwrite(&holder.join("file"), text).unwrap();
        assert_eq!(holdings(&holder), held, "after {downtime:?}");

        let recalls = holder.count("recalls");
        assert_eq!(read(&other.join("file")), text);
        assert!(holder.count("recalls") > recalls);
        assert_eq!([other.count("losses"), other.count("removals")], [0, 0]);
    }
}

type Change = fn(&Path) -> io::Result<()>;

/// Each gets a folder of its own, since the kernel lets one call at a time change a folder.
const CHANGES: [(&str, Change); 7] = [
    ("write", |file| overwrite(file, "new")),
    ("truncate", |file| fs::File::create(file).map(drop)),
    ("chmod", |file| fs::set_permissions(file, Permissions::from_mode(0o600))),
    ("create", |file| fs::write(file.with_file_name("new"), "new")),
    ("mkdir", |file| fs::create_dir(file.with_file_name("new"))),
    ("rename", |file| fs::rename(file, file.with_file_name("new"))),
    ("remove", |file| fs::remove_file(file)),
];

pub fn without_a_server_reads_go_on_and_writes_fail_with_a_reason() {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 1);
    CHANGES.iter().for_each(|(name, _)| rig.add_file(&format!("{name}/file"), b"old"));
    rig.add_file("file", b"old");
    let machine = rig.machine();
    let (path, open) = (machine.join("file"), OpenFile::read_only(machine.join("file")));
    assert_eq!([read(&path), read_open(&open).unwrap()], ["old", "old"]);
    assert!(!machine.join("added").exists());

    rig.etcd.kill(0);
    let late = rig.machine_calling_the_share(SHARE_NAME);
    assert!(!late.has_session());
    assert_eq!(read(&late.join("file")), "old");
    wait_until("the session lapses", || {
        assert_eq!(read(&path), "old");
        !machine.has_session()
    });
    overwrite(&rig.backing.join("file"), "new").unwrap();
    fs::write(rig.backing.join("added"), "").unwrap();
    let is_seen = || {
        [read_open(&open).unwrap(), read(&path), read(&late.join("file"))] == ["new"; 3]
            && machine.join("added").exists()
    };
    // Under a token it would take 45 s.
    assert!(holds_within(Duration::from_secs(10), is_seen), "the share's changes are not seen");

    let state = || shell(&rig.backing, "find . -printf '%p %m %s %T@\n' | sort; cat */file");
    let before = state();
    thread::scope(|scope| {
        for (name, change) in CHANGES {
            let path = machine.join(name).join("file");
            spawn_apart(scope, move || {
                let (outcome, time) = timed(|| change(&path));
                assert_eq!(
                    outcome.map_err(|it| it.raw_os_error()),
                    Err(Some(libc::ENOLCK)),
                    "{name}"
                );
                assert!((19..30).contains(&time.as_secs()), "{name} has waited for {time:?}");
            });
        }
        sleep(Duration::from_secs(1));
        let ((), time) = timed(|| assert_eq!(read(&path), "new"));
        assert_at_most("a read beside waiting writes took", time, LONGEST_PAUSE);
    });
    let (tokens, log) = (machine.tokens(), machine.mount().log());
    assert_eq!(tokens["failed_writes"], CHANGES.len());
    let problem = tokens["problem"].as_str().unwrap();
    assert!(problem.contains("writes fail") && problem.contains("cannot be reached"), "{problem}");
    assert!(log.contains("a write has failed for want of a token: no tokens"), "{log}");

    rig.etcd.restart(0);
    [&machine, &late].into_iter().for_each(Machine::wait_for_session);
    assert!(machine.tokens()["problem"].is_null());
    assert_eq!(state(), before);
    overwrite(&late.join("file"), "end").unwrap();
    assert_eq!([read(&path), read_open(&open).unwrap()], ["end", "end"]);
}
