//! What a program can do by a path or through a descriptor, and how it is drawn.

use std::ffi::{CStr, OsStr};
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::path::Path;

use nix::errno::Errno;
use nix::fcntl::{FallocateFlags, fallocate};

use crate::pair::{Source, read_whole, time};
use crate::support::*;

pub type Name = &'static str;

pub const FILES: [Name; 7] = ["f", "g", "a/f", "a/g", "b/f", "b/g", "a/c/f"];
pub const FOLDERS: [Name; 3] = ["a", "b", "a/c"];
/// Few, so that different files often have the same size and time.
const SIZES: [u64; 10] = [0, 100, 5000, 5000, 5000, 5000, 5000, 70_000, 70_000, 1_200_000];
const OLD_TIMES: [u64; 3] = [1_000_000_000, 1_000_000_000, 1_100_000_000];
const XATTR: &CStr = c"user.note";

/// A change to an open file.
#[derive(Clone, Copy, Debug)]
pub enum Edit {
    Write { seed: u64, offset: u64, length: u64 },
    Truncate(u64),
    Allocate(u64),
    PunchHole(u64),
    SetTime(u64),
    Chmod(u32),
    SetXattr(u8),
}

/// `Save` makes a new file and renames it over the name; `Create` writes in place.
#[derive(Clone, Copy, Debug)]
pub enum Operation {
    Create { name: Name, seed: u64, size: u64, time: Option<u64> },
    Save { name: Name, seed: u64, size: u64, time: Option<u64> },
    Append { name: Name, seed: u64 },
    Edit(Name, Edit),
    Truncate(Name, u64),
    Chmod(Name, u32),
    Unlink(Name),
    Link(Name, Name),
    Symlink(Name, Name),
    Rename(Name, Name),
    MakeFolder(Name),
    RemoveFolder(Name),
}

impl Edit {
    pub fn draw(random: &mut Random, source: Source) -> Self {
        let (seed, size) = (random.below(1000), *random.pick(&SIZES));
        match random.below(if source == Source::Local { 12 } else { 9 }) {
            0..5 => Self::Write { seed, offset: random.below(size / 2 + 1), length: size / 2 + 1 },
            5 => Self::Truncate(size),
            6 | 7 => Self::SetTime(*random.pick(&OLD_TIMES)),
            8 => Self::Chmod(*random.pick(&[0o600, 0o644, 0o755])),
            9 => Self::Allocate(size + 1),
            10 => Self::PunchHole(size + 1),
            _ => Self::SetXattr(seed as u8),
        }
    }

    pub fn apply(self, file: &File) -> io::Result<()> {
        let hole = FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
        match self {
            Self::Write { seed, offset, length } => {
                file.write_all_at(&contents(seed, length), offset)
            }
            Self::Truncate(size) => file.set_len(size),
            Self::Allocate(size) => Ok(fallocate(file, FallocateFlags::empty(), 0, size as i64)?),
            Self::PunchHole(length) => Ok(fallocate(file, hole, 50, length as i64)?),
            Self::SetTime(seconds) => file.set_modified(time(seconds)),
            Self::Chmod(mode) => file.set_permissions(Permissions::from_mode(mode)),
            Self::SetXattr(value) => set_xattr(file, value),
        }
    }
}

impl Operation {
    pub fn draw(random: &mut Random, source: Source) -> Self {
        let (name, other) = (*random.pick(&FILES), *random.pick(&FILES));
        let (folder, other_folder) = (*random.pick(&FOLDERS), *random.pick(&FOLDERS));
        let (seed, size) = (random.below(1000), *random.pick(&SIZES));
        let time = Some(*random.pick(&OLD_TIMES)).filter(|_| random.below(3) > 0);
        match random.below(40) {
            0..6 => Self::Create { name, seed, size, time },
            6..11 => Self::Save { name, seed, size, time },
            11 | 12 => Self::Append { name, seed },
            13 => Self::Truncate(name, size),
            14 => Self::Chmod(random.pick::<&str>(&[name, folder]), *random.pick(&[0o700, 0o755])),
            15 | 16 => Self::Unlink(name),
            17 | 18 if source == Source::Local => Self::Link(name, other),
            19 => Self::Symlink(name, ["f", "g"][seed as usize % 2]),
            20..25 => Self::Rename(name, other),
            25..28 => Self::Rename(folder, other_folder),
            28..31 => Self::MakeFolder(folder),
            31 => Self::RemoveFolder(folder),
            _ => Self::Edit(name, Edit::draw(random, source)),
        }
    }

