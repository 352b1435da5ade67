//! The kernel's requests on whichever tree the catalog shows.

use std::ffi::OsStr;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;
use parking_lot::MutexGuard;

use super::Page;
use super::catalog::{Catalog, State};
use super::listing::Listing;
use super::numbering::{Folder, Whereabouts};
use super::page::RANK_BITS;
use crate::cache::Wait;
use crate::formats::Content;
use crate::library::Item;
use crate::units::{Attributes, Kind, Slices, Timestamp};
use crate::volume::NodeId;

const REMEMBERED_ROOT_NAMES: usize = 1 << 20;
const SWAP_MASK: u64 = 0x7f;
const ANNOUNCEMENT_PATIENCE: Duration = Duration::from_secs(1);

pub struct Found {
    /// `None` if there is no such name.
    pub node: Option<(NodeId, Attributes)>,
    pub generation: u32,
    pub may_be_remembered: bool,
}

impl Catalog {
    pub fn lookup(&self, parent: NodeId, name: &OsStr, wait: Wait) -> io::Result<Found> {
        let (listing, swaps) = self.listing(parent, wait)?;
        let generation = listing.as_ref().map_or(0, |listing| listing.generation);
        let node = match listing.and_then(|listing| Some((listing.find(name)?, listing))) {
            Some((index, listing)) => {
                let (node, item) = (listing.nodes[index], &listing.items[index]);
                Some((
                    node,
                    if item.is_stub { self.attributes(node, wait)? } else { item.entry.attributes },
                ))
            }
            None => None,
        };
        if parent != NodeId::ROOT {
            return Ok(Found { node, generation, may_be_remembered: true });
        }
        let mut state = self.state.lock();
        if state.unannounced_swaps > 0 {
            // Whoever finds a name of the new disc must not go on to list the old one.
            wait.deadline()?;
            self.announced.wait_while_for(
                &mut state,
                |state| state.unannounced_swaps > 0,
                ANNOUNCEMENT_PATIENCE,
            );
        }
        let may_be_remembered = node.is_some()
            && state.swaps == swaps
            && state.root_names.looked_up.len() < REMEMBERED_ROOT_NAMES;
        if may_be_remembered {
            state.root_names.looked_up.insert(name.to_owned());
        }
        Ok(Found { node, generation, may_be_remembered })
    }

    pub fn list(&self, node: NodeId, position: u64, wait: Wait) -> io::Result<Page> {
        let (listing, swaps) = self.listing(node, wait)?;
        let mut state = self.state.lock();
        let parent = state
            .numbering
            .folder(node)
            .map(|folder| folder.parent)
            .filter(|parent| !state.former_tops.contains(parent));
        let dots = [node, parent.unwrap_or(NodeId::ROOT)];
        if node != NodeId::ROOT {
            return Ok(Page { dots, listing, position });
        }
        if state.swaps != swaps || (position != 0 && position >> RANK_BITS != swaps & SWAP_MASK) {
            return Err(Errno::ESTALE.into());
        }
        if let Some(listing) = &listing {
            state.root_names.listed.entry(listing.digest).or_insert_with(|| listing.joined_names());
        }
        Ok(Page { dots, listing, position: position | (swaps & SWAP_MASK) << RANK_BITS })
    }

    pub fn attributes(&self, node: NodeId, wait: Wait) -> io::Result<Attributes> {
        self.with_item(node, wait, |item| Ok(item.entry.attributes))
    }

    pub fn read_link(&self, node: NodeId, wait: Wait) -> io::Result<Vec<u8>> {
        self.with_item(node, wait, |item| match &item.entry.content {
            Content::Link(target) => Ok(target.clone()),
            _ => Err(Errno::EIO.into()),
        })
    }

    pub fn xattr(&self, node: NodeId, name: &OsStr, wait: Wait) -> io::Result<Vec<u8>> {
        self.with_item(node, wait, |item| {
            let found = item.xattrs().iter().find(|(own, _)| own == name.as_encoded_bytes());
            found.map(|(_, value)| value.clone()).ok_or_else(|| Errno::ENODATA.into())
        })
    }

    /// Each name is followed by a NUL.
    pub fn xattr_names(&self, node: NodeId, wait: Wait) -> io::Result<Vec<u8>> {
        self.with_item(node, wait, |item| {
            Ok(item.xattrs().iter().flat_map(|(name, _)| name.iter().copied().chain([0])).collect())
        })
    }

    /// Short only at the end of the file.
    pub fn read(&self, node: NodeId, offset: u64, length: usize, wait: Wait) -> io::Result<Slices> {
        self.wait_if_unconfirmed(&mut self.state.lock(), node, wait)?;
        let Whereabouts::File(listing, index) = self.whereabouts(node, wait)? else {
            return Err(Errno::EISDIR.into());
        };
        let file = listing.place(index);
        let length = file.item().size().saturating_sub(offset).min(length as u64) as usize;
        let data = match &file.item().entry.content {
            _ if length == 0 => Slices::default(),
            Content::Embedded(data) if !file.item().is_listed => {
                data.slice(offset as usize..offset as usize + length).into()
            }
            _ => listing.tree.read(file, offset, length, wait)?,
        };
        if data.len() == length { Ok(data) } else { Err(Errno::EIO.into()) }
    }

