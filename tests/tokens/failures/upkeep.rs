//! What is seen to with no administrator: writers that bypass the mounts, and etcd's history and keys.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{ptr, thread};

use opticache::site::etcd::{Cluster, Operation, Transaction};

use super::{assert_at_most, overwrite, read, read_open};
use crate::rig::{Machine, OpenFile, Rig, SHARE_NAME};
use crate::support::Scratch;
use crate::support::command::{PATIENCE, run, says, wait_until};

const LONGEST_IGNORANCE: Duration = Duration::from_secs(60);
/// The second multiple of 1000, at which the history up to the first is dropped.
const FIRST_COMPACTION: u64 = 2000;

/// Whether a change shows on the mount.
type Sign<'a> = Box<dyn Fn() -> bool + 'a>;

/// The address of a file's first byte.
struct Mapping(usize);

#[allow(unsafe_code)]
impl Mapping {
    fn of(file: &File) -> Self {
        let (access, descriptor) = (libc::PROT_READ, file.as_raw_fd());
        // SAFETY: the kernel chooses the address, so nothing is mapped over.
        let at = unsafe { libc::mmap(ptr::null_mut(), 1, access, libc::MAP_SHARED, descriptor, 0) };
        assert_ne!(at, libc::MAP_FAILED);
        Self(at as usize)
    }

    fn byte(&self) -> u8 {
        // SAFETY: it is mapped until the drop, and the file is never empty.
        unsafe { ptr::read_volatile(self.0 as *const u8) }
    }
}

#[allow(unsafe_code)]
impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: no reference into it exists.
        unsafe { libc::munmap(self.0 as *mut _, 1) };
    }
}

pub fn bypassing_writer_is_noticed_within_a_minute() {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 1);
    // Apart, so that noticing one change does not give another away.
    for folder in ["path", "open", "mapped", "added", "listed", "removed"] {
        rig.add_file(&format!("{folder}/file"), b"old");
    }
    let machine = rig.machine();
    let open = OpenFile::read_only(machine.join("open/file"));
    let mapping = OpenFile::read_only(machine.join("mapped/file")).with(Mapping::of);
    let mut signs: Vec<(&str, Sign)> = vec![
        ("an overwrite by path", Box::new(|| read(&machine.join("path/file")) == "new")),
        ("an overwrite through a descriptor", Box::new(|| read_open(&open).unwrap() == "new")),
        ("an overwrite through a mapping", Box::new(|| mapping.byte() == b'n')),
        ("a new name", Box::new(|| machine.join("added/new").exists())),
        ("a new entry", Box::new(|| fs::read_dir(machine.join("listed")).unwrap().count() == 2)),
        ("a removal", Box::new(|| !machine.join("removed/file").exists())),
    ];
    assert!(signs.iter().all(|(_, is_noticed)| !is_noticed()));

    let start = Instant::now();
    for name in ["path/file", "open/file", "mapped/file"] {
        overwrite(&rig.backing.join(name), "new").unwrap();
    }
    for name in ["added/new", "listed/new"] {
        fs::write(rig.backing.join(name), "").unwrap();
    }
    fs::remove_file(rig.backing.join("removed/file")).unwrap();
    while !signs.is_empty() {
        for (what, _) in signs.extract_if(.., |(_, is_noticed)| is_noticed()) {
            assert_at_most(
                &format!("{what} was noticed after"),
                start.elapsed(),
                LONGEST_IGNORANCE,
            );
        }
        let left = Vec::from_iter(signs.iter().map(|(what, _)| what));
        assert!(start.elapsed() <= LONGEST_IGNORANCE, "not noticed: {left:?}");
        thread::sleep(Duration::from_millis(250));
    }
    assert!(machine.has_session() && machine.count("losses") == 0);
}

/// Much faster than by handing tokens over.
fn pass_revisions(rig: &Rig, count: u64) {
    const WRITERS: u64 = 10;
    let write = || {
        let (cluster, key) = (Cluster::new(&rig.etcd.address()).unwrap(), "opticache/filler");
        let put = vec![Operation::Put(key.into(), Vec::new())];
        let put = Transaction { key: key.into(), modified: 0, then: put.clone(), otherwise: put };
        (0..count / WRITERS).for_each(|_| _ = cluster.transact(&put, PATIENCE).unwrap());
    };
    thread::scope(|scope| (0..WRITERS).for_each(|_| _ = scope.spawn(write)));
    run(rig.etcd.etcdctl().args(["del", "opticache/filler"]));
}

#[test]
fn etcd_keeps_no_old_history_no_session_that_has_left_and_no_name() {
    let scratch = Scratch::new();
    let rig = Rig::new(&scratch, 1);
    let name = "secret-folder/secret-file";
    rig.add_file(name, b"0");
    pass_revisions(&rig, FIRST_COMPACTION - 100);
    let mut machines = [(); 2].map(|()| rig.machine());
    let has_early_revision =
        || rig.etcd.etcdctl().args(["get", "any", "--rev=2"]).output().unwrap().status.success();
    assert!(has_early_revision());
    while rig.etcd.revision() < FIRST_COMPACTION {
        for machine in machines.iter().cycle().take(10) {
            overwrite(&machine.join(name), "1").unwrap();
        }
    }
    wait_until("the history is compacted", || !has_early_revision());
    says(rig.etcd.etcdctl().args(["get", "any", "--rev=999"]), 1, "compacted");
    overwrite(&machines[0].join(name), "2").unwrap();
    assert_eq!(read(&machines[1].join(name)), "2");

    assert!(rig.etcd.keys().len() > machines.len());
    machines.iter_mut().for_each(Machine::unmount);
    // The share's one empty key marks its latest event.
    let keys = Vec::from_iter(rig.etcd.keys());
    let is_marker = |(key, value): &(String, Vec<u8>)| key.ends_with("/latest") && value.is_empty();
    assert!(keys.len() <= 1 && keys.iter().all(is_marker), "{keys:?}");

    // Its log holds every key and value that was ever written.
    let is_stored = |text: &str| {
        let mut grep = Command::new("grep");
        grep.args(["-rqF", "--include=*.wal", "--include=db", text]).arg(scratch.root());
        grep.status().unwrap().success()
    };
    assert_eq!(["/beats/", "secret-f", SHARE_NAME].map(is_stored), [true, false, false]);
}
