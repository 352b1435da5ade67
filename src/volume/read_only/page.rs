//! The rest of a directory, from some position on.

use std::ffi::OsStr;
use std::sync::Arc;

use super::listing::Listing;
use crate::units::{Attributes, Kind, Timestamp};
use crate::volume::NodeId;

/// A position in a directory holds the entry's rank in its low bits and, in the root, the number
/// of swaps above them. It stays under 2^31 for 32-bit programs.
pub(super) const RANK_BITS: u32 = 24;

pub struct Page {
    /// The directory and its parent.
    pub(super) dots: [NodeId; 2],
    pub(super) listing: Option<Arc<Listing>>,
    pub(super) position: u64,
}

pub struct PageEntry<'a> {
    pub name: &'a OsStr,
    /// Where the listing goes on.
    pub next_position: u64,
    pub node: NodeId,
    pub generation: u32,
    pub attributes: Attributes,
    /// Otherwise only the kind is right.
    pub may_be_remembered: bool,
}

impl Page {
    pub fn entries(&self) -> impl Iterator<Item = PageEntry<'_>> {
        let rank = (self.position % (1 << RANK_BITS)) as usize;
        let count =
            self.listing.as_ref().map_or(0, |listing| listing.items.len()) + self.dots.len();
        (rank..count).zip(self.position + 1..).filter_map(|(rank, next_position)| {
            let Some(index) = rank.checked_sub(self.dots.len()) else {
                let (name, attributes) = (
                    OsStr::new([".", ".."][rank]),
                    Attributes::blank(Kind::Directory, Timestamp::default()),
                );
                return Some(PageEntry {
                    name,
                    next_position,
                    node: self.dots[rank],
                    generation: 0,
                    attributes,
                    may_be_remembered: false,
                });
            };
            let listing = self.listing.as_ref()?;
            let item = Some(&listing.items[index]).filter(|item| item.is_listed)?;
            Some(PageEntry {
                name: item.name(),
                next_position,
                node: listing.nodes[index],
                generation: listing.generation,
                attributes: item.entry.attributes,
                may_be_remembered: !item.is_stub,
            })
        })
    }
}
