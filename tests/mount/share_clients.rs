//! What is said of an sshfs mount's options, against what real sshfs shows with them.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Duration;

use opticache::library::directory::{Fitness, Root, ShareClient};
use opticache::sys::file::refresh_status;

use crate::support::scratch::detach;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::tree::names;
use crate::support::*;

/// Some caches last only until the clock's next second, which may come in the middle of a trial.
const TRIALS: u32 = 5;

/// `Root` finds its descriptors in `/proc/self`, so this thread must not get a table of its own.
fn scratch() -> Scratch {
    std::thread::spawn(Scratch::new).join().unwrap()
}

fn mount(scratch: &Scratch, tree: &Tree, name: &str, options: &str) -> Sshfs {
    Sshfs::mount(&tree.root, &scratch.directory(name), Link::with_round_trip_ms(0), &[options])
}

fn client(path: &Path) -> ShareClient {
    ShareClient::of(&Root::open(path).unwrap())
}

/// Opens a file in the way that asks most of the server.
fn open_afresh(path: &Path) -> Option<File> {
    refresh_status(&File::open(path.parent().unwrap()).unwrap()).unwrap();
    refresh_status(&File::open(path).ok()?).unwrap();
    File::open(path).ok()
}

/// Changes files on the server, and names the changes that the client misses.
fn missed_changes(tree: &Tree, point: &Path, trial: u32) -> Vec<&'static str> {
    let [old, new] = ["old", "new"].map(|name| format!("{name}{trial}"));
    let look = || {
        let (file, mut data) = (open_afresh(&point.join(&old)).unwrap(), [0; 3]);
        file.read_exact_at(&mut data, 0).unwrap();
        let is_listed = names(point).iter().any(|name| *name == *new);
        (is_listed, data, open_afresh(&point.join(&new)).is_some())
    };
    fs::write(tree.join(&old), "one").unwrap();
    assert_eq!(look(), (false, *b"one", false));

    // It keeps its size and time, as does any overwrite within the same second.
    let file = File::options().write(true).open(tree.join(&old)).unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(b"two", 0).and_then(|()| file.set_modified(modified)).unwrap();
    fs::write(tree.join(&new), "").unwrap();

    let (is_listed, data, is_found) = look();
    let changes = [("listing", is_listed), ("data", &data == b"two"), ("name", is_found)];
    changes.into_iter().filter_map(|(change, is_seen)| (!is_seen).then_some(change)).collect()
}

#[test]
fn sshfs_is_unfit_with_just_those_options_that_hide_a_change() {
    for (options, hidden) in [
        ("rw", Some(("listing", "directory cache"))),
        ("dcache_timeout=0", Some(("listing", "directory cache"))),
        ("dir_cache=no,cache=yes", Some(("listing", "directory cache"))),
        ("dir_cache=no,negative_timeout=60", Some(("name", "negative_timeout"))),
        ("dir_cache=no,kernel_cache", Some(("data", "kernel_cache"))),
        ("dir_cache=no,auto_cache", Some(("data", "auto_cache"))),
        ("dir_cache=no", None),
        ("cache=no", None),
        ("dir_cache=no,auto_cache,noauto_cache,attr_timeout=60,entry_timeout=60", None),
    ] {
        let scratch = scratch();
        let tree = Tree::new(&scratch, "server");
        let sshfs = mount(&scratch, &tree, "share", options);
        let mut missed =
            Vec::from_iter((0..TRIALS).flat_map(|it| missed_changes(&tree, &sshfs.point, it)));
        missed.dedup();
        assert_eq!(missed, Vec::from_iter(hidden.map(|(change, _)| change)), "{options}");
        match (client(&sshfs.point).fitness, hidden) {
            (Fitness::Fit, None) => {}
            (Fitness::Unfit(error), Some((_, cause))) => {
                assert!(error.contains(&format!("whose {cause} ")), "{error}");
            }
            (fitness, _) => panic!("{options}: {fitness:?}"),
        }
    }
}

#[test]
fn each_mount_of_one_source_is_judged_by_its_own_process_also_when_bound_elsewhere() {
    let scratch = scratch();
    let tree = Tree::new(&scratch, "server");
    tree.file("folder/file", 1, KIB);
    let unfit = mount(&scratch, &tree, "unfit", "rw");
    let mut fit = mount(&scratch, &tree, "fit", "dir_cache=no,attr_timeout=2.5");
    let bound = scratch.directory("bound");
    shell(scratch.root(), "mount --bind fit/folder bound");

    let expected = ShareClient { fitness: Fitness::Fit, memory: Some(Duration::from_millis(2500)) };
    assert_eq!([client(&fit.point), client(&bound)], [expected.clone(), expected]);
    assert!(matches!(client(&unfit.point).fitness, Fitness::Unfit(_)));

    let root = Root::open(&bound).unwrap();
    fit.cut();
    assert!(matches!(ShareClient::of(&root).fitness, Fitness::Doubtful(_)));
    detach(&bound);
}
