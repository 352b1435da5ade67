//! Set-ups that many tests share: a disc in the simulated drive, and a writable source.

use std::fs;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use crate::support::tree::{assert_file, names};
use crate::support::*;

/// What recognising a known disc may read from the drive.
pub const RECOGNITION_BYTES: u64 = 512 * KIB;

/// The two ways in which opticache meets a disc.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// It reads the sectors itself.
    Image,
    /// It covers the kernel's mount.
    Covered,
}

/// Makes two tests of a function that takes a `Kind`.
macro_rules! for_both_kinds {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            fn image() {
                super::$name(crate::fixture::Kind::Image);
            }

            #[test]
            fn covered() {
                super::$name(crate::fixture::Kind::Covered);
            }
        }
    )+};
}

/// A tree, mastered and put in a simulated drive of its own.
pub struct Disc {
    pub drive: Drive,
    kind: Kind,
}

impl Disc {
    pub fn new(scratch: &Scratch, tree: &Tree, kind: Kind) -> Self {
        let image = if kind == Kind::Image { tree.iso("DISC") } else { tree.erofs() };
        Self { drive: Drive::new(scratch, &image, Pace::Instant), kind }
    }

    /// Starts the drive's counts afresh, and mounts with nothing in the page cache.
    #[track_caller]
    pub fn mount(&self, mounter: &Mounter) -> Mounted {
        self.drive.take_counts();
        match self.kind {
            Kind::Image => Mounted { mount: mounter.mount(self.drive.path()), _beneath: None },
            Kind::Covered => {
                let beneath = KernelMount::disc(self.drive.path(), "erofs", &mounter.point);
                Mounted { mount: mounter.mount(&beneath.point), _beneath: Some(beneath) }
            }
        }
    }

    /// Mounts, does something, unmounts, and returns the bytes that the drive was asked for.
    #[track_caller]
    pub fn visit(&self, mounter: &Mounter, action: impl FnOnce(&Mount)) -> u64 {
        let mounted = self.mount(mounter);
        action(&mounted);
        mounted.mount.unmount();
        self.drive.bytes()
    }

    /// A visit that checks every byte against `tree`.
    #[track_caller]
    pub fn read_all(&self, mounter: &Mounter, tree: &Tree) -> u64 {
        self.visit(mounter, |mount| assert_same_tree(&mount.point, &tree.root))
    }
}

pub struct Mounted {
    pub mount: Mount,
    _beneath: Option<KernelMount>,
}

impl Deref for Mounted {
    type Target = Mount;

    fn deref(&self) -> &Mount {
        &self.mount
    }
}

/// Gives `image` a fixed time, since that is part of the fingerprint of a loop device on it.
pub fn undated(image: &Path) -> &Path {
    let file = fs::File::options().write(true).open(image).unwrap();
    file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(1 << 30)).unwrap();
    image
}

/// A simulated stick with FAT's clock, holding `tree`.
pub fn stick(scratch: &Scratch, tree: &Tree) -> Share {
    let share = Share::new(scratch, &tree.root);
    share.set(|now| now.coarse_clock = true);
    share
}

/// Reads new files from another medium until the cache has stored `bytes` of them.
pub fn flood(scratch: &Scratch, mounter: &Mounter, bytes: u64) {
    const FILE_BYTES: u64 = 4 * MIB;
    let tree = Tree::new(scratch, "flood");
    let mount = mounter.flags(&["--admit", "always", "--ram", "0"]).mount(&tree.root);
    let first_seed = 1_000_000 + names(&tree.root).len() as u64;
    let mut seeds = first_seed..first_seed + 4 * bytes / FILE_BYTES;
    while mount.figure("cache/stored_bytes") < bytes {
        let seed = seeds.next().expect("the cache takes what is read");
        tree.file(seed.to_string(), seed, FILE_BYTES);
        assert_file(&mount.join(seed.to_string()), seed, FILE_BYTES);
        mount.drain();
    }
    mount.unmount();
}

/// The folder of the shelf's only medium.
pub fn only_folder(shelf: &Mount) -> PathBuf {
    let [name] = names(&shelf.point).try_into().expect("one medium");
    shelf.join(name)
}

/// Runs a script in a plain directory and on a mount. Both must print the same, and leave the same
/// files in the plain directory, on the mount and in its source.
#[track_caller]
pub fn assert_like_a_plain_directory(script: &str) {
    let scratch = Scratch::new();
    let (plain, source) = (scratch.directory("plain"), scratch.directory("source"));
    let mounter = Mounter::new(&scratch);
    let prelude = r#"
        umask 022
        user() { setpriv --reuid=65534 --regid=65534 --clear-groups bash -euc "$1"; }
        refused() { if "$@" 2>&1; then echo "should have been refused: $*" >&2; exit 1; fi; }
    "#;
    let script = format!("{prelude}\n{script}");
    let expected = shell(&plain, &script);
    let mount = mounter.mount(&source);
    assert_eq!(shell(&mount.point, &script), expected);

    let describe =
        |root: &Path| shell(root, r"find . -mindepth 1 -printf '%p %M %U:%G %n\n' | sort");
    assert_eq!(describe(&source), describe(&plain));
    assert_same_tree(&source, &plain);
    assert_same_tree(&mount.point, &plain);
    mount.unmount();
    assert_same_tree(&mounter.mount(&source).point, &plain);
}

#[track_caller]
pub fn assert_at_most(value: u64, limit: u64, what: &str) {
    assert!(value <= limit, "{what}: {value}, but the limit is {limit}");
}

#[track_caller]
pub fn assert_at_least(value: u64, limit: u64, what: &str) {
    assert!(value >= limit, "{what}: {value}, but at least {limit} were expected");
}

#[track_caller]
pub fn errno<T>(result: std::io::Result<T>) -> i32 {
    result.err().expect("this should have failed").raw_os_error().expect("a system error")
}

/// Where the cache file holds the first sector of the file made from `seed`.
pub fn position_in(cache: &Path, seed: u64) -> Option<u64> {
    let tag = contents(seed, 16);
    let bytes = fs::read(cache).unwrap();
    bytes.chunks(512).position(|block| block.starts_with(&tag)).map(|block| block as u64 * 512)
}