    fn with_item<T>(
        &self,
        node: NodeId,
        wait: Wait,
        answer: impl FnOnce(&Item) -> io::Result<T>,
    ) -> io::Result<T> {
        let Some(node) = self.state.lock().resolve(node) else {
            return answer(&Item::made_up(b"", Kind::Directory, 0, Timestamp::default()));
        };
        match self.whereabouts(node, wait)? {
            Whereabouts::Folder(folder) if folder.item.is_stub => {
                answer(&folder.tree.complete(&folder.path, wait)?)
            }
            Whereabouts::Folder(folder) => answer(&folder.item),
            Whereabouts::File(listing, index) => answer(&listing.items[index]),
            Whereabouts::Unlisted(_) => Err(Errno::ESTALE.into()),
        }
    }

    pub(super) fn whereabouts(&self, node: NodeId, wait: Wait) -> io::Result<Whereabouts> {
        let whereabouts = self.state.lock().numbering.whereabouts(node)?;
        let Whereabouts::Unlisted(folder) = whereabouts else { return Ok(whereabouts) };
        let listing = self.listing(folder, wait)?.0.ok_or(Errno::ESTALE)?;
        let index = listing.nodes.iter().position(|other| *other == node).ok_or(Errno::ESTALE)?;
        Ok(Whereabouts::File(listing, index))
    }

    /// A folder's listing, which an empty root lacks, and the number of swaps before it was chosen.
    fn listing(&self, node: NodeId, wait: Wait) -> io::Result<(Option<Arc<Listing>>, u64)> {
        let mut state = self.state.lock();
        if node == NodeId::ROOT && state.is_expecting {
            self.arrived.wait_while_until(&mut state, |state| state.is_expecting, wait.deadline()?);
        }
        self.wait_if_unconfirmed(&mut state, node, wait)?;
        let swaps = state.swaps;
        let asked = node;
        let Some(node) = state.resolve(asked) else { return Ok((None, swaps)) };
        if let Some(listing) = state.numbering.listing(node) {
            return Ok((Some(listing), swaps));
        }
        let folder = Arc::clone(state.numbering.folder(node).ok_or(Errno::ESTALE)?);
        let epoch = state.numbering.epoch;
        drop(state);
        let items = folder.tree.list_shared(&folder.item, &folder.path, wait)?;
        if items.len() >= (1 << RANK_BITS) - 2 {
            return Err(Errno::EFBIG.into());
        }
        let listing = Listing::new(Arc::clone(&folder.tree), Arc::clone(&folder.path), items);
        let mut state = self.state.lock();
        let is_replaced = |now: &Arc<Folder>| !Arc::ptr_eq(&now.tree, &folder.tree);
        if asked == NodeId::ROOT && state.numbering.folder(node).is_some_and(is_replaced) {
            // It was a preview's, and the medium has been confirmed meanwhile.
            drop(state);
            return self.listing(asked, wait);
        }
        Ok((Some(state.numbering.adopt(node, listing, epoch)?), swaps))
    }

    /// Waits for the samples if `node` is a file or a folder in the root of a preview.
    fn wait_if_unconfirmed(
        &self,
        state: &mut MutexGuard<State>,
        node: NodeId,
        wait: Wait,
    ) -> io::Result<()> {
        while state.unconfirmed.is_some_and(|top| state.numbering.is_in_root(top, node)) {
            if self.arrived.wait_until(state, wait.deadline()?).timed_out() {
                return Err(Errno::ETIMEDOUT.into());
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use parking_lot::Mutex;

    use super::*;
    use crate::cache::{Object, Region};
    use crate::library::identity::Identity;
    use crate::library::{Place, Tree, Usage};
    use crate::units::NameKey;

    /// Its only file changes its name while it is first listed.
    struct Overtaken(Identity, Mutex<Option<Arc<Catalog>>>);

    impl Tree for Overtaken {
        fn identity(&self) -> &Identity {
            &self.0
        }

        fn list(&self, _: &Item, _: &Path, _: Wait) -> io::Result<Vec<Item>> {
            let is_first = self.1.lock().take().inspect(|catalog| catalog.expire()).is_some();
            let name = if is_first { b"old" } else { b"new" };
            Ok(vec![Item::made_up(name, Kind::File, 0, Default::default())])
        }

        fn parts(&self, _: Place) -> Vec<(Object, Region)> {
            Vec::new()
        }

        fn listing_key(&self, _: &Item, _: &Path) -> NameKey {
            self.0.key(&[])
        }
    }

    #[test]
    fn listing_that_expires_while_it_is_read_is_read_again() {
        let catalog = Catalog::new(true, false);
        let tree = Overtaken(Identity::new(None), Mutex::new(Some(Arc::clone(&catalog))));
        let root = Item::made_up(b"", Kind::Directory, 0, Default::default());
        catalog.show(Some((Arc::new(tree), root)), Usage::full(0));
        for name in ["old", "new"] {
            let found = catalog.lookup(NodeId::ROOT, name.as_ref(), Wait::InBackground).unwrap();
            assert!(found.node.is_some(), "{name}");
        }
    }
}
