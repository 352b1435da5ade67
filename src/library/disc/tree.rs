//! A disc's files, read through the cache.

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use nix::errno::Errno;

use super::cached_image::{AbsentImage, CachedImage, regions};
use super::cd::Cd;
use super::huge_listing::HugeListing;
use super::objects::{Objects, narrowed};
use super::readers::Readers;
use crate::cache::{Cache, Object, Region, Wait};
use crate::formats::{self, Check, Content, Filesystem, Summary};
use crate::library::identity::Identity;
use crate::library::paths::is_root;
use crate::library::{Item, Place, Tree, add_wine_files};
use crate::medium::image::HEAD_SECTORS;
use crate::units::{Kind, NameKey, Sector, Slices, Span, Timestamp};

pub struct DiscTree {
    pub identity: Identity,
    cache: Arc<Cache>,
    /// Absent on the shelf.
    readers: Option<Arc<Readers>>,
    /// Made when first needed, since that reads the cache file and the shelf has a tree for each disc.
    objects: OnceLock<Objects>,
    options: formats::Options,
    filesystem: OnceLock<Box<dyn Filesystem>>,
    huge_listing: HugeListing,
}

impl DiscTree {
    pub fn new(
        identity: Identity,
        options: formats::Options,
        cache: Arc<Cache>,
        readers: Option<Arc<Readers>>,
    ) -> Self {
        let (objects, filesystem, huge_listing) = Default::default();
        Self { identity, cache, readers, objects, options, filesystem, huge_listing }
    }

    /// For an absent disc of which a site, and not the cache, says whether it has tracks.
    pub fn with_cd(self, cd: Option<Cd>) -> Self {
        let _ = self.objects.set(Objects::new(&self.cache, &self.identity, None, cd));
        self
    }

    /// `None` if the disc is shown raw.
    pub fn filesystem(&self, wait: Wait) -> Result<Option<&dyn Filesystem>, formats::Error> {
        let options = &self.options;
        if options.raw {
            return Ok(None);
        }
        if self.filesystem.get().is_none() {
            let image = CachedImage { objects: self.objects(), file: None, wait };
            let opened = match self.readers {
                Some(_) => formats::open(&image, options),
                None => formats::open(&AbsentImage(image), options).map_err(|error| match error {
                    formats::Error::Io(error) if error.kind() == io::ErrorKind::WouldBlock => {
                        formats::Error::Io(error)
                    }
                    _ => formats::Error::Io(Errno::ENOMEDIUM.into()),
                }),
            };
            let _ = self.filesystem.set(opened?);
        }
        Ok(self.filesystem.get().map(Box::as_ref))
    }

    /// The folder that holds a disc which is shown raw.
    pub fn raw_root(options: &formats::Options, time: Timestamp) -> Item {
        let mut root = Item::made_up(b"", Kind::Directory, 0, time);
        options.impose_access(&mut root.entry.attributes);
        root
    }

    fn objects(&self) -> &Objects {
        let Self { cache, identity, readers, .. } = self;
        self.objects.get_or_init(|| {
            let cd = match readers {
                Some(it) => Cd::present(cache, identity, it.toc.as_deref(), it.is_image),
                None => Cd::stored(cache, identity),
            };
            Objects::new(cache, identity, readers.as_ref(), cd)
        })
    }

    /// The shelf needs it as much as the root directory, so it is stored whenever that is read.
    fn store_toc(&self, wait: Wait) {
        if let Some(cd) = self.objects().cd.as_ref().filter(|_| self.readers.is_some()) {
            cd.store(&self.cache, &self.identity, wait.queue_deadline());
        }
    }

