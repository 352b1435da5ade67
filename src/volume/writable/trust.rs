//! `--trust`: answering from what the source has confirmed lately, and keeping track of that.
//!
//! A folder is confirmed by being looked up. A file is confirmed only by being opened, since nothing
//! else shows that a server lets us read it.
//!
//! Only the user who mounted is answered on trust. Old permissions could let others reach what was
//! written after they were shut out.

use std::ffi::OsStr;
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use nix::errno::Errno;

use super::Writable;
use super::entering::Entered;
use super::node::{Finding, Node};
use crate::library::directory::{Confirmed, Inquiry, attributes_of};
use crate::sys::impersonate::Caller;
use crate::sys::xattr;
use crate::units::{Attributes, Kind};
use crate::volume::NodeId;

impl Writable {
    /// A share's confirmations are kept in any case, for a later mount with `--trust`.
    pub(super) fn keeps_confirmations(&self) -> bool {
        self.is_trusting || self.root.is_remote()
    }

    fn answers_on_trust(&self) -> bool {
        self.is_trusting && !self.root.has_left()
    }

    /// The source has said this of `file`, which lies at `path`.
    pub(super) fn confirm_path(
        &self,
        inquiry: Inquiry,
        path: &Path,
        (file, metadata): (&File, &Metadata),
    ) {
        // A change through another name would go unnoticed.
        if !self.keeps_confirmations() || metadata.is_file() && metadata.nlink() > 1 {
            return;
        }
        let found = Finding::of(&self.root, file, metadata);
        let lacks_xattrs = self.root.lacks_xattrs()
            || self.is_trusting && xattr::list(file).is_ok_and(|names| names.is_empty());
        let Finding { file, inode, attributes } = found;
        let confirmed = Confirmed { time: inquiry.time, file, inode, attributes, lacks_xattrs };
        self.confirmations.confirm(inquiry, path, confirmed);
    }

    pub(super) fn void_confirmations(&self, node: &Node) {
        if self.keeps_confirmations() {
            self.table.paths(node.id).iter().for_each(|path| self.confirmations.void(path));
        }
    }

    /// For when we may have changed who can enter a folder.
    pub(super) fn void_confirmations_beneath(&self, node: &Node) {
        for path in self.table.paths(node.id).iter().filter(|_| node.kind == Kind::Directory) {
            self.confirmations.void_tree(path);
            self.look_ahead.drop_beneath(path);
        }
    }

    /// What was confirmed of the node, unless we have learnt otherwise since. A file that is open on
    /// the source follows it.
    pub(super) fn trusted(&self, node: &Node) -> Option<Confirmed> {
        let paths = self.answers_on_trust().then(|| self.table.paths(node.id))?;
        let ([path], false) = (&paths[..], node.is_open_on_source()) else { return None };
        self.confirmations.get(path).filter(|confirmed| {
            node.matches(&Finding::from(*confirmed)) && !node.validity.lock().is_changed_here()
        })
    }

    /// The kernel may have admitted another user to a file by what its owner was told on trust.
    /// `ESTALE` makes it look again.
    pub(super) fn confirm_permissions(
        &self,
        node: &Node,
        metadata: &Metadata,
        opener: Caller,
    ) -> io::Result<()> {
        let access = |it: Attributes| (it.permissions, it.uid, it.gid);
        let now = attributes_of(metadata);
        if !self.is_trusting || opener.is_owner() || access(now) == access(node.attributes()) {
            return Ok(());
        }
        self.note_seen(node, now);
        self.retries.expect(opener.pid);
        Err(Errno::ESTALE.into())
    }

    /// It never waits.
    pub fn attributes_on_trust(&self, id: NodeId, caller: Caller) -> Option<Attributes> {
        let is_allowed = self.answers_on_trust() && caller.is_owner();
        let node = is_allowed.then(|| self.table.node(id).ok())??;
        self.trusted(&node).map(|_| node.attributes())
    }

    /// It never waits.
    pub fn look_up_on_trust(
        &self,
        parent: NodeId,
        name: &OsStr,
        caller: Caller,
    ) -> Option<Entered> {
        let name =
            (self.answers_on_trust() && caller.is_owner()).then(|| (parent, name.to_owned()))?;
        let path = self.table.with(|graph| graph.path(&name))?;
        let find = || self.confirmations.get(&path).map(Finding::from);
        self.enter_known(name, &path, find, |node| self.trusted(node).is_some())
    }
}
