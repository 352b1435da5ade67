//! Finding a node by its number alone, as the NFS server does.

use std::io;
use std::sync::Arc;

use nix::errno::Errno;

use super::graph::DEPTH_LIMIT;
use super::{Entered, Writable};
use crate::cache::Wait;
use crate::library::directory::attributes_of;
use crate::volume::NodeId;

impl Writable {
    /// A node that the kernel has forgotten is looked up again under the name that it had, and so
    /// are the folders above it. The kernel compares the generation.
    pub fn find_again(&self, id: NodeId) -> io::Result<Entered> {
        let (mut next, mut forgotten) = (id, Vec::new());
        let mut entered = loop {
            if let Some(known) = self.hold(next) {
                break known;
            }
            let name = self.table.with(|graph| graph.numbers.former_name(next));
            match name.filter(|_| forgotten.len() < DEPTH_LIMIT) {
                Some((parent, name)) => {
                    forgotten.push((std::mem::replace(&mut next, parent), name))
                }
                // Another request may have found it just now.
                None => break self.hold(next).ok_or(Errno::ESTALE)?,
            }
        };
        if forgotten.is_empty() {
            entered.attributes = attributes_of(&self.locate(id)?.metadata);
            self.note_seen(&entered.node, entered.attributes);
        }
        for (id, name) in forgotten.into_iter().rev() {
            let found = self.lookup(entered.id(), &name, 0, Wait::InBackground)?;
            entered = Some(found).filter(|found| found.id() == id).ok_or(Errno::ESTALE)?;
        }
        Ok(entered)
    }

    pub fn find_parent(&self, id: NodeId) -> io::Result<Entered> {
        self.find_again(self.table.parent(id).ok_or(Errno::ESTALE)?)
    }

    fn hold(&self, id: NodeId) -> Option<Entered> {
        let node = self.table.with(|graph| graph.node(id).inspect(|_| graph.hold(id)))?;
        let attributes = node.attributes();
        Some(Entered::new(Arc::clone(&self.table), node, attributes, false))
    }
}
