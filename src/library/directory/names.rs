//! A folder's names as `readdir` gives them, without a look at their inodes.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;

use nix::dir::{Dir, Type};
use nix::fcntl::OFlag;

use crate::sys::beneath::reopen;
use crate::units::Kind;

pub struct Name {
    pub name: OsString,
    pub inode: u64,
    pub kind: Option<Kind>,
}

/// The first `limit` entries of `directory` in its own order, without the dots.
pub fn names_in(directory: &File, limit: usize) -> io::Result<Vec<Name>> {
    let mut opened = Dir::from_fd(reopen(directory, OFlag::O_RDONLY | OFlag::O_DIRECTORY)?.into())?;
    let mut names = Vec::new();
    for entry in opened.iter().take(limit) {
        let entry = entry?;
        let name = OsStr::from_bytes(entry.file_name().to_bytes());
        let kind = entry.file_type().map(|kind| match kind {
            Type::File => Kind::File,
            Type::Directory => Kind::Directory,
            Type::Symlink => Kind::Symlink,
            Type::Fifo => Kind::Fifo,
            Type::Socket => Kind::Socket,
            Type::CharacterDevice => Kind::CharDevice,
            Type::BlockDevice => Kind::BlockDevice,
        });
        if name != "." && name != ".." {
            names.push(Name { name: name.to_owned(), inode: entry.ino(), kind });
        }
    }
    Ok(names)
}

/// Inode numbers follow the order on the medium.
pub(super) fn indices_by_inode(names: &[Name]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..names.len()).collect();
    order.sort_by_key(|index| names[*index].inode);
    order
}
