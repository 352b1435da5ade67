//! A source directory that cannot change: it is recognised once, and then shown while it stays.

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::catalog::Catalog;
use super::confirmation::UNCONFIRMED;
use crate::cache::{Cache, Wait};
use crate::library::directory::{Arrival, FixedTree, Root};
use crate::library::{Evidence, Medium, Usage};
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::spawn;
use crate::volume::{Error, VolumeOptions};

pub(in crate::volume) struct FixedDirectory {
    pub root: Arc<Root>,
    pub catalog: Arc<Catalog>,
    /// The medium once it is confirmed, or why that has failed.
    outcome: OnceLock<Result<Arc<Medium>, String>>,
    options: VolumeOptions,
}

impl FixedDirectory {
    /// Returns once the root can be listed. `idle` is woken if the medium is confirmed only later.
    pub fn open(
        root: Arc<Root>,
        options: &VolumeOptions,
        cache: Arc<Cache>,
        idle: Arc<Wakeup>,
    ) -> io::Result<Arc<Self>> {
        let mut arrival = Arrival::new(&root, true, &cache)?;
        let catalog = Catalog::new(false, true);
        let directory =
            Arc::new(Self { root, catalog, outcome: OnceLock::new(), options: options.clone() });
        let Some(preview) = arrival.preview() else {
            return directory.take_in(arrival, cache).map(|()| directory);
        };
        directory.catalog.show_unconfirmed(preview, directory.root.usage()?);
        let own = Arc::clone(&directory);
        let has_started = spawn("samples", move || match own.take_in(arrival, cache) {
            Ok(()) => idle.wake(),
            Err(error) => own.give_up(&error),
        });
        if has_started { Ok(directory) } else { Err(io::ErrorKind::OutOfMemory.into()) }
    }

    fn take_in(&self, arrival: Arrival, cache: Arc<Cache>) -> io::Result<()> {
        let (identity, top) = arrival.recognise()?;
        if !identity.is_lasting {
            log::warn!(
                "cannot read the device under {}, so it is cached for this mount only",
                self.root.path.display()
            );
        }
        let source = Arc::clone(&self.root);
        let tree = FixedTree::new(identity, Arc::clone(&cache), Arc::clone(&source));
        let medium = Medium::new(cache, (Arc::new(tree), top), move || !source.has_left());
        // Everyone will want the root directory.
        medium.tree.list(&medium.root, Path::new(""), Wait::InBackground)?;
        let usage = self.root.usage()?;
        self.options
            .site
            .iter()
            .for_each(|it| it.meet(&medium, Evidence::Directory(Arc::clone(&self.root))));
        self.catalog.confirm(&medium, Wait::Until(Instant::now() + self.options.timeout));
        let _ = self.outcome.set(Ok(Arc::clone(&medium)));
        self.catalog.show(Some((Arc::clone(&medium.tree), medium.root.clone())), usage);
        Ok(())
    }

    fn give_up(&self, error: &io::Error) {
        let path = self.root.path.display();
        let problem = format!("cannot read {path}: {error}; unmount, then mount it again");
        if !self.root.has_left() {
            log::warn!("{problem}");
        }
        let _ = self.outcome.set(Err(problem));
        self.catalog.show(None, Usage::full(0));
    }

    pub fn medium(&self) -> Result<Arc<Medium>, Error> {
        let outcome = self.outcome.get().cloned();
        outcome.unwrap_or_else(|| Err(UNCONFIRMED.to_owned())).map_err(Error::Unusable)
    }

    pub fn wait_for_medium(&self) -> Result<Arc<Medium>, Error> {
        self.catalog.wait_for_confirmation(self.options.timeout);
        self.medium()
    }

    pub fn problem(&self) -> Option<String> {
        self.outcome.get()?.as_ref().err().cloned()
    }
}
