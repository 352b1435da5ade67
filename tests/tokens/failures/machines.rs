//! Machines that die, stop, are cut off, hang or leave.

use std::os::unix::fs::FileExt;
use std::process::Command;
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;
use nix::unistd::gethostname;
use serde_json::{Value, json};

use super::{assert_at_most, overwrite, read, read_open, timed};
use crate::rig::{Machine, OpenFile, Rig, spawn_apart};
use crate::support::command::holds_within;
use crate::support::{Scratch, wait_until};

const LONGEST_HOLD_UP: Duration = Duration::from_secs(15);
/// No session is removed sooner after its machine fell silent.
const SHORTEST_HOLD_UP: Duration = Duration::from_secs(8);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fault {
    Kill,
    Stop,
    Cut,
    /// It is stopped, and goes on before its network does.
    Suspend,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Reader,
    Writer,
}

/// Every machine here has this one's name.
fn awaited() -> Value {
    json!([gethostname().unwrap().to_string_lossy()])
}

/// `call` must wait for a silent machine, with the status saying so, until it has removed it.
fn assert_is_held_up_briefly(machine: &Machine, call: impl FnOnce() + Send) {
    assert_eq!(machine.tokens()["waiting_for"], json!([]));
    let (was_named, hold_up) = thread::scope(|scope| {
        let calling = spawn_apart(scope, || timed(call).1);
        let is_named = || machine.tokens()["waiting_for"] == awaited();
        (holds_within(SHORTEST_HOLD_UP, is_named), calling.join().unwrap())
    });
    assert_at_most("held up for", hold_up, LONGEST_HOLD_UP);
    assert!(was_named, "the status has not said whom it waits for");
    let tokens = machine.tokens();
    assert!(tokens["removals"] == 1 && tokens["losses"] == 0, "{tokens}");
    assert_eq!(tokens["waiting_for"], json!([]));
}

fn survive(fault: Fault, role: Role) {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 1);
    rig.add_file("folder/file", b"old");
    let (mut victim, other) = (rig.machine(), rig.machine());
    let (own, others) = (victim.join("folder/file"), other.join("folder/file"));
    let open = OpenFile::new(own.clone());
    assert_eq!([read(&own), read_open(&open).unwrap()], ["old", "old"]);
    assert!(!victim.join("folder/added").exists());
    if role == Role::Writer {
        open.with(|file| file.write_all_at(b"own", 0)).unwrap();
        assert!(victim.count("write_tokens") > 0);
    }

    match fault {
        Fault::Kill => victim.signal(Signal::SIGKILL),
        Fault::Stop => victim.signal(Signal::SIGSTOP),
        Fault::Cut => victim.gate.cut(),
        Fault::Suspend => {
            victim.signal(Signal::SIGSTOP);
            victim.gate.cut();
        }
    }
    assert_is_held_up_briefly(&other, || match role {
        Role::Reader => overwrite(&others, "new").unwrap(),
        Role::Writer => assert_eq!(read(&others), "own"),
    });
    overwrite(&others, "new").unwrap();
    std::fs::write(other.join("folder/added"), "").unwrap();

    match fault {
        Fault::Kill => victim.remount(),
        Fault::Stop | Fault::Suspend => victim.signal(Signal::SIGCONT),
        Fault::Cut => assert!(!victim.has_session()),
    }
    if fault != Fault::Kill {
        assert_eq!(read_open(&open).unwrap(), "new");
    }
    assert_eq!(read(&own), "new");
    assert!(victim.join("folder/added").exists());

    victim.gate.mend();
    victim.wait_for_session();
    assert_eq!(victim.count("losses"), u64::from(fault != Fault::Kill));
    overwrite(&own, "one").unwrap();
    assert_eq!(read(&others), "one");
    overwrite(&others, "two").unwrap();
    assert_eq!(read(&own), "two");
    if fault != Fault::Kill {
        assert_eq!(read_open(&open).unwrap(), "two");
    }
}

pub fn killed_reader_holds_a_writer_up_briefly() {
    survive(Fault::Kill, Role::Reader);
}

pub fn killed_writer_holds_a_reader_up_briefly() {
    survive(Fault::Kill, Role::Writer);
}

pub fn stopped_reader_is_removed_and_serves_nothing_old() {
    survive(Fault::Stop, Role::Reader);
}

pub fn stopped_writer_is_removed_and_serves_nothing_old() {
    survive(Fault::Stop, Role::Writer);
}

pub fn cut_off_reader_is_removed_and_serves_nothing_old() {
    survive(Fault::Cut, Role::Reader);
}

pub fn cut_off_writer_is_removed_and_serves_nothing_old() {
    survive(Fault::Cut, Role::Writer);
}

pub fn suspended_writer_is_removed_and_serves_nothing_old() {
    survive(Fault::Suspend, Role::Writer);
}

/// Its daemon is well and reaches the token server, but cannot sync.
pub fn writer_whose_share_hangs_is_removed() {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 1);
    rig.add_file("file", b"old");
    let (victim, other) = (rig.machine(), rig.machine());
    let open = OpenFile::new(victim.join("file"));
    open.with(|file| file.write_all_at(b"own", 0)).unwrap();
    wait_until("the write has arrived", || read(&rig.backing.join("file")) == "own");
    victim.sshfs.stop_server();
    assert_is_held_up_briefly(&other, || assert_eq!(read(&other.join("file")), "own"));
    let ((), time) = timed(|| overwrite(&other.join("file"), "new").unwrap());
    assert_at_most("the next write took", time, SHORTEST_HOLD_UP);
    assert!(!victim.has_session());
}

#[test]
fn clean_unmount_holds_nobody_up() {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 1);
    rig.add_file("file", b"old");
    let (mut leaver, other) = (rig.machine(), rig.machine());
    overwrite(&leaver.join("file"), "own").unwrap();
    assert!(leaver.count("write_tokens") > 0);
    let ((), time) = timed(|| {
        leaver.unmount();
        assert_eq!(read(&other.join("file")), "own");
        overwrite(&other.join("file"), "new").unwrap();
    });
    assert_at_most("unmounting and going on took", time, SHORTEST_HOLD_UP);
    assert_eq!([other.count("removals"), other.count("mounts")], [0, 1]);
}

#[test]
fn writer_that_is_killed_while_it_waits_never_writes() {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 1);
    rig.add_file("file", b"old");
    let (slow, machine) = (rig.machine(), rig.machine());
    slow.signal(Signal::SIGSTOP);
    let mut command = Command::new("sh");
    command.args(["-c", "printf bad 1<>\"$0\""]).arg(machine.join("file"));
    let mut writer = command.spawn().unwrap();
    wait_until("it waits", || machine.tokens()["waiting_for"] == awaited());
    writer.kill().and_then(|()| writer.wait()).unwrap();
    assert_eq!(machine.count("removals"), 0, "it has ended only with its wait");

    slow.signal(Signal::SIGCONT);
    overwrite(&machine.join("file"), "n").unwrap();
    assert_eq!(read(&slow.join("file")), "nld");
    assert_eq!(read(&rig.backing.join("file")), "nld");
}
