//! The commands on a mount of a directory that can change.

use std::path::PathBuf;
use std::sync::Arc;

use super::Writable;
use crate::library::{Error, Progress, Report, Warmed};
use crate::units::DiscId;
use crate::volume::{Files, Volume};

pub(in crate::volume) struct WritableVolume(pub Arc<Writable>);

impl Volume for WritableVolume {
    fn files(&self) -> Files {
        Files::Writable(Arc::clone(&self.0))
    }

    fn report(&self) -> Report {
        self.0.root.report(&self.0.warmer)
    }

    fn is_writable(&self) -> bool {
        self.0.is_writable
    }

    fn warm(
        &self,
        paths: &[PathBuf],
        pin: bool,
        progress: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Warmed, Error> {
        // What was just written is cached already, but not yet under the key that warming looks for.
        self.0.upkeep.catch_up();
        self.0.warmer.warm(paths, pin, progress)
    }

    fn unpin(&self, paths: &[PathBuf]) -> Result<(), Error> {
        self.0.upkeep.catch_up();
        self.0.warmer.unpin(paths)
    }

    fn forgotten(&self, _disc: DiscId) {}

    fn close(&self) {
        self.0.upkeep.close();
        self.0.root.close();
        self.0.table.lock().surplus = None;
    }
}
