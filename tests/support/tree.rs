//! Trees of files with seeded contents: making them, mastering discs from them, comparing them.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};

use super::{KIB, MIB, Random, SECTOR, Scratch, assert_bytes, contents_at, run};

/// The time of every file and disc, so that discs with the same names and sizes are twins.
const MASTERED_UNIX_S: u64 = 1_000_000_000;

pub struct Tree {
    pub root: PathBuf,
}

impl Tree {
    pub fn new(scratch: &Scratch, name: &str) -> Self {
        Self { root: scratch.directory(name) }
    }

    pub fn join(&self, path: impl AsRef<Path>) -> PathBuf {
        self.root.join(path)
    }

    /// Adds a file that holds `contents(seed, size)`, with the folders above it.
    pub fn file(&self, path: impl AsRef<Path>, seed: u64, size: u64) -> &Self {
        let path = self.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        let mut file = File::create(path).unwrap();
        for offset in (0..size).step_by(MIB as usize) {
            file.write_all(&contents_at(seed, offset, MIB.min(size - offset))).unwrap();
        }
        file.set_modified(SystemTime::UNIX_EPOCH + Duration::from_secs(MASTERED_UNIX_S)).unwrap();
        self
    }

    /// Adds about 3 MiB in 43 files. Names and sizes are the same for every seed.
    pub fn sample(&self, seed: u64) -> &Self {
        let mut sizes = Random(0);
        for number in 0..40 {
            let path = format!("data/{}/{number}.dat", number / 10);
            self.file(path, seed * 1000 + number, 1 + sizes.below(48 * KIB));
        }
        self.file("film.bin", seed * 1000 + 100, 2 * MIB + 77);
        self.file("readme.txt", seed * 1000 + 101, 300).file("empty", 0, 0)
    }

    /// Adds about 50 MiB in 402 files, for the demos.
    pub fn game(&self) -> &Self {
        let mut sizes = Random(0);
        self.file("intro.vob", 0, 24 * MIB).file("data.pak", 1, 16 * MIB);
        for number in 2..402 {
            self.file(
                format!("levels/{}/{number}.map", number % 8),
                number,
                KIB + sizes.below(47 * KIB),
            );
        }
        self
    }

    /// Masters `NAME.iso`: ISO 9660 with Rock Ridge and Joliet.
    pub fn iso(&self, label: &str) -> PathBuf {
        self.iso_with(label, &["-R", "-J"])
    }

    pub fn iso_with(&self, label: &str, options: &[&str]) -> PathBuf {
        let image = self.root.with_extension("iso");
        let mut command = Command::new("xorriso");
        command.env("SOURCE_DATE_EPOCH", MASTERED_UNIX_S.to_string());
        command.args(["-as", "mkisofs", "-quiet", "-no-pad", "-V", label]).args(options);
        command.args(["--set_all_file_dates", &format!("={MASTERED_UNIX_S}")]);
        run(command.arg("-o").arg(&image).arg(&self.root));
        image
    }

    /// Masters `NAME.udf`: a bridge disc, as DVD-Video has it.
    pub fn udf(&self, label: &str) -> PathBuf {
        let image = self.root.with_extension("udf");
        let mut command = Command::new("genisoimage");
        run(command.args(["-quiet", "-udf", "-V", label, "-o"]).arg(&image).arg(&self.root));
        image
    }

    /// Masters `NAME.erofs`, which stands in for a disc where the kernel has no ISO 9660 driver.
    pub fn erofs(&self) -> PathBuf {
        self.erofs_with(&[])
    }

    pub fn erofs_with(&self, options: &[&str]) -> PathBuf {
        let image = self.root.with_extension("erofs");
        let mut command = Command::new("mkfs.erofs");
        command.args(["--quiet", "-U00112233-4455-6677-8899-aabbccddeeff"]);
        command.arg(format!("-T{MASTERED_UNIX_S}")).args(options);
        run(command.arg(&image).arg(&self.root));
        image
    }

    /// Masters `NAME.squashfs`, uncompressed.
    pub fn squashfs(&self) -> PathBuf {
        let image = self.root.with_extension("squashfs");
        let time = MASTERED_UNIX_S.to_string();
        let mut command = Command::new("mksquashfs");
        command.arg(&self.root).arg(&image).args(["-quiet", "-noappend", "-noD", "-noF"]);
        run(command.args(["-mkfs-time", &time, "-all-time", &time]));
        image
    }
}

/// The sector of `image` at which the file made from `seed` starts.
pub fn first_sector(image: &Path, seed: u64) -> u64 {
    let tag = contents_at(seed, 0, 8);
    let image = fs::read(image).unwrap();
    let sector = image.chunks(SECTOR as usize).position(|sector| sector.starts_with(&tag));
    sector.expect("the file is on the disc") as u64
}

/// Reads a file from end to end, and checks that it holds `contents(seed, size)`.
#[track_caller]
pub fn assert_file(path: &Path, seed: u64, size: u64) {
    let file = File::open(path).unwrap_or_else(|error| panic!("{path:?}: {error}"));
    assert_eq!(file.metadata().unwrap().len(), size, "size of {path:?}");
    for offset in (0..size).step_by(MIB as usize) {
        assert_range(&file, seed, offset, MIB.min(size - offset));
    }
}

#[track_caller]
pub fn assert_range(file: &File, seed: u64, offset: u64, length: u64) {
    let bytes = read_range(file, offset, length);
    let bytes = bytes.unwrap_or_else(|error| panic!("{file:?} at {offset}: {error}"));
    assert_bytes(&bytes, &contents_at(seed, offset, length), (file, offset));
}

pub fn read_range(file: &File, offset: u64, length: u64) -> std::io::Result<Vec<u8>> {
    let mut bytes = vec![0; length as usize];
    file.read_exact_at(&mut bytes, offset).map(|()| bytes)
}

/// The kernel's read-ahead would reach the filesystem after a read has returned, and be counted with
/// whatever the test does next.
pub fn open_without_read_ahead(path: &Path) -> File {
    let file = File::open(path).unwrap();
    posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_RANDOM).unwrap();
    file
}

/// Makes the kernel forget a file's pages, so that the next read reaches the filesystem.
pub fn drop_pages(file: &File) {
    posix_fadvise(file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED).unwrap();
}

/// The names in a directory, sorted.
#[track_caller]
pub fn names(directory: &Path) -> Vec<OsString> {
    let entries = fs::read_dir(directory).unwrap_or_else(|error| panic!("{directory:?}: {error}"));
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name()).collect();
    names.sort();
    names
}

/// Compares names, kinds, sizes, bytes and link targets.
#[track_caller]
pub fn assert_same_tree(actual: &Path, expected: &Path) {
    let wanted = fs::symlink_metadata(expected).unwrap();
    let found = fs::symlink_metadata(actual).unwrap_or_else(|error| panic!("{actual:?}: {error}"));
    assert_eq!(found.file_type(), wanted.file_type(), "kind of {actual:?}");
    if wanted.is_dir() {
        let entries = names(expected);
        assert_eq!(names(actual), entries, "listing of {actual:?}");
        for name in entries {
            assert_same_tree(&actual.join(&name), &expected.join(&name));
        }
    } else if wanted.is_symlink() {
        assert_eq!(fs::read_link(actual).unwrap(), fs::read_link(expected).unwrap(), "{actual:?}");
    } else if wanted.is_file() {
        assert_eq!(found.len(), wanted.len(), "size of {actual:?}");
        let bytes = fs::read(actual).unwrap_or_else(|error| panic!("{actual:?}: {error}"));
        assert_bytes(&bytes, &fs::read(expected).unwrap(), actual);
    }
}