    /// What can be read of a CD's `disc.iso`, unless that is all of it.
    fn readable_sectors(&self) -> Option<Vec<Span>> {
        let toc =
            self.objects().toc().filter(|toc| toc.has_audio() || self.objects().keeps_frames())?;
        let data = toc.tracks.iter().filter(|track| !track.is_audio()).map(|track| track.frames);
        // An image repeats its descriptors where a disc that starts with audio has none.
        let has_head = !toc.audio_stamp.is_empty() && toc.tracks.first()?.is_audio();
        Some(has_head.then(|| Span::at(Sector(0), HEAD_SECTORS)).into_iter().chain(data).collect())
    }
}

pub(super) fn folds_case(options: &formats::Options, filesystem: Option<&Summary>) -> bool {
    match options.check.filter(|_| !options.raw) {
        Some(check) => check == Check::Relaxed,
        None => filesystem.is_some_and(|summary| !summary.unix_names),
    }
}

/// Gives back the entries' memory as it goes, so that a huge directory is not held twice.
pub(super) fn into_items(mut entries: Vec<formats::Entry>) -> Vec<Item> {
    const STEP: usize = 1 << 14;
    let mut items = Vec::with_capacity(entries.len());
    while !entries.is_empty() {
        items.extend(entries.drain(entries.len().saturating_sub(STEP)..).rev().map(Item::from));
        entries.shrink_to_fit();
    }
    items.reverse();
    items
}

impl Tree for DiscTree {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        if is_root(path) && wait != Wait::Never {
            self.store_toc(wait);
        }
        let Some(filesystem) = self.filesystem(wait).map_err(formats::Error::into_io)? else {
            let (size_bytes, toc) =
                (self.identity.info.size_bytes, self.objects().toc().map(Arc::as_ref));
            return Ok(into_items(formats::raw_files(size_bytes, toc, &self.options)));
        };
        let entry = if is_root(path) { &filesystem.root() } else { &folder.entry };
        let entries = filesystem
            .list(&CachedImage { objects: self.objects(), file: None, wait }, entry)
            .map_err(formats::Error::into_io)?;
        let mut items = into_items(entries);
        if is_root(path) {
            add_wine_files(&mut items, &filesystem.summary().label, filesystem.summary().serial);
        }
        Ok(items)
    }

    fn list_shared(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Arc<Vec<Item>>> {
        self.huge_listing.list(folder, wait, || self.list(folder, path, wait))
    }

    fn read(&self, file: Place, offset: u64, length: usize, wait: Wait) -> io::Result<Slices> {
        let item = file.item();
        let image = CachedImage { objects: self.objects(), file: Some(item), wait };
        item.entry
            .content
            .read_slices(&image, item.size(), offset, length)
            .map_err(formats::Error::into_io)
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        let (item, objects) = (file.item(), self.objects());
        if let Content::Frames(frames) = &item.entry.content {
            return objects.parts_of_frames(frames.extents());
        }
        let mut regions: Vec<Region> = regions(item).collect();
        if let (true, &[whole]) = (self.options.raw, &regions[..])
            && let Some(readable) = self.readable_sectors()
        {
            regions = readable.into_iter().map(|span| narrowed(whole, span)).collect();
        }
        regions.into_iter().flat_map(|region| objects.parts_of_sectors(region)).collect()
    }

    fn listing_key(&self, _folder: &Item, _path: &Path) -> NameKey {
        self.objects().structure.key
    }

    fn refresh_descriptors(&self) {
        if !self.options.raw {
            let _ = formats::open(
                &CachedImage { objects: self.objects(), file: None, wait: Wait::InBackground },
                &self.options,
            );
        }
    }

    fn cached_sectors(&self) -> Option<(Vec<Span>, u64)> {
        Some(self.objects().cached())
    }

    fn cached_for_any_view(&self) -> Vec<(NameKey, Span)> {
        self.objects().cached_frames()
    }

    fn disc_objects(&self) -> Option<Vec<Object>> {
        Some(self.objects().all())
    }

    fn folds_case(&self) -> bool {
        folds_case(&self.options, self.filesystem.get().map(|filesystem| filesystem.summary()))
    }

    fn naming(&self) -> Option<formats::Options> {
        Some(self.options.naming())
    }
}
