//! One medium's part of the numbers by which the kernel knows files.
//!
//! A mount can show one medium after another, and each numbers its files as it likes. The kernel may
//! hold an earlier one's files for as long as they are open, so the top bits of a number say whose
//! it is. They are zero unless the kernel still held files of the medium that had zero.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use nix::errno::Errno;

use super::unreported::Unreported;
use super::writable::{OpenDirectory, Way};
use super::{Entry, Files, NodeId};
use crate::cache::Wait;
use crate::units::{Slices, random_number};

pub struct Slot {
    pub files: Files,
    pub number: u64,
    pub unreported: Unreported,
    /// Keeps an NFS client's handle from fitting a file of another medium, or of a later mount.
    salt: u32,
    /// How many the kernel has been given and not yet forgotten.
    lookups: AtomicU64,
    pub(super) has_left: AtomicBool,
}

impl Slot {
    pub(super) fn new(files: Files, number: u64) -> Self {
        let salt = random_number() as u32;
        let (unreported, lookups, has_left) = Default::default();
        Self { files, number, unreported, salt, lookups, has_left }
    }

    pub fn has_left(&self) -> bool {
        self.has_left.load(Ordering::Relaxed)
    }

    /// The medium's own number for the kernel's, which must be one of its files.
    pub fn own(&self, node: NodeId) -> io::Result<NodeId> {
        let (number, own) = node.split();
        if number == self.number || node == NodeId::ROOT {
            Ok(own)
        } else {
            Err(Errno::ESTALE.into())
        }
    }

    /// The number and the generation by which the kernel knows `entry`.
    pub fn identify(&self, entry: &Entry) -> (NodeId, u32) {
        let generation = if entry.id > NodeId::ROOT { entry.generation ^ self.salt } else { 0 };
        (entry.id.in_slot(self.number), generation)
    }

    /// The kernel now holds the node, until it forgets it.
    pub fn hand_over(&self, entry: Entry) {
        self.lookups.fetch_add((entry.id > NodeId::ROOT).into(), Ordering::Relaxed);
        entry.entered.into_iter().for_each(|entered| entered.hand_over());
    }

    /// For a file that has no handle.
    pub fn read(&self, node: NodeId, offset: u64, length: usize, wait: Wait) -> io::Result<Slices> {
        match &self.files {
            Files::ReadOnly(catalog) => catalog.read(node, offset, length, wait),
            Files::Writable(it) => {
                self.unreported.file(it, node, wait)?.read(offset, length, Way::Paged, wait)
            }
            Files::Away => Err(Errno::EISDIR.into()),
        }
    }

    /// What to list `node` from, if its medium needs that. The root may have been `opened` on an
    /// earlier medium, whose listing cannot go on in this one's.
    pub fn folder(
        &self,
        (node, position): (NodeId, u64),
        opened: Option<&Arc<OpenDirectory>>,
        wait: Wait,
    ) -> io::Result<Option<Arc<OpenDirectory>>> {
        match (&self.files, opened) {
            (Files::Writable(own), Some(opened)) if opened.is_of(own) => {
                Ok(Some(Arc::clone(opened)))
            }
            (_, Some(_)) if position > 0 => Err(Errno::ESTALE.into()),
            (Files::ReadOnly(_), _) => Ok(None),
            _ => self.unreported.folder(self.files.writable(wait)?, node, wait).map(Some),
        }
    }

    pub(super) fn forget(&self, node: NodeId, lookups: u64) {
        if let Files::Writable(writable) = &self.files {
            writable.forget(node, lookups);
        }
        let less = |held: u64| Some(held.saturating_sub(lookups));
        let _ = self.lookups.fetch_update(Ordering::Relaxed, Ordering::Relaxed, less);
    }

    pub(super) fn is_forgotten(&self) -> bool {
        self.lookups.load(Ordering::Relaxed) == 0
    }
}
