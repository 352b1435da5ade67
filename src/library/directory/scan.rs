//! Reading a source directory's entries, with all that the shelf will have to know of them.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::fcntl::{OFlag, readlinkat};

use super::gaps::GapReader;
use super::names::indices_by_inode;
use super::{FileId, Name, Root, Version, attributes_of, names_in};
use crate::formats::{Content, Entry};
use crate::library::identity::Identity;
use crate::library::{Details, Item};
use crate::sys::beneath::{locate, reopen};
use crate::sys::file::physical_position;
use crate::sys::xattr;
use crate::units::{Kind, Timestamp};

pub struct Scan {
    pub items: Vec<Item>,
    /// The entries that could not be read, and stand there as files that give an error.
    pub unreadable: Vec<usize>,
}

/// Describes the entries of one medium.
pub struct Scanner<'a> {
    pub root: &'a Root,
    pub identity: &'a Identity,
    pub is_fixed: bool,
}

impl Scanner<'_> {
    /// Lists `directory`, which lies at `path`. `pause` is called before each entry.
    ///
    /// Where nothing changes, subdirectories are only named: their inodes lie with their own
    /// contents, each a seek away.
    pub fn scan(&self, directory: &File, path: &Path, pause: &dyn Fn()) -> io::Result<Scan> {
        self.scan_with_gaps(directory, path, pause, None)
    }

    /// The same, and `gap_reader` follows it from inode to inode.
    pub(super) fn scan_with_gaps(
        &self,
        directory: &File,
        path: &Path,
        pause: &dyn Fn(),
        mut gap_reader: Option<GapReader>,
    ) -> io::Result<Scan> {
        let names = names_in(directory, usize::MAX)?;

        let mut found = vec![None; names.len()];
        for index in indices_by_inode(&names) {
            let Name { name, kind, inode } = &names[index];
            if self.is_fixed && *kind == Some(Kind::Directory) {
                found[index] = Some((Item::stub(name.as_bytes()), true));
                continue;
            }
            pause();
            gap_reader.iter_mut().for_each(|gap_reader| gap_reader.move_to(*inode));
            let file = locate(directory, Path::new(name));
            found[index] = match file.and_then(|file| self.examine(&file, &path.join(name))) {
                Ok(item) => {
                    gap_reader.iter_mut().for_each(|gap_reader| gap_reader.note(&item));
                    Some((item, true))
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound && !self.root.is_fixed() => {
                    None
                }
                // A way back into the mount itself.
                Err(error) if error.raw_os_error() == Some(libc::ELOOP) => None,
                // One unreadable inode must not hide its neighbours.
                Err(_) => Some((
                    Item::made_up(name.as_bytes(), Kind::File, 1, Timestamp::default()),
                    false,
                )),
            };
        }
        gap_reader.into_iter().for_each(GapReader::finish);
        self.root.check()?;
        let are_read = found.iter().flatten().map(|(_, is_read)| *is_read);
        let unreadable =
            are_read.enumerate().filter(|(_, is_read)| !is_read).map(|(index, _)| index).collect();
        Ok(Scan {
            items: found.into_iter().filter_map(|found| Some(found?.0)).collect(),
            unreadable,
        })
    }

    /// The item of `file`, which lies at `path`, with the key of its data or its listing.
    pub fn examine(&self, file: &File, path: &Path) -> io::Result<Item> {
        let (mut item, metadata) = describe(file, path.file_name().unwrap_or_default())?;
        let version = Version::of(self.root, &metadata);
        let id = match self.is_fixed {
            true => (self.root.is_fixed() || version.inode.is_some()).then(|| metadata.ino()),
            false => FileId::of(self.root, file, &metadata).map(|id| id.0),
        };
        if item.kind() != Kind::Directory {
            item.entry.identity = id;
        } else if !self.is_fixed && path.parent().is_some() {
            item.details_mut().key =
                id.map(|id| self.identity.key(&[b"folder", &id.to_le_bytes()]));
        }
        if let Some(approach) = self.root.approach.read().filter(|_| path.parent().is_none()) {
            approach.narrow(&mut item);
        }
        if item.kind() == Kind::File {
            item.details_mut().key = Some(version.key(self.identity, path));
            item.details_mut().position = match self.root.is_fixed() {
                true => position_of(file),
                false => version.inode.filter(|_| !self.is_fixed),
            }
            .unwrap_or(0);
        }
        Ok(item)
    }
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
    let details = Details { xattrs: xattrs.into(), ..Details::default() };
    Ok((Item::from(entry).with_details(details), metadata))
}
