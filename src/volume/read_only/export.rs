//! Finding a node by its number alone, as the NFS server does.
//!
//! A number says where its file is. But it can pass to a look-alike disc once the kernel has forgotten
//! it, so a node's generation is that of its tree.

use std::io;

use nix::errno::Errno;

use super::catalog::Catalog;
use super::numbering::Whereabouts;
use super::requests::Found;
use crate::cache::Wait;
use crate::volume::NodeId;

impl Catalog {
    pub fn find_again(&self, node: NodeId, wait: Wait) -> io::Result<Found> {
        let generation = match (node != NodeId::ROOT).then(|| self.whereabouts(node, wait)) {
            None => 0,
            Some(whereabouts) => match whereabouts? {
                Whereabouts::Folder(folder) if folder.top != node => folder.generation(),
                Whereabouts::File(listing, _) => listing.generation,
                _ => return Err(Errno::ESTALE.into()),
            },
        };
        let node = Some((node, self.attributes(node, wait)?));
        Ok(Found { node, generation, may_be_remembered: false })
    }

    /// The root is no parent to the folders of a disc that has left.
    pub fn find_parent(&self, node: NodeId, wait: Wait) -> io::Result<Found> {
        let state = self.state.lock();
        let parent = state.numbering.folder(node).ok_or(Errno::ESTALE)?.parent;
        let parent = if state.top == Some(parent) { NodeId::ROOT } else { parent };
        drop(state);
        self.find_again(parent, wait)
    }
}
