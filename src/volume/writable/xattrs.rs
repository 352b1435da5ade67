//! Extended attributes.
//!
//! `ls -l` asks for two of each file, which few files have. So a listing notes which of its files
//! have none, and for as long as their attributes are trusted the source is not asked again.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use nix::errno::Errno;

use super::Writable;
use super::coherent::Intent;
use super::locating::Located;
use super::node::{Node, XattrCheck};
use super::validity::Touches;
use crate::cache::Wait;
use crate::library::directory::Version;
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
        let lacks_it = || match self.is_coherent() {
            true => self.xattr_names(id, wait).map(|names| {
                names.split(|byte| *byte == 0).all(|own| own != name.as_encoded_bytes())
            }),
            false => Ok(node.no_xattrs().is_some_and(is_fresh) || is_trusted()),
        };
        let value = lacks_it().and_then(|lacks_it| match lacks_it {
            true => Err(Errno::ENODATA.into()),
            false => {
                self.with_read_token((id, wait), || xattr::get(&*self.locate_to_read(id)?, name))
            }
        });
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
    pub fn xattr_names(&self, id: NodeId, wait: Wait) -> io::Result<Vec<u8>> {
        if self.is_coherent() && self.root.lacks_xattrs() {
            return Err(Errno::EOPNOTSUPP.into());
        }
        self.known_xattr_names(id, wait, || xattr::list(&*self.locate_to_read(id)?))
    }

    /// Without a value, it removes the attribute.
    pub fn set_xattr(
        &self,
        id: NodeId,
        name: &OsStr,
        value: Option<(&[u8], i32)>,
        caller: Caller,
    ) -> io::Result<()> {
        self.with_write_tokens(Intent::SetOtherAttributes(id), caller, || {
            let (node, file) = self.locate_to_change(id)?;
            let _change = self.begin_change((&node, &file), Touches::Metadata, caller)?;
            caller.act(&file, || match value {
                Some((value, flags)) => xattr::set(&file, name, value, flags),
                None => xattr::remove(&file, name),
            })?;
            self.xattr_changes.fetch_add(1, Ordering::Release);
            self.note_new_metadata(&node);
            self.void_confirmations_beneath(&node);
            Ok(())
        })
    }

    /// For the files of `directory` that are about to be listed. On a remote source it would cost the
    /// round trip that it saves.
    pub(super) fn survey_xattrs<'a>(&'a self, directory: &'a Located) -> Option<XattrSurvey<'a>> {
        let own_changes = self.xattr_changes.load(Ordering::Acquire);
        let start = XattrCheck { time: Instant::now(), own_changes };
        let version = (!self.root.is_remote()).then(|| self.version_now(&directory.file))?;
        let is_settled = |version: &Version| version.is_settled();
        let settled = version.filter(|it| self.root.is_local_unix() && is_settled(it));
        Some(XattrSurvey {
            volume: self,
            directory: &directory.file,
            start,
            settled,
            findings: Vec::new(),
        })
    }

    fn version_now(&self, file: &File) -> Option<Version> {
        Some(Version::of(&self.root, &file.metadata().ok()?))
    }
}

/// Finds the files of one page of a listing that have no extended attributes.
///
/// Asking by name is quickest. But the name may be another file's by then, so those answers count
/// only if the directory's version shows that no name in it has changed meanwhile.
pub(super) struct XattrSurvey<'a> {
    volume: &'a Writable,
    directory: &'a File,
    start: XattrCheck,
    /// The directory's version at the start, if any change would move it.
    settled: Option<Version>,
    /// Each with whether it has none.
    findings: Vec<(Arc<Node>, bool)>,
}

impl XattrSurvey<'_> {
    /// For a `file` that was found under `name` since the survey began.
    pub fn check(&mut self, node: &Arc<Node>, name: &OsStr, file: &File) {
        if node.kind != Kind::Directory {
            let by_name = self.settled.and_then(|_| xattr::has_any_at(self.directory, name).ok());
            let has_none = match by_name {
                Some(has_any) => !has_any,
                None => xattr::list(file).is_ok_and(|names| names.is_empty()),
            };
            self.findings.push((Arc::clone(node), has_none));
        }
    }

    pub fn finish(self) {
        let Self { volume, directory, start, settled, findings } = self;
        let holds = settled.is_none() || settled == volume.version_now(directory);
        for (node, has_none) in findings {
            node.note_no_xattrs((holds && has_none).then_some(start));
        }
    }
}