    pub fn apply(self, root: &Path) -> io::Result<()> {
        let create = |path: &Path, seed, size, seconds: Option<u64>| {
            let mut file = File::create(path)?;
            file.write_all(&contents(seed, size))?;
            seconds.map_or(Ok(()), |seconds| file.set_modified(time(seconds)))
        };
        let open = |name, is_appending| {
            File::options().write(true).append(is_appending).open(root.join(name))
        };
        match self {
            Self::Create { name, seed, size, time } => create(&root.join(name), seed, size, time),
            Self::Save { name, seed, size, time } => {
                let new = root.join(name).with_extension("new");
                create(&new, seed, size, time).and_then(|()| fs::rename(&new, root.join(name)))
            }
            Self::Append { name, seed } => open(name, true)?.write_all(&contents(seed, 100)),
            Self::Edit(name, edit) => edit.apply(&open(name, false)?),
            Self::Truncate(name, size) => Ok(nix::unistd::truncate(&root.join(name), size as i64)?),
            Self::Chmod(name, mode) => {
                fs::set_permissions(root.join(name), Permissions::from_mode(mode))
            }
            Self::Unlink(name) => fs::remove_file(root.join(name)),
            Self::Link(from, to) => fs::hard_link(root.join(from), root.join(to)),
            Self::Symlink(name, target) => symlink(target, root.join(name)),
            Self::Rename(from, to) => fs::rename(root.join(from), root.join(to)),
            Self::MakeFolder(name) => fs::create_dir(root.join(name)),
            Self::RemoveFolder(name) => fs::remove_dir(root.join(name)),
        }
    }

    /// The last is the one whose file it may remove. One name is given twice.
    pub fn names(self) -> [Name; 2] {
        match self {
            Self::Link(from, to) | Self::Rename(from, to) => [from, to],
            Self::Create { name, .. }
            | Self::Save { name, .. }
            | Self::Append { name, .. }
            | Self::Edit(name, _)
            | Self::Truncate(name, _)
            | Self::Chmod(name, _)
            | Self::Unlink(name)
            | Self::Symlink(name, _)
            | Self::MakeFolder(name)
            | Self::RemoveFolder(name) => [name; 2],
        }
    }
}

#[allow(unsafe_code)]
fn set_xattr(file: &File, value: u8) -> io::Result<()> {
    let value = (&raw const value).cast();
    // SAFETY: the name ends in a NUL, and the value has one byte.
    Errno::result(unsafe { libc::fsetxattr(file.as_raw_fd(), XATTR.as_ptr(), value, 1, 0) })?;
    Ok(())
}

#[allow(unsafe_code)]
fn xattr(file: &File) -> Option<u8> {
    let mut value = 0u8;
    // SAFETY: the name ends in a NUL, and there is room for one byte.
    let length =
        unsafe { libc::fgetxattr(file.as_raw_fd(), XATTR.as_ptr(), (&raw mut value).cast(), 1) };
    (length == 1).then_some(value)
}

pub fn is_hidden(name: &OsStr) -> bool {
    name.as_encoded_bytes().starts_with(b".fuse_hidden")
}

/// The attributes that two directories with one history have in common.
pub fn describe(metadata: &Metadata, source: Source) -> String {
    let links = Some(metadata.nlink()).filter(|_| source == Source::Local);
    let time = Some(metadata.mtime()).filter(|it| OLD_TIMES.contains(&(*it as u64)));
    let of_file = metadata.is_file().then_some((metadata.len(), links, time));
    format!("mode {:o}, {of_file:?}", metadata.mode())
}

pub fn describe_data(file: &File) -> io::Result<String> {
    let (bytes, note) = (read_whole(file)?, xattr(file));
    Ok(format!("{} bytes, sum {:x}, {note:?}", bytes.len(), crc32fast::hash(&bytes)))
}

/// All that can be seen at a path.
pub fn look_at(path: &Path, source: Source) -> io::Result<String> {
    let metadata = fs::symlink_metadata(path)?;
    let within = if metadata.is_dir() {
        let names = fs::read_dir(path)?.map(|entry| Ok(entry?.file_name()));
        let mut names = names.collect::<io::Result<Vec<_>>>()?;
        names.retain(|name| !is_hidden(name));
        names.sort();
        format!("{names:?}")
    } else if metadata.is_symlink() {
        format!("{:?}", fs::read_link(path)?)
    } else {
        describe_data(&File::open(path)?)?
    };
    Ok(format!("{}, {within}", describe(&metadata, source)))
}
