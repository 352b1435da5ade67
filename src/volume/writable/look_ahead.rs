//! Opening a share's small files ahead of their reader, several at once, and fetching those that are
//! not cached. `look_ahead_planner` says when and which.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use nix::fcntl::OFlag;

use super::Writable;
use crate::library::directory::{FileId, SMALL_FILE_BYTES, Version, attributes_of, names_in};
use crate::sys::beneath::reopen;
use crate::units::{Attributes, Kind};

/// Bounds what is remembered of a folder.
const NAME_LIMIT: usize = 1 << 14;

impl Writable {
    /// A reader is about to open the file at `path` on the source.
    pub(super) fn look_ahead_from(self: &Arc<Self>, path: &Path, size_bytes: u64) {
        if self.root.is_remote()
            && size_bytes <= SMALL_FILE_BYTES
            && let Some((folder, name)) = path.parent().zip(path.file_name())
            && self.look_ahead.note_open(folder, name)
        {
            let (volume, folder) = (Arc::clone(self), folder.to_owned());
            self.look_ahead.workers.run(move || volume.start_round(folder));
        }
    }

    /// The file's attributes, if we have only just opened it.
    pub(super) fn take_opened_ahead(self: &Arc<Self>, path: &Path) -> Option<Attributes> {
        let folder = path.parent()?;
        let attributes = self.look_ahead.take_opened(folder, path.file_name()?)?;
        if self.look_ahead.is_nearly_done(folder) {
            let (volume, folder) = (Arc::clone(self), folder.to_owned());
            self.probes.run(move || _ = volume.list_next_folders(&folder));
        }
        Some(attributes)
    }

    fn start_round(self: Arc<Self>, folder: PathBuf) {
        let list =
            || (self.names_of(Kind::File, &folder).unwrap_or_default().into(), Instant::now());
        let names = self.look_ahead.names(&folder).unwrap_or_else(list);
        for _ in 0..self.look_ahead.plan(&folder, names) {
            let (volume, folder) = (Arc::clone(&self), folder.clone());
            self.look_ahead.workers.run(move || {
                let mut bytes = 0;
                while let Some(name) = volume.look_ahead.next(&folder, bytes) {
                    bytes = volume.open_ahead(&folder, name).unwrap_or(0);
                }
            });
        }
    }

    /// Lists what follows `folder` by name and in its parent's order, for the share's client to keep.
    fn list_next_folders(self: Arc<Self>, folder: &Path) -> Option<()> {
        let (parent, own) = folder.parent().zip(folder.file_name())?;
        let names = self.names_of(Kind::Directory, parent).ok()?;
        let by_name = names.iter().filter(|name| *name > own).min();
        let by_listing = names.iter().skip_while(|name| *name != own).nth(1);
        for name in by_name.into_iter().chain(by_listing.filter(|name| Some(*name) != by_name)) {
            let (volume, next) = (Arc::clone(&self), parent.join(name));
            self.probes.run(move || drop(volume.names_of(Kind::File, &next)));
        }
        Some(())
    }

    /// Listing also brings a share's client the attributes of all entries.
    fn names_of(&self, kind: Kind, folder: &Path) -> io::Result<Vec<OsString>> {
        let names = names_in(&self.root.locate(folder)?, NAME_LIMIT)?.into_iter();
        let wanted = names.filter(|name| name.kind.is_none_or(|own| own == kind));
        Ok(wanted.map(|name| name.name).collect())
    }

    /// Says how many bytes it has fetched.
    fn open_ahead(&self, folder: &Path, name: OsString) -> io::Result<u64> {
        let path = folder.join(&name);
        // A file that is open when it is removed would linger on the server under a hidden name.
        let Some(_paths) = self.table.try_lock_path(&path) else { return Ok(0) };
        let (inquiry, started) = (self.confirmations.inquire(), Instant::now());
        let found = self.root.locate(&path)?;
        let metadata = found.metadata()?;
        let is_changing = || {
            let node = self.table.find(&path, FileId::of(&self.root, &found, &metadata));
            node.is_some_and(|node| node.validity.lock().is_changed_here())
        };
        let is_fit = |version: Version| version.size <= SMALL_FILE_BYTES && version.is_settled();
        let listed = Version::of(&self.root, &metadata);
        let needs_no_open = self.root.has_telling_attributes()
            || !self.look_ahead.keeps_opens()
            || self.confirmations.get(&path).is_some();
        if !metadata.is_file()
            || !is_fit(listed)
            || is_changing()
            || needs_no_open && self.tree.is_cached(listed, &path)
        {
            return Ok(0);
        }

        let file = Arc::new(reopen(&found, OFlag::O_RDONLY | OFlag::O_NONBLOCK)?);
        let opened = self.root.status_after_open(&file)?;
        let version = Version::of(&self.root, &opened);
        if !opened.is_file() || !is_fit(version) || is_changing() {
            return Ok(0);
        }
        self.confirm_path(inquiry, &path, (&file, &opened));
        let is_cached = self.tree.is_cached(version, &path);
        if !is_cached {
            self.tree.fetch_ahead((file, &path), version, &self.look_ahead.queue);
        }
        self.look_ahead.note_opened(folder, name, (attributes_of(&opened), started));
        Ok(if is_cached { 0 } else { version.size })
    }
}
