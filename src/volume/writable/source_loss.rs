//! Closing what we have open on a source that has died or left, so that it can be unmounted.

use std::ffi::OsString;
use std::sync::Arc;

use super::Writable;
use super::descriptor::DescriptorState;
use super::upkeep::SHORT_PATIENCE;
use crate::sys::workers::within;
use crate::volume::NodeId;

impl Writable {
    pub(in crate::volume) fn has_files_open_on_source(&self) -> bool {
        let files = self.open_files.lock();
        let open = files.iter().filter(|(file, _)| file.strong_count() > 0);
        let nodes = Vec::from_iter(open.filter_map(|(_, node)| node.upgrade()));
        drop(files);
        nodes.iter().any(|node| node.is_open_on_source())
    }

    /// Closes what was only kept in case it would be needed. If the source `is_dead`, open files
    /// lose their descriptors too, and serve only what is cached. It does not wait.
    pub(in crate::volume) fn tidy(self: &Arc<Self>, is_dead: bool) {
        let files = if is_dead { std::mem::take(&mut *self.open_files.lock()) } else { Vec::new() };
        let retries = self.retries.take_expired();
        if !files.is_empty() || !retries.is_empty() {
            self.probes.run(move || {
                for file in files.iter().filter_map(|(file, _)| file.upgrade()) {
                    file.close_descriptors(DescriptorState::SourceDead);
                }
                drop(retries);
            });
        }
    }

    /// The source's path leads elsewhere now. Open files keep their descriptors, as they would on
    /// the source itself. The shelf catches up when the medium is next shown.
    pub(in crate::volume) fn leave(self: &Arc<Self>) {
        self.end_upkeep();
        self.tidy(false);
        let volume = Arc::clone(self);
        within(SHORT_PATIENCE, move || volume.settle_now(&volume.unsettled_files()));
        self.end_tokens();
        if let Err(error) = self.medium.pins.save() {
            log::debug!("cannot record the pins: {error}");
        }
    }

    /// The names in the root that the kernel may remember.
    pub fn root_names(&self) -> Vec<OsString> {
        self.table.with(|graph| graph.names_in(NodeId::ROOT))
    }
}
