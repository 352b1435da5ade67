//! Which of a directory's files may be published: those that every user of it may read.

use std::collections::HashSet;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::SystemTime;

use bytes::Buf;
use nix::fcntl::OFlag;
use parking_lot::Mutex;

use super::listing::Listed;
use crate::cache::Subject;
use crate::library::directory::{Root, Version, describe};
use crate::library::{Item, is_final};
use crate::sys::beneath::reopen;
use crate::units::Kind;

/// Each is a few round trips to a share.
pub(super) const INSPECTIONS_AT_ONCE: usize = 4;
/// An ACL is a version of four bytes and then entries of eight, whose third byte holds the rights.
const ACL_HEADER_BYTES: usize = 4;

/// By its own permissions. Whoever holds a disc can read all of it, whatever those say.
pub(super) fn is_public(root: &Root, item: &Item) -> bool {
    let rights: u8 = match item.kind() {
        Kind::Symlink => return true,
        Kind::File => 0o4,
        Kind::Directory => 0o5,
        _ => return false,
    };
    let (permissions, _, _, acl) = item.access();
    let mut entries = acl.and_then(|acl| acl.get(ACL_HEADER_BYTES..)).unwrap_or_default().chunks(8);
    let for_all = u16::from(rights) * 0o111;
    root.is_disc_format()
        || permissions & for_all == for_all
            && entries.all(|entry| entry.get(2).is_some_and(|given| given & rights == rights))
            && !item.xattrs().iter().any(|(name, value)| is_barring_nfs4_acl(name, value))
}

/// As [`is_public`], by what the source says at this moment.
pub(super) fn is_public_now(root: &Root, path: &Path) -> io::Result<bool> {
    let located = root.locate(path)?;
    root.fresh_status(&located)?;
    Ok(is_public(root, &describe(&located, "".as_ref())?.0))
}

/// The mode does not show an NFSv4 entry that denies somebody what others may do (RFC 7530, 6.2.1).
fn is_barring_nfs4_acl(name: &[u8], mut value: &[u8]) -> bool {
    const DENY: u32 = 1;
    const READ_OR_ENTER: u32 = 0x21;
    const OWNER_AND_OTHERS: [&[u8]; 3] = [b"OWNER@", b"GROUP@", b"EVERYONE@"];
    let mut bars = || {
        for _ in 0..value.try_get_u32().ok()? {
            let [kind, _, rights, length] = [(); 4].map(|()| value.try_get_u32().ok());
            let (who, rest) =
                value.split_at_checked((length? as usize).checked_next_multiple_of(4)?)?;
            let is_named = !OWNER_AND_OTHERS.contains(&&who[..length? as usize]);
            if kind? == DENY && rights? & READ_OR_ENTER != 0 && is_named {
                return Some(true);
            }
            value = rest;
        }
        Some(false)
    };
    name == b"system.nfs4_acl" && bars().unwrap_or(true)
}

/// Asks the source itself. It remembers folders, and so serves one batch of work.
pub(super) struct Inspector<'a> {
    root: &'a Root,
    public_folders: Mutex<HashSet<PathBuf>>,
}

impl<'a> Inspector<'a> {
    pub fn new(root: &'a Root) -> Self {
        Self { root, public_folders: Mutex::default() }
    }

    /// Whether everyone can list the folder at `path`, and all those on the way to it.
    pub fn judge_folder(&self, path: &Path) -> io::Result<bool> {
        for folder in path.ancestors().filter(|_| !self.root.is_disc_format()) {
            if !self.public_folders.lock().contains(folder) {
                if !is_public_now(self.root, folder)? {
                    return Ok(false);
                }
                self.public_folders.lock().insert(folder.to_owned());
            }
        }
        Ok(true)
    }

    pub fn is_public_folder(&self, path: &Path) -> bool {
        self.judge_folder(path).unwrap_or(false)
    }

    /// A share's client can give new bytes with old attributes, until the file is opened again.
    fn examine(&self, path: &Path) -> io::Result<(Item, Version)> {
        let mut file = self.root.locate(path)?;
        if file.metadata()?.is_file() {
            file = reopen(&file, OFlag::O_RDONLY)?;
            self.root.status_after_open(&file)?;
        } else {
            self.root.fresh_status(&file)?;
        }
        let (item, metadata) = describe(&file, path.file_name().unwrap_or_default())?;
        Ok((item, Version::of(self.root, &metadata)))
    }

    /// What a listing should say now about the entry at `path`. A share that has lost its disk
    /// lacks everything, so that it is missing counts only if that `is_expected`.
    pub fn look(&self, path: &Path, is_expected: bool) -> io::Result<Option<Listed>> {
        match self.examine(path) {
            Ok((item, version)) if is_public(self.root, &item) => {
                Ok(Listed::of(&item, || Some(Arc::new(version.subject(path.to_owned())))))
            }
            Err(error) if error.kind() == io::ErrorKind::NotFound && !is_expected => Err(error),
            Err(error) if !is_final(&error) => Err(error),
            _ => self.root.check().map(|()| None),
        }
    }

    /// Whether what has been read of `subject` so far is a public file's, in this very version.
    pub fn vouches_for(&self, subject: &Subject) -> bool {
        let (root, Subject::File { path, .. }) = (self.root, subject) else { return false };
        let is_as_read = |(item, version): (Item, Version)| {
            item.kind() == Kind::File
                && (root.is_fixed() || has_settled(version))
                && version.subject(path.clone()) == *subject
                && is_public(root, &item)
        };
        root.is_disc_format()
            || path.parent().is_some_and(|folder| self.is_public_folder(folder))
                && self.examine(path).is_ok_and(is_as_read)
    }
}

/// A time in the future never settles by the clock. The reader has then waited a whole step.
fn has_settled(version: Version) -> bool {
    let wait = version.settles_in(SystemTime::now());
    wait.is_zero() || wait == version.clock_step
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nfs4_acl_bars_if_it_denies_reading_to_somebody_by_name() {
        let acl = |kind: u32, rights: u32, who: &[u8]| {
            let words = [1, kind, 0, rights, who.len() as u32].map(u32::to_be_bytes);
            [words.as_flattened(), who, &[0; 3][..who.len().next_multiple_of(4) - who.len()]]
                .concat()
        };
        let bars = |value: &[u8]| is_barring_nfs4_acl(b"system.nfs4_acl", value);
        assert!(bars(&acl(1, 0x1, b"guest@home")));
        assert!(!bars(&acl(0, 0x1, b"guest@home")) && !bars(&acl(1, 0x2, b"guest@home")));
        assert!(!bars(&acl(1, 0x20, b"OWNER@")));
        assert!(bars(&acl(0, 0x1, b"guest@home")[..23]));
        assert!(!is_barring_nfs4_acl(b"user.note", b"?"));
    }
}
