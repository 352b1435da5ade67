//! A mount on a directory that cannot change, which is treated like a disc.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::{Catalog, Files, Volume, VolumeOptions};
use crate::cache::{Cache, Wait};
use crate::library::directory::{Root, recognise};
use crate::library::warm::{IDLE_DELAY, Warmer};
use crate::library::{Error, Progress, Report, Warmed};
use crate::sys::workers::spawn;
use crate::units::DiscId;

pub(in crate::volume) struct FixedVolume {
    root: Arc<Root>,
    catalog: Arc<Catalog>,
    warmer: Warmer,
}

impl FixedVolume {
    pub fn open(root: Root, options: &VolumeOptions, cache: Arc<Cache>) -> io::Result<Arc<Self>> {
        let root = Arc::new(root);
        let (tree, top) = recognise(&root, true, &cache)?;
        let warmer =
            Warmer { cache, tree: Arc::new(tree), root: top, settling_time: Duration::ZERO };
        if !warmer.tree.identity().is_lasting {
            log::warn!(
                "cannot read the device under {}, so it is cached for this mount only",
                root.path.display()
            );
        }
        // Everyone will want the root directory.
        warmer.tree.list(&warmer.root, Path::new(""), Wait::InBackground)?;
        let catalog = Catalog::new(false, true);
        catalog.show(Some((Arc::clone(&warmer.tree), warmer.root.clone())), root.usage()?);

        let volume = Arc::new(Self { root, catalog, warmer });
        let (idle, with_data) = (Arc::clone(&volume), options.warm);
        spawn("idle", move || {
            std::thread::sleep(IDLE_DELAY);
            idle.warmer.fill_in_idle_time(with_data, &|| idle.root.directory().is_ok());
        });
        Ok(volume)
    }
}

impl Volume for FixedVolume {
    fn files(&self) -> Files {
        Files::ReadOnly(Arc::clone(&self.catalog))
    }

    fn report(&self) -> Report {
        self.root.report(&self.warmer)
    }

    fn warm(
        &self,
        paths: &[PathBuf],
        pin: bool,
        progress: &mut dyn FnMut(Progress) -> bool,
    ) -> Result<Warmed, Error> {
        self.warmer.warm(paths, pin, progress)
    }

    fn unpin(&self, paths: &[PathBuf]) -> Result<(), Error> {
        self.warmer.unpin(paths)
    }

    fn forgotten(&self, disc: DiscId) {
        if disc == self.warmer.tree.identity().info.id {
            self.catalog.renumber();
        }
    }

    fn close(&self) {
        self.root.close();
        self.catalog.close();
    }
}
