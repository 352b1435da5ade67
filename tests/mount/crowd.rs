//! Eight mounts on one cache, read, written and warmed at once while others come, go and are killed.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use crate::fixture::*;
use crate::support::tree::{drop_pages, read_range};
use crate::support::*;

const MOUNTS: u64 = 8;
const FILES: u64 = 6;
const FILE_BYTES: u64 = MIB;
const PINNED_BYTES: u64 = 300 * KIB;
const READERS_EACH: u64 = 8;

struct Member {
    number: u64,
    tree: Tree,
    source: PathBuf,
    mounter: Mounter,
    /// Kept for its mount.
    _stick: Option<Share>,
}

impl Member {
    /// Images and folders in turn. One of the folders is a stick with a coarse clock.
    fn new(scratch: &Scratch, number: u64) -> Self {
        let name = format!("medium{number}");
        let tree = Tree::new(scratch, &name);
        (0..FILES)
            .for_each(|file| _ = tree.file(file.to_string(), number * 100 + file, FILE_BYTES));
        tree.file("pinned", number * 100 + 50, PINNED_BYTES);
        tree.file("changing", number * 100 + 51, FILE_BYTES);
        let stick = (number == 3).then(|| stick(scratch, &tree));
        let folder = stick.as_ref().map_or(&tree.root, |stick| &stick.point).clone();
        let source = if number.is_multiple_of(2) { tree.iso(&name) } else { folder };
        let mounter = Mounter::new(scratch).at(&scratch.directory(&format!("mount{number}")));
        let mounter = mounter.size("40M").flags(&["--ram", "1M", "--admit", "always"]);
        Self { number, tree, source, mounter, _stick: stick }
    }

    fn mount(&self) -> Mount {
        self.mounter.mount(&self.source)
    }

    fn read(&self, random: &mut Random) -> u64 {
        let (number, (offset, length)) = (random.below(FILES), range(random));
        let file = File::open(self.mounter.point.join(number.to_string())).unwrap();
        drop_pages(&file);
        let expected = contents_at(self.number * 100 + number, offset, length);
        assert_bytes(&read_range(&file, offset, length).unwrap(), &expected, (self.number, number));
        length
    }

    /// Overwrites in place, and compares another part with the source.
    fn write(&self, random: &mut Random) {
        let open = |root: &Path| File::options().read(true).write(true).open(root.join("changing"));
        let (file, source) = (open(&self.mounter.point).unwrap(), open(&self.tree.root).unwrap());
        let (offset, length) = range(random);
        file.write_all_at(&contents(random.number(), length), offset).unwrap();
        drop_pages(&file);
        let (offset, length) = range(random);
        let [found, expected] = [file, source].map(|it| read_range(&it, offset, length).unwrap());
        assert_bytes(&found, &expected, (self.number, "changing"));
    }

    /// A busy cache that is too small may have no room. Nothing else may go wrong.
    fn warm(&self, random: &mut Random) {
        let file = self.mounter.point.join(random.below(FILES).to_string());
        let output = opticache().arg("warm").arg(file).output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() || complaint.contains("did not stay"), "{output:?}");
    }
}

fn range(random: &mut Random) -> (u64, u64) {
    let offset = random.below(FILE_BYTES);
    (offset, random.below(256 * KIB).min(FILE_BYTES - offset))
}

/// Ends the work of the others, also if the test fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

/// Keeps `members` busy while `disturb` runs, and gives the bytes checked.
fn under_load(members: &[Member], seed: u64, disturb: impl FnOnce()) -> u64 {
    let (is_over, checked) = (&AtomicBool::new(false), &AtomicU64::new(0));
    thread::scope(|scope| {
        for (member, worker) in
            members.iter().flat_map(|it| (0..READERS_EACH + 2).map(move |n| (it, n)))
        {
            let mut random = Random(seed * 1000 + member.number * 20 + worker);
            scope.spawn(move || {
                while !is_over.load(Ordering::SeqCst) {
                    match worker {
                        0 => member.warm(&mut random),
                        1 if member.number % 2 == 1 => member.write(&mut random),
                        1 => return,
                        _ => _ = checked.fetch_add(member.read(&mut random), Ordering::Relaxed),
                    }
                    // The others need the processors too.
                    thread::sleep(Duration::from_millis(random.below(quick_or_long(400, 100))));
                }
            });
        }
        let _stop = Stop(is_over);
        disturb();
    });
    checked.load(Ordering::Relaxed)
}

/// Whichever of the others is leading hands over to one of the eight, and so would end the hand-overs.
/// So each round starts all afresh, the others first.
#[test]
fn torture_by_eight_mounts_while_others_are_mounted_unmounted_and_killed() {
    let scratch = Scratch::new();
    let all: Vec<_> = (0..MOUNTS + 3).map(|number| Member::new(&scratch, number)).collect();
    let (eight, others) = all.split_at(MOUNTS as usize);
    let mut checked = 0;
    for round in 0..quick_or_long(2, 60) {
        let mut random = Random(round);
        let mut passing: Vec<Mount> = others.iter().map(Member::mount).collect();
        let mut mounts: Vec<Mount> = eight.iter().map(Member::mount).collect();
        if round == 0 {
            mounts.iter().chain(&passing).for_each(|mount| mount.pin("pinned"));
        }
        checked += under_load(eight, round, || {
            for (turn, other) in (round..).zip(others.iter().cycle().take(4)) {
                thread::sleep(Duration::from_millis(random.below(700)));
                let mut mount = passing.remove(0);
                under_load(std::slice::from_ref(other), turn, || {
                    thread::sleep(Duration::from_millis(100))
                });
                if turn % 2 == 0 {
                    mount.kill();
                    drop(mount);
                } else {
                    mount.unmount();
                }
                passing.push(other.mount());
            }
        });
        for (member, mount) in eight.iter().zip(&mounts) {
            assert_same_tree(&mount.point, &member.tree.root);
            assert_eq!(mount.figure("errors/cache_io"), 0);
            assert_at_most(mount.memory_bytes("RssAnon"), 48 * MIB, "memory");
        }
        mounts.append(&mut passing);
        random.shuffle(&mut mounts);
        mounts.iter_mut().for_each(Mount::kill);
        drop(mounts);

        let shelf = all[0].mounter.shelf(&scratch.directory("shelf"));
        let mut pins: Vec<_> = (tree::names(&shelf.point).iter())
            .map(|name| std::fs::read(shelf.join(name).join("pinned")).unwrap())
            .collect();
        let mut expected: Vec<_> =
            all.iter().map(|it| contents(it.number * 100 + 50, PINNED_BYTES)).collect();
        pins.sort();
        expected.sort();
        assert!(pins == expected, "a pin is lost in round {round}");
    }
    println!("{} MiB checked", checked / MIB);
    assert_at_least(checked, MIB, "bytes checked");
}
