//! The number by which the kernel knows a file, which is also its inode number.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u64);

impl NodeId {
    pub const ROOT: Self = Self(1);
    /// A medium's own numbers lie below this. The bits above hold the number of its slot.
    pub const LIMIT: u64 = 1 << 54;
    pub const SLOTS: u64 = u64::MAX / Self::LIMIT + 1;

    /// The kernel's number for one of a medium's own. All media share the root, and zero is no node.
    pub fn in_slot(self, slot: u64) -> Self {
        if self > Self::ROOT { Self(slot * Self::LIMIT + self.0) } else { self }
    }

    /// The slot, and the medium's own number.
    pub fn split(self) -> (u64, Self) {
        (self.0 / Self::LIMIT, Self(self.0 % Self::LIMIT))
    }
}
