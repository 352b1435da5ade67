//! Random operations on a mount and on a plain directory, with remounts, kills and outside changes
//! between them. The two must always agree.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::fixture::stick;
use crate::support::tree::drop_pages;
use crate::support::*;

const FILES: [&str; 8] = ["f", "g", "h", "a/f", "a/g", "b/f", "b/g", "a/c/f"];
const FOLDERS: [&str; 3] = ["a", "b", "a/c"];

type Name = &'static str;

#[derive(Debug)]
enum Operation {
    Create { name: Name, seed: u64, size: u64 },
    Write { name: Name, seed: u64, offset: u64, length: u64 },
    Append { name: Name, seed: u64, length: u64 },
    Truncate { name: Name, size: u64 },
    Read { name: Name, offset: u64, length: u64 },
    ReadAll(Name),
    Unlink(Name),
    Link(Name, Name),
    Rename(Name, Name),
    MakeFolder(Name),
    RemoveFolder(Name),
}

/// Mostly at or beside the boundaries of sectors, pages and groups.
fn position(random: &mut Random) -> u64 {
    let unit = *random.pick(&[1, SECTOR, 4096, 127 * SECTOR]);
    let units = random.below(600 * KIB / unit + 1);
    (units * unit + random.pick(&[0, 1, 1, 2])).saturating_sub(1)
}

impl Operation {
    fn draw(random: &mut Random, with_links: bool) -> Self {
        let (name, other) = (*random.pick(&FILES), *random.pick(&FILES));
        let (folder, other_folder) = (*random.pick(&FOLDERS), *random.pick(&FOLDERS));
        let (seed, offset) = (random.below(50), position(random));
        let length = position(random) / random.pick(&[1, 1, 100]);
        match random.below(22) {
            0..3 => Self::Create { name, seed, size: offset },
            3..7 => Self::Write { name, seed, offset, length },
            7 => Self::Append { name, seed, length },
            8 => Self::Truncate { name, size: offset },
            9..12 => Self::Read { name, offset, length },
            12 => Self::Unlink(name),
            13 if with_links => Self::Link(name, other),
            14 | 15 => Self::Rename(name, other),
            16 => Self::Rename(folder, other_folder),
            17 => Self::MakeFolder(folder),
            18 => Self::RemoveFolder(folder),
            _ => Self::ReadAll(name),
        }
    }

    /// Returns what was read, if anything.
    fn apply(&self, root: &Path) -> io::Result<Vec<u8>> {
        let open = |name| File::options().read(true).write(true).open(root.join(name));
        match *self {
            Self::Create { name, seed, size } => fs::write(root.join(name), contents(seed, size)),
            Self::Write { name, seed, offset, length } => {
                open(name)?.write_all_at(&contents(seed, length), offset)
            }
            Self::Append { name, seed, length } => File::options()
                .append(true)
                .open(root.join(name))?
                .write_all(&contents(seed, length)),
            Self::Truncate { name, size } => open(name)?.set_len(size),
            Self::Read { name, offset, length } => {
                let (file, mut bytes) = (File::open(root.join(name))?, vec![0; length as usize]);
                drop_pages(&file);
                let read = file.read_at(&mut bytes, offset)?;
                bytes.truncate(read);
                return Ok(bytes);
            }
            Self::ReadAll(name) => return fs::read(root.join(name)),
            Self::Unlink(name) => fs::remove_file(root.join(name)),
            Self::Link(from, to) => fs::hard_link(root.join(from), root.join(to)),
            Self::Rename(from, to) => fs::rename(root.join(from), root.join(to)),
            Self::MakeFolder(name) => fs::create_dir(root.join(name)),
            Self::RemoveFolder(name) => fs::remove_dir(root.join(name)),
        }
        .map(|()| Vec::new())
    }

    /// A change of contents is promised to show at the next open; a change of names only later.
    fn changes_contents_only(&self) -> bool {
        matches!(self, Self::Write { .. } | Self::Append { .. } | Self::Truncate { .. })
    }

    fn assert_agrees(&self, actual_root: &Path, plain: &Path, step: &str) {
        let outcome = |root| self.apply(root).map_err(|error| error.raw_os_error());
        match (outcome(actual_root), outcome(plain)) {
            (Ok(actual), Ok(expected)) => assert_bytes(&actual, &expected, (step, self)),
            (actual, expected) => {
                assert_eq!(actual.map(drop), expected.map(drop), "{step}: {self:?}")
            }
        }
    }
}

fn assert_agreement(seed: u64, on_a_stick: bool) {
    let scratch = Scratch::new();
    let (plain, tree) = (scratch.directory("plain"), Tree::new(&scratch, "source"));
    let stick = on_a_stick.then(|| stick(&scratch, &tree));
    let source = stick.as_ref().map_or(&tree.root, |stick| &stick.point);
    let mut random = Random(seed);
    let mounter =
        Mounter::new(&scratch).size("8M").flags(&["--ram", *random.pick(&["0", "1M", "64M"])]);

    for session in 0..8 {
        let mut mount = mounter.mount(source);
        for number in 0..60 {
            let operation = Operation::draw(&mut random, !on_a_stick);
            let outside = operation.changes_contents_only() && random.below(5) == 0;
            let step = format!("seed {seed}, session {session}, step {number}, outside: {outside}");
            println!("{step}: {operation:?}");
            operation.assert_agrees(if outside { &tree.root } else { &mount.point }, &plain, &step);
        }
        for name in FILES {
            Operation::ReadAll(name).assert_agrees(&mount.point, &plain, &format!("seed {seed}"));
        }
        if random.below(2) == 0 {
            mount.unmount()
        } else {
            mount.kill()
        }

        assert_same_tree(&tree.root, &plain);
        for _ in 0..random.below(6) {
            Operation::draw(&mut random, !on_a_stick).assert_agrees(
                &tree.root,
                &plain,
                "unmounted",
            );
        }
        stick.iter().for_each(Share::renumber);
    }
    assert_same_tree(&mounter.mount(source).point, &plain);
}

#[test]
fn torture_by_random_operations_on_a_local_directory() {
    (0..quick_or_long(3, 100)).for_each(|seed| assert_agreement(seed, false));
}

#[test]
fn torture_by_random_operations_on_a_stick_with_a_coarse_clock() {
    (1000..quick_or_long(1003, 1100)).for_each(|seed| assert_agreement(seed, true));
}
