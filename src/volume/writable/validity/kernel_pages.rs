//! Whether the kernel's pages of a file still hold its bytes.

#[derive(Default)]
pub struct KernelPages {
    /// Counts the times that they were spoiled.
    epoch: u64,
    /// The latest epoch in which the kernel is known to have dropped them.
    dropped_epoch: u64,
}

impl KernelPages {
    /// They may hold, or come to hold, what is not this file's.
    pub fn spoil(&mut self) {
        self.epoch += 1;
    }

    /// `None` if they can stay. Otherwise they must be dropped, and [`Self::note_dropped`] told.
    /// Until then every open drops them, since none knows how far another has come.
    pub fn spoiled_epoch(&self) -> Option<u64> {
        (self.dropped_epoch != self.epoch).then_some(self.epoch)
    }

    pub fn note_dropped(&mut self, epoch: u64) {
        self.dropped_epoch = self.dropped_epoch.max(epoch);
    }
}
