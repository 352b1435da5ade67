//! The folders above a source, which may keep out users whom its own permissions would let in.
//!
//! The shelf has no such folders, so there the source's root gets an ACL that does their work.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;

use bytes::BufMut;

use crate::library::Item;
use crate::sys::xattr::{self, ACL_NAME};

const ACL_VERSION: u32 = 2;
const NOBODY: u32 = u32::MAX;

/// The kinds of an ACL's entries, in the order in which it lists them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Tag {
    Owner = 0x01,
    User = 0x02,
    OwnGroup = 0x04,
    Group = 0x08,
    Mask = 0x10,
    Others = 0x20,
}

/// Who can get past the folders above, if not everyone can.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Approach {
    user: Option<u32>,
    group: Option<u32>,
}

/// A folder that keeps some users out.
struct Barrier {
    uid: u32,
    /// Its group, if all in that may pass.
    group: Option<u32>,
}

impl Barrier {
    fn at(folder: &File) -> Option<Self> {
        let metadata = folder.metadata().ok()?;
        let acl = xattr::get(folder, OsStr::from_bytes(ACL_NAME)).unwrap_or_default();
        let mut entries =
            acl.get(size_of_val(&ACL_VERSION)..).unwrap_or_default().as_chunks().0.iter();
        let bars = |[tag, _, rights, ..]: &[u8; 8]| {
            rights & 1 == 0 && ![Tag::Owner as u8, Tag::Others as u8].contains(tag)
        };
        let lets_group_pass = metadata.mode() & 0o010 != 0 && !entries.any(bars);
        (!lets_group_pass || metadata.mode() & 0o001 == 0)
            .then(|| Self { uid: metadata.uid(), group: lets_group_pass.then(|| metadata.gid()) })
    }
}

impl Approach {
    pub fn past(folders: &[File]) -> Option<Self> {
        let barriers: Vec<Barrier> = folders.iter().filter_map(Barrier::at).collect();
        let Barrier { uid, group } = *barriers.first()?;
        Some(Self {
            user: barriers.iter().all(|barrier| barrier.uid == uid).then_some(uid),
            group: group.filter(|_| barriers.iter().all(|barrier| barrier.group == group)),
        })
    }

    /// Leaves the root to its owner, and to those who are known to get this far.
    pub fn narrow(self, root: &mut Item) {
        let (mode, _, gid, own_acl) = root.access();
        // Whatever its own ACL says, or a user's groups, these rights are granted.
        let common = if own_acl.is_some() { 0 } else { mode & mode >> 3 & 7 };
        let for_own_group =
            if own_acl.is_none() && self.group == Some(gid) { mode >> 3 & 7 } else { 0 };
        let mut entries = vec![
            (Tag::Owner, NOBODY, mode >> 6 & 7),
            (Tag::OwnGroup, NOBODY, for_own_group),
            (Tag::Mask, NOBODY, 7),
            (Tag::Others, NOBODY, 0),
            (Tag::User, nix::unistd::geteuid().as_raw(), 5),
        ];
        entries.extend(self.user.map(|uid| (Tag::User, uid, common)));
        entries.extend(self.group.map(|gid| (Tag::Group, gid, common)));
        entries.sort_by_key(|(tag, id, _)| (*tag, *id));
        entries.dedup_by_key(|(tag, id, _)| (*tag, *id));
        let mut acl = ACL_VERSION.to_le_bytes().to_vec();
        for (tag, id, rights) in entries {
            acl.put_u16_le(tag as u16);
            acl.put_u16_le(rights);
            acl.put_u32_le(id);
        }
        // The kernel looks at an ACL only if the group has some right.
        if mode & 0o070 == 0 {
            root.entry.attributes.permissions &= !0o007;
        }
        let others = root.xattrs().iter().filter(|(name, _)| name != ACL_NAME).cloned();
        root.details_mut().xattrs = others.chain([(ACL_NAME.to_vec(), acl)]).collect();
    }
}
