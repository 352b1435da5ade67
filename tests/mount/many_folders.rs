//! Folders that were only listed do not stay in memory, and those in use do not go.

use std::fs;
use std::process::{Command, Stdio};

use crate::fixture::*;
use crate::support::scratch::layers;
use crate::support::tree::names;
use crate::support::*;

const BRANCHES: usize = 300;
const LEAVES: usize = 500;

/// The source is a tmpfs, which is quick to fill and to remove.
fn mount_many_folders(scratch: &Scratch) -> (Mount, KernelMount) {
    let source = KernelMount::tmpfs(64 * MIB, &scratch.directory("source"));
    for branch in 0..BRANCHES {
        for leaf in 0..LEAVES {
            fs::create_dir_all(source.point.join(format!("{branch}/{leaf}"))).unwrap();
        }
    }
    (Mounter::new(scratch).size("16M").flags(&["--ram", "8M"]).mount(&source.point), source)
}

fn list_all(mount: &Mount) {
    for branch in 0..BRANCHES {
        assert_eq!(names(&mount.join(branch.to_string())).len(), LEAVES);
    }
}

#[test]
fn memory_does_not_grow_with_the_folders_listed() {
    let scratch = Scratch::new();
    let (mount, _source) = mount_many_folders(&scratch);
    list_all(&mount);
    assert_at_most(mount.memory_bytes("RssAnon"), 64 * MIB, "bytes of memory");
}

#[test]
fn working_directory_and_inner_mount_survive_the_listing_of_many_folders() {
    let scratch = Scratch::new();
    let (mount, _source) = mount_many_folders(&scratch);
    let (workplace, inner_point) = (mount.join("0/0"), mount.join("1/0"));
    fs::write(workplace.join("note"), "work\n").unwrap();
    let inner = KernelMount::tmpfs(MIB, &inner_point);
    fs::write(inner.point.join("note"), "inner").unwrap();
    // The shell goes on when its input is closed.
    let mut worker = Command::new("sh");
    worker.args(["-c", "read line; env pwd -P && cat note"]).current_dir(&workplace);
    let worker = worker.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();

    list_all(&mount);
    let printed = String::from_utf8(worker.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(printed, format!("{}\nwork\n", workplace.display()));
    assert_eq!(layers(&inner_point), ["tmpfs"]);
    assert_eq!(fs::read_to_string(inner_point.join("note")).unwrap(), "inner");
}
