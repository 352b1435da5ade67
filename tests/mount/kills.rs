//! `kill -9` under concurrent readers and writers, with every byte checked after each.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use crate::fixture::*;
use crate::support::tree::read_range;
use crate::support::*;

const FILES: u64 = 6;
const FILE_BYTES: u64 = 2 * MIB;

fn range(random: &mut Random) -> (u64, u64) {
    let offset = random.below(FILE_BYTES);
    (offset, random.below(400 * KIB).min(FILE_BYTES - offset))
}

fn read_something(root: &Path, random: &mut Random) -> io::Result<()> {
    let (seed, (offset, length)) = (random.below(FILES), range(random));
    let file = File::open(root.join(format!("fixed{seed}")))?;
    posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
    assert_bytes(&read_range(&file, offset, length)?, &contents_at(seed, offset, length), seed);
    Ok(())
}

/// Overwrites in place, so that neither size nor, on the stick, time gives the change away.
fn write_something(path: &Path, random: &mut Random) -> io::Result<()> {
    let (offset, length) = range(random);
    let (file, bytes) =
        (File::options().read(true).write(true).open(path)?, contents(random.number(), length));
    file.write_all_at(&bytes, offset)?;
    posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?;
    assert_bytes(&read_range(&file, offset, length)?, &bytes, path);
    Ok(())
}

fn assert_kills_do_no_harm(scratch: &Scratch, source: &Path, tree: &Tree, writers: u64) {
    let mounter = Mounter::new(scratch).size("12M").flags(&["--ram", "1M", "--admit", "always"]);
    let root = &mounter.point;
    for round in 0..quick_or_long(8, 200) {
        let mut mount = mounter.mount(source);
        assert_same_tree(root, &tree.root);
        let killed = &AtomicBool::new(false);
        thread::scope(|scope| {
            for worker in 0..writers + 3 {
                let mut random = Random(round * 100 + worker);
                let mut work = move || match worker < writers {
                    true => write_something(&root.join(format!("changing{worker}")), &mut random),
                    false => read_something(root, &mut random),
                };
                scope.spawn(move || {
                    while !killed.load(Ordering::SeqCst) {
                        let outcome = work();
                        assert!(outcome.is_ok() || killed.load(Ordering::SeqCst), "{outcome:?}");
                    }
                });
            }
            thread::sleep(Duration::from_millis(Random(round).below(250)));
            killed.store(true, Ordering::SeqCst);
            mount.kill();
        });
    }
    let mount = mounter.mount(source);
    assert_same_tree(root, &tree.root);
    mount.unmount();
}

fn files(scratch: &Scratch) -> Tree {
    let tree = Tree::new(scratch, "source");
    for seed in 0..FILES {
        tree.file(format!("fixed{seed}"), seed, FILE_BYTES);
    }
    tree.file("changing0", 10, FILE_BYTES).file("changing1", 11, FILE_BYTES);
    tree
}

#[test]
fn torture_by_kills_on_an_image() {
    let scratch = Scratch::new();
    let tree = files(&scratch);
    assert_kills_do_no_harm(&scratch, &tree.iso("DISC"), &tree, 0);
}

#[test]
fn torture_by_kills_on_a_local_directory() {
    let scratch = Scratch::new();
    let tree = files(&scratch);
    assert_kills_do_no_harm(&scratch, &tree.root, &tree, 2);
}

#[test]
fn torture_by_kills_on_a_stick_with_a_coarse_clock() {
    let scratch = Scratch::new();
    let tree = files(&scratch);
    assert_kills_do_no_harm(&scratch, &stick(&scratch, &tree).point, &tree, 2);
}
