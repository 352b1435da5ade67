//! Extended attributes.
//!
//! `ls -l` asks for two of each file, which few files have. So a listing notes which of its files
//! have none, and for as long as their attributes are trusted the source is not asked again.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::sync::atomic::Ordering;
use std::time::Instant;

use nix::errno::Errno;

use super::Writable;
use super::node::{Node, XattrCheck};
use super::validity::Touches;
use crate::cache::Wait;
use crate::sys::impersonate::Caller;
use crate::sys::xattr;
use crate::units::Kind;
use crate::volume::NodeId;

impl Writable {
    pub fn xattr(&self, id: NodeId, name: &OsStr, wait: Wait) -> io::Result<Vec<u8>> {
        let is_fresh = |check: XattrCheck| {
            check.time.elapsed() < self.revalidate
                && check.own_changes == self.xattr_changes.load(Ordering::Acquire)
        };
        let node = self.table.node(id)?;
        let is_trusted = || self.trusted(&node).is_some_and(|confirmed| confirmed.lacks_xattrs);
        let value = match node.no_xattrs().is_some_and(is_fresh) || is_trusted() {
            true => Err(Errno::ENODATA.into()),
            false => wait.deadline().and_then(|_| xattr::get(&*self.locate_to_read(id)?, name)),
        };
        value.map_err(|error| match (error.raw_os_error(), name.as_encoded_bytes()) {
            // The kernel asks for a file's ACL before letting anyone in, and takes only this for "none".
            (Some(libc::EOPNOTSUPP), name) if name.starts_with(b"system.posix_acl_") => {
                Errno::ENODATA.into()
            }
            // Where SELinux runs it answers for us. Elsewhere this stops `ls` from asking for each file.
            (Some(libc::ENODATA), b"security.selinux") => Errno::EOPNOTSUPP.into(),
            _ => error,
        })
    }

    /// Each name is followed by a NUL.
    pub fn xattr_names(&self, id: NodeId) -> io::Result<Vec<u8>> {
        xattr::list(&*self.locate_to_read(id)?)
    }

    /// Without a value, it removes the attribute.
    pub fn set_xattr(
        &self,
        id: NodeId,
        name: &OsStr,
        value: Option<(&[u8], i32)>,
        caller: Caller,
    ) -> io::Result<()> {
        let (node, file) = self.locate_to_change(id)?;
        let _change = self.begin((&node, &file), Touches::Metadata, caller)?;
        caller.act(|| match value {
            Some((value, flags)) => xattr::set(&file, name, value, flags),
            None => xattr::remove(&file, name),
        })?;
        self.xattr_changes.fetch_add(1, Ordering::Release);
        self.note_new_metadata(&node);
        Ok(())
    }

    /// For a file that is being listed. On a remote source it would cost the round trip that it saves.
    pub(super) fn check_for_xattrs(&self, node: &Node, file: &File) {
        if node.kind != Kind::Directory && !self.root.is_remote() {
            let check = XattrCheck {
                time: Instant::now(),
                own_changes: self.xattr_changes.load(Ordering::Acquire),
            };
            node.note_no_xattrs(
                xattr::list(file).is_ok_and(|names| names.is_empty()).then_some(check),
            );
        }
    }
}
