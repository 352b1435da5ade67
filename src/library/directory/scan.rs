//! Reading a source directory's entries, with all that the shelf will have to know of them.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::fcntl::{OFlag, readlinkat};

use super::{Name, Root, Version, attributes_of, names_in};
use crate::formats::{Content, Entry};
use crate::library::Item;
use crate::library::identity::Identity;
use crate::sys::beneath::{locate, reopen};
use crate::sys::file::physical_position;
use crate::sys::xattr;
use crate::units::{Kind, Timestamp};

pub struct Scan {
    pub items: Vec<Item>,
    /// Otherwise some entries could not be read, and stand there as files that give an error.
    pub is_whole: bool,
}

/// Lists `directory`, which lies at `path`. With `with_stubs`, subdirectories are only named: their
/// inodes lie with their own contents, each a seek away. `pause` is called before each entry.
pub fn scan(
    root: &Root,
    identity: &Identity,
    directory: &File,
    path: &Path,
    with_stubs: bool,
    pause: &dyn Fn(),
) -> io::Result<Scan> {
    let names = names_in(directory, usize::MAX)?;
    // Inode numbers follow the order on the medium.
    let mut order: Vec<usize> = (0..names.len()).collect();
    order.sort_by_key(|index| names[*index].inode);
    let mut items = vec![None; names.len()];
    let mut is_whole = true;
    for index in order {
        let Name { name, kind, .. } = &names[index];
        if with_stubs && *kind == Some(Kind::Directory) {
            items[index] = Some(Item::stub(name.as_bytes()));
            continue;
        }
        pause();
        items[index] = match locate(directory, Path::new(name))
            .and_then(|file| Ok((describe(&file, name)?, file)))
        {
            Ok(((mut item, metadata), file)) => {
                if root.is_fixed() {
                    item.position = position_of(&file).unwrap_or(0);
                }
                let version = Version::of(root, &metadata);
                item.key =
                    (item.kind() == Kind::File).then(|| version.key(identity, &path.join(name)));
                let has_number =
                    item.kind() != Kind::Directory && (root.is_fixed() || version.inode.is_some());
                item.entry.identity = has_number.then(|| metadata.ino());
                Some(item)
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound && !root.is_fixed() => None,
            // One unreadable inode must not hide its neighbours.
            Err(_) => {
                is_whole = false;
                Some(Item::made_up(name.as_bytes(), Kind::File, 1, Timestamp::default()))
            }
        };
    }
    root.check()?;
    Ok(Scan { items: items.into_iter().flatten().collect(), is_whole })
}

/// Where a regular file starts on its device.
pub fn position_of(file: &File) -> Option<u64> {
    file.metadata().ok().filter(|metadata| metadata.is_file() && metadata.len() > 0)?;
    physical_position(&reopen(file, OFlag::O_RDONLY).ok()?)
}

pub fn describe(file: &File, name: &OsStr) -> io::Result<(Item, Metadata)> {
    let metadata = file.metadata()?;
    let attributes = attributes_of(&metadata);
    let content = match attributes.kind {
        Kind::Symlink => Content::Link(readlinkat(file, "")?.into_vec()),
        _ => Content::None,
    };
    // A lost ACL could open a file to strangers, so only a filesystem that has none may fail here.
    let names = match xattr::list(file) {
        Err(error) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => Vec::new(),
        names => names?,
    };
    let mut xattrs = Vec::new();
    for name in names.split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
        match xattr::get(file, OsStr::from_bytes(name)) {
            Ok(value) => xattrs.push((name.to_vec(), value)),
            Err(error) if name.starts_with(b"system.") => return Err(error),
            Err(_) => {}
        }
    }
    let entry = Entry { name: name.as_bytes().to_vec(), identity: None, attributes, content };
    Ok((Item { xattrs: xattrs.into(), ..entry.into() }, metadata))
}
