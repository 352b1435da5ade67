//! Files that are open on the mount, but not yet on the source.
//!
//! Only a file that is cached whole is opened in this way, and mostly it is closed again before the
//! source has to know. It is opened there after all once it needs the source, before we change it,
//! or when it has stayed open for a while: from then on it is an open file like any other.
//!
//! Until then nothing holds the source's file in place, so its node mostly stands for one version.
//! If the name shows another, the node loses the name and serves only what is cached.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::fcntl::OFlag;

use super::Writable;
use super::descriptor::{Deferred, DescriptorState};
use super::node::Node;
use crate::library::directory::Version;
use crate::sys::beneath::reopen;
use crate::sys::workers::spawn;

/// For this long a program that keeps a file open would not follow a change made elsewhere.
const DEFERRAL: Duration = Duration::from_millis(200);
/// Whoever gives `--trust` cares more that the source is left alone, and tokens tell of a change.
const TRUSTING_DEFERRAL: Duration = Duration::from_secs(1);

impl Writable {
    pub(super) fn start_opening_deferred_files(self: &Arc<Self>) {
        let volume = Arc::clone(self);
        let is_trusting = self.is_trusting || self.is_coherent();
        let deferral = if is_trusting { TRUSTING_DEFERRAL } else { DEFERRAL };
        spawn("opener", move || {
            while volume.opener.wait(DEFERRAL / 2) {
                let mut waiting = volume.deferred_files.lock();
                waiting.retain(|_, (node, _)| node.waiting_readers().is_some());
                let due: Vec<_> =
                    waiting.extract_if(|_, (_, since)| since.elapsed() >= deferral).collect();
                if !waiting.is_empty() {
                    volume.opener.wake();
                }
                drop(waiting);
                for (_, (node, _)) in due {
                    let own = Arc::clone(&volume);
                    volume.probes.run(move || own.open_or_try_later(node));
                }
            }
        });
    }

    fn open_or_try_later(&self, node: Arc<Node>) {
        let may_pass = |error: io::Error| {
            !matches!(error.raw_os_error(), Some(libc::ESTALE | libc::ENOENT | libc::EACCES))
        };
        if self.open_deferred_by_name(&node).is_err_and(may_pass) {
            self.deferred_files.lock().insert(node.id, (node, Instant::now()));
            self.opener.wake();
        }
    }

    pub(super) fn open_later(&self, node: &Arc<Node>, deferred: &Deferred) {
        self.deferred_files.lock().insert(node.id, (Arc::clone(node), deferred.since));
        self.opener.wake();
    }

    /// Gives the node's deferred readers a descriptor, if they are waiting for one.
    pub(super) fn open_deferred_by_name(&self, node: &Node) -> io::Result<()> {
        if node.waiting_readers().is_none() {
            return Ok(());
        }
        let opened = self.locate(node.id).and_then(|found| self.open_deferred(node, &found.file));
        // A change of ours may have given them one, and then taken the name.
        opened.or_else(|error| node.waiting_readers().map_or(Ok(()), |_| Err(error)))
    }

    /// For whoever is about to open or change `found`, the node's file. Its being unreadable by now
    /// does not stand in their way.
    pub(super) fn end_deferral(&self, node: &Node, found: &File) -> io::Result<()> {
        match self.open_deferred(node, found) {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
                node.waiting_readers()
                    .inspect(|deferred| deferred.descriptor.end_wait(DescriptorState::Refused));
                Ok(())
            }
            result => result,
        }
    }

    fn open_deferred(&self, node: &Node, found: &File) -> io::Result<()> {
        let Some(deferred) = node.waiting_readers() else { return Ok(()) };
        let file = Arc::new(reopen(found, OFlag::O_RDONLY)?);
        let version = Version::of(&self.root, &self.root.status_after_open(&file)?);
        if deferred.version.is_none_or(|held| held == version) {
            node.add_open_file(&file, false);
            deferred.descriptor.end_wait(DescriptorState::Opened(file));
        } else if deferred.descriptor.is_waiting() {
            self.note_outside_change(node);
            self.void_confirmations(node);
            self.lose_all_names(node);
            return Err(Errno::ESTALE.into());
        }
        Ok(())
    }
}
