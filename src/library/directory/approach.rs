//! The folders above a source, which may keep out users whom its own permissions would let in.
//!
//! The shelf has no such folders, so there the source's root gets an ACL that does their work.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use bytes::BufMut;

use crate::library::Item;
use crate::sys::xattr::ACL_NAME;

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
#[derive(Clone, Copy)]
pub struct Approach {
    user: Option<u32>,
    group: Option<u32>,
}

impl Approach {
    pub fn to(path: &Path) -> Option<Self> {
        let above = path.ancestors().skip(1).filter_map(|folder| fs::metadata(folder).ok());
        let closed: Vec<Metadata> = above.filter(|folder| folder.mode() & 0o001 == 0).collect();
        let (uid, gid) = closed.first().map(|nearest| (nearest.uid(), nearest.gid()))?;
        let is_open_to_group =
            |folder: &Metadata| folder.gid() == gid && folder.mode() & 0o010 != 0;
        Some(Self {
            user: closed.iter().all(|folder| folder.uid() == uid).then_some(uid),
            group: closed.iter().all(is_open_to_group).then_some(gid),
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
