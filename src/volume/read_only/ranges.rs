//! The numbers that have been given to the kernel, and where each leads.
//!
//! The kernel asks for a file's pages by its number alone, and never says that it has closed it. So
//! within a mount no number ever comes to mean another file, even after its disc has gone for good,
//! unless the kernel has been asked and holds nothing of it.

use std::collections::{BTreeMap, HashMap};

use super::allotment::{SPARE, other_link};
use crate::volume::NodeId;

/// The numbers of one listing.
#[derive(Clone, Copy)]
pub(super) struct Range {
    pub folder: NodeId,
    pub count: u64,
    /// Of the medium, the folder and its listing. An equal one means the same files.
    pub digest: u64,
}

/// A file with several names.
struct Link {
    /// Of the medium and the file's version.
    key: u64,
    /// The place of one of its names in a range.
    place: NodeId,
}

pub(super) struct Ranges {
    by_first: BTreeMap<NodeId, Range>,
    links: HashMap<NodeId, Link>,
    next_spare: u64,
}

impl Ranges {
    pub fn new() -> Self {
        Self { by_first: BTreeMap::new(), links: HashMap::new(), next_spare: SPARE[0].start }
    }

    /// The first number of the range that `node` leads into, that range, and the index in it.
    pub fn find(&self, node: NodeId) -> Option<(NodeId, Range, usize)> {
        let place = self.links.get(&node).map_or(node, |link| link.place);
        let (first, range) = self.by_first.range(..=place).next_back()?;
        (place.0 - first.0 < range.count).then(|| (*first, *range, (place.0 - first.0) as usize))
    }

    /// Gives `range` the numbers from `wanted` on if they are free, or were its own before a
    /// folder that `is_gone`. Otherwise it gets spare ones.
    pub fn claim(
        &mut self,
        wanted: NodeId,
        range: Range,
        is_gone: impl Fn(NodeId) -> bool,
    ) -> NodeId {
        let is_free = match self.by_first.range(..NodeId(wanted.0 + range.count)).next_back() {
            Some((first, old)) if *first == wanted => {
                (old.count, old.digest) == (range.count, range.digest)
                    && (old.folder == range.folder || is_gone(old.folder))
            }
            Some((first, old)) => first.0 + old.count <= wanted.0,
            None => true,
        };
        let first = if is_free { wanted } else { self.spare(range.count) };
        self.by_first.insert(first, range);
        first
    }

    /// The number of the link with this `key`, which from now on leads to `place`.
    pub fn claim_link(&mut self, mut wanted: NodeId, key: u64, place: NodeId) -> NodeId {
        while self.links.get(&wanted).is_some_and(|link| link.key != key) {
            wanted = other_link(wanted, key);
        }
        self.links.insert(wanted, Link { key, place });
        wanted
    }

    /// Frees the ranges of `folder`, and those of `nodes` that are links.
    pub fn release(&mut self, folder: NodeId, nodes: &[NodeId]) {
        self.by_first.retain(|_, range| range.folder != folder);
        nodes.iter().for_each(|node| _ = self.links.remove(node));
    }

    /// The same files go by `digest` from now on.
    pub fn change_digest(&mut self, first: NodeId, digest: u64) {
        self.by_first.entry(first).and_modify(|range| range.digest = digest);
    }

    pub fn change_key(&mut self, link: NodeId, key: u64) {
        self.links.entry(link).and_modify(|link| link.key = key);
    }

    pub fn spare(&mut self, count: u64) -> NodeId {
        if self.next_spare + count > SPARE[0].end {
            self.next_spare = self.next_spare.max(SPARE[1].start);
        }
        self.next_spare += count;
        NodeId(self.next_spare - count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const WANTED: u64 = 1 << 30;

    fn range(folder: u64, digest: u64) -> Range {
        Range { folder: NodeId(folder), count: 10, digest }
    }

    #[test]
    fn range_that_would_overlap_another_gets_spare_numbers() {
        let mut ranges = Ranges::new();
        let got = [0, 0, 9, -9, 10, -10].map(|shift| {
            let wanted = NodeId(WANTED.wrapping_add_signed(shift));
            let digest = ranges.by_first.len() as u64;
            ranges.claim(wanted, range(5, digest), |_| true) == wanted
        });
        assert_eq!(got, [true, false, false, false, true, true]);
    }

    #[test]
    fn numbers_of_a_disc_that_has_gone_return_only_to_the_same_listing() {
        let (mut ranges, wanted) = (Ranges::new(), NodeId(WANTED));
        ranges.claim(wanted, range(5, 1), |_| false);
        assert_ne!(ranges.claim(wanted, range(6, 1), |_| false), wanted);
        assert_ne!(ranges.claim(wanted, range(7, 2), |_| true), wanted);
        assert_eq!(ranges.claim(wanted, range(8, 1), |_| true), wanted);
    }

    #[test]
    fn links_that_want_one_number_each_keep_their_own() {
        let mut ranges = Ranges::new();
        let [one, other, one_again, other_again] =
            [2, 4, 2, 4].map(|key| ranges.claim_link(NodeId(1 << 29), key, NodeId(WANTED)));
        assert!(one != other && (one, other) == (one_again, other_again));
    }
}
