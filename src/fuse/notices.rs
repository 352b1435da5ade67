//! What the kernel is told unasked: to drop the names, attributes and pages that no longer hold.
//!
//! It may need a lock that a request holds, so each medium has a thread of its own for that.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use fuser::{INodeNo, Notifier};

use crate::sys::in_use::{mount_points, working_directories};
use crate::sys::workers::spawn;
use crate::volume::writable::Kernel;
use crate::volume::{Files, NodeId, Observer, Slot, Writable};

#[derive(Clone)]
pub(super) struct Notices {
    notifier: Notifier,
    device: Arc<File>,
    device_number: u64,
    /// That of the medium whose nodes are meant.
    slot: u64,
}

impl Observer for Notices {
    fn arrived(&self, slot: &Slot) {
        let notices = Self { slot: slot.number, ..self.clone() };
        match slot.files.clone() {
            Files::ReadOnly(catalog) => {
                let (asked, swaps) = (notices.clone(), catalog.watch());
                catalog.ask_kernel_by(move |node| asked.holds(node));
                spawn("swaps", move || {
                    for stale in swaps {
                        notices.drop_pages(NodeId::ROOT);
                        catalog.announced();
                        notices.drop_from_root(stale.names());
                    }
                });
            }
            Files::Writable(writable) => {
                let _ = writable.kernel.set(Box::new(notices.clone()));
                spawn("surplus", move || notices.drop_surplus(&writable));
            }
            Files::Away => {}
        }
    }

    fn left(&self, slot: &Slot) {
        match slot.files.clone() {
            Files::ReadOnly(catalog) => catalog.give_up_root(),
            Files::Writable(writable) => {
                let notices = self.clone();
                spawn("swaps", move || {
                    notices.drop_pages(NodeId::ROOT);
                    notices.drop_from_root(writable.root_names().iter().map(AsRef::as_ref));
                });
            }
            Files::Away => {}
        }
    }
}

impl Kernel for Notices {
    fn drop_attributes(&self, node: NodeId) {
        // A negative offset leaves the pages alone.
        let _ = self.notifier.inval_inode(self.inode(node), -1, 0);
    }

    fn drop_pages(&self, node: NodeId) {
        self.drop_bytes(node, 0..u64::MAX);
    }

    fn drop_bytes(&self, node: NodeId, bytes: Range<u64>) {
        // A length of 0 reaches to the end.
        let length = if bytes.end > i64::MAX as u64 { 0 } else { bytes.end - bytes.start };
        let _ = self.notifier.inval_inode(self.inode(node), bytes.start as i64, length as i64);
    }
}

impl Notices {
    pub fn new(notifier: Notifier, device: File, device_number: u64) -> Self {
        Self { notifier, device: Arc::new(device), device_number, slot: 0 }
    }

    fn inode(&self, node: NodeId) -> INodeNo {
        INodeNo(node.in_slot(self.slot).0)
    }

    /// Whether the kernel may hold `node`. It refuses to drop the attributes of one that it lacks, which
    /// fuser's own call does not pass on.
    fn holds(&self, node: NodeId) -> bool {
        const INVALIDATE_INODE: u32 = 2;
        const MESSAGE_BYTES: u32 = 40;
        let header = [MESSAGE_BYTES, INVALIDATE_INODE].map(u32::to_ne_bytes).concat();
        // No request, the node, an offset that leaves its pages alone, and no length.
        let rest = [0, self.inode(node).0, u64::MAX, 0].map(u64::to_ne_bytes).concat();
        let sent = (&*self.device).write(&[header, rest].concat());
        !sent.is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
    }

    /// Has the kernel forget old names, whenever it holds more than our memory should.
    fn drop_surplus(&self, writable: &Writable) {
        while writable.wait_for_surplus() {
            let folders = working_directories(self.device_number).into_iter();
            let nodes = folders.map(|inode| NodeId(inode).split().1.0).collect();
            for (parent, name) in writable.surplus(&nodes, &mount_points(self.device_number)) {
                let _ = self.notifier.inval_entry(self.inode(parent), &name);
            }
        }
    }

    /// Dropping a name waits for the requests under way in the root, and one of them may have filled
    /// the root's listing again, so that goes once more.
    fn drop_from_root<'a>(&self, names: impl Iterator<Item = &'a OsStr>) {
        for name in names.chain([".windows-label".as_ref()]) {
            let _ = self.notifier.inval_entry(INodeNo::ROOT, name);
        }
        self.drop_pages(NodeId::ROOT);
    }
}
