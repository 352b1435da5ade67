//! A disc's filesystem, read through the cache.
//!
//! The disc's sectors go by two keys: one for files, and one for the structure that describes them,
//! which is kept longer and pinned as a whole.

use std::io;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use nix::errno::Errno;

use super::sharing::Sharing;
use crate::cache::{Cache, Moment, Neighbourhood, Object, Origin, Region, Wait};
use crate::formats::{self, Check, Content, Extent, Filesystem, Image, Summary};
use crate::library::identity::Identity;
use crate::library::{Item, Place, Tree, add_wine_files};
use crate::units::{Kind, NameKey, SECTOR_BYTES, Slices, Span, Timestamp};

const RAW_NAME: &[u8] = b"disc.iso";
/// Directories lie together, and this much more costs little beside the seek.
const STRUCTURE_AHEAD_SECTORS: u64 = 64;

pub fn data_key(identity: &Identity) -> NameKey {
    identity.key(&[b"sectors"])
}

pub fn structure_key(identity: &Identity) -> NameKey {
    identity.key(&[b"structure"])
}

pub struct DiscTree {
    pub identity: Identity,
    cache: Arc<Cache>,
    data: Object,
    structure: Object,
    options: formats::Options,
    filesystem: OnceLock<Box<dyn Filesystem>>,
    neighbourhood: Neighbourhood,
    sharing: Sharing,
}

/// The disc as a format reader sees it, during one call.
struct Cached<'a> {
    tree: &'a DiscTree,
    /// The file being read, or else it is structure.
    file: Option<&'a Item>,
    wait: Wait,
}

/// An absent disc while its filesystem is opened. Opening probes sectors that the drive may never
/// have delivered, so one that is not cached passes for unreadable.
struct Remains<'a>(Cached<'a>);

impl Image for Remains<'_> {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        self.0.read_at(offset, length).map_err(|_| Errno::EIO.into())
    }

    fn size_bytes(&self) -> u64 {
        self.0.size_bytes()
    }

    fn may_be_cut_off(&self) -> bool {
        self.0.may_be_cut_off()
    }
}

impl DiscTree {
    pub fn new(
        identity: Identity,
        options: formats::Options,
        cache: Arc<Cache>,
        origin: Option<Origin>,
    ) -> Self {
        let data = Object {
            disc: identity.info.id,
            key: data_key(&identity),
            is_structure: false,
            as_of: Moment::ALWAYS,
            origin,
        };
        let structure =
            Object { key: structure_key(&identity), is_structure: true, ..data.clone() };
        Self {
            identity,
            cache,
            data,
            structure,
            options,
            filesystem: OnceLock::new(),
            neighbourhood: Neighbourhood::default(),
            sharing: Sharing::default(),
        }
    }

    /// `None` if the disc is shown as one file.
    pub fn filesystem(&self, wait: Wait) -> Result<Option<&dyn Filesystem>, formats::Error> {
        let options = &self.options;
        if options.raw {
            return Ok(None);
        }
        if self.filesystem.get().is_none() {
            let image = Cached { tree: self, file: None, wait };
            let opened = match self.data.origin {
                Some(_) => formats::open(&image, options),
                None => formats::open(&Remains(image), options)
                    .map_err(|_| formats::Error::Io(Errno::ENOMEDIUM.into())),
            };
            let _ = self.filesystem.set(opened?);
        }
        Ok(self.filesystem.get().map(Box::as_ref))
    }

    fn whole(&self) -> Region {
        Region::whole(self.identity.info.size_bytes)
    }

    /// The folder that holds a disc which is shown as one file.
    pub fn raw_root(options: &formats::Options, time: Timestamp) -> Item {
        let mut root = Item::made_up(b"", Kind::Directory, 0, time);
        options.impose_access(&mut root.entry.attributes);
        root
    }

    fn widen(&self, span: Span, file_bytes: u64) {
        let Some(origin) = &self.data.origin else { return };
        if let Some(block) = self.neighbourhood.seek(
            span.start.offset(),
            file_bytes,
            origin.queue.cost().seek_worth_bytes(),
        ) {
            self.cache.prefetch(
                &self.data,
                Span::covering(block.start, block.end - block.start)
                    .intersection(self.whole().span),
            );
        }
    }
}

/// A disc that is shown as one file.
pub(super) fn raw_file(options: &formats::Options, length: u64) -> Item {
    let mut item = Item::made_up(RAW_NAME, Kind::File, length, Timestamp::default());
    item.entry.content = Content::Extents([Extent { offset: Some(0), length }].into());
    options.impose_access(&mut item.entry.attributes);
    item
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

/// The regions that hold a file's extents.
fn regions(file: &Item) -> impl Iterator<Item = Region> {
    let mut preceding_bytes = 0_u64;
    file.entry.content.extents().iter().filter_map(move |extent| {
        let preceding_sectors = preceding_bytes / SECTOR_BYTES;
        preceding_bytes = preceding_bytes.saturating_add(extent.length);
        Some(Region { span: Span::covering(extent.offset?, extent.length), preceding_sectors })
    })
}

impl Image for Cached<'_> {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        Ok(self.read_slices(offset, length)?.join())
    }

    fn read_slices(&self, offset: u64, length: usize) -> io::Result<Slices> {
        let Self { tree, file, wait } = *self;
        if offset.saturating_add(length as u64) > self.size_bytes() {
            return Err(Errno::EIO.into());
        }
        let Some(file) = file else {
            let ahead = |span: Span| {
                tree.cache.prefetch(
                    &tree.structure,
                    Span::at(span.end, STRUCTURE_AHEAD_SECTORS).intersection(tree.whole().span),
                );
            };
            let read = |object| {
                tree.cache.read_slices(object, tree.whole(), (offset, length), wait, &ahead)
            };
            // A disc that was pinned as one file has its structure among its data.
            return read(&tree.structure).or_else(|error| {
                if tree.data.origin.is_none() { read(&tree.data) } else { Err(error) }
            });
        };
        let span = Span::covering(offset, length as u64);
        let region = regions(file).find(|region| region.span.intersection(span) == span);
        let region = region.map_or(tree.whole(), |region| Region {
            span: region.span.intersection(tree.whole().span),
            ..region
        });
        tree.cache.read_slices(&tree.data, region, (offset, length), wait, &|span| {
            tree.widen(span, file.size())
        })
    }

    fn size_bytes(&self) -> u64 {
        self.tree.identity.info.size_bytes
    }

    /// That was settled on the bare disc, when it was first met.
    fn may_be_cut_off(&self) -> bool {
        false
    }
}

impl Tree for DiscTree {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn list(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        let Some(filesystem) = self.filesystem(wait).map_err(formats::Error::into_io)? else {
            return Ok(vec![raw_file(&self.options, self.identity.info.size_bytes)]);
        };
        let is_root = path.as_os_str().is_empty();
        let entry = if is_root { &filesystem.root() } else { &folder.entry };
        let entries = filesystem
            .list(&Cached { tree: self, file: None, wait }, entry)
            .map_err(formats::Error::into_io)?;
        let mut items = into_items(entries);
        if is_root {
            add_wine_files(&mut items, &filesystem.summary().label, filesystem.summary().serial);
        }
        Ok(items)
    }

    fn share(&self, folder: &Item, path: &Path, wait: Wait) -> io::Result<Arc<Vec<Item>>> {
        self.sharing.list(folder, wait, || self.list(folder, path, wait))
    }

    fn read(&self, file: Place, offset: u64, length: usize, wait: Wait) -> io::Result<Slices> {
        let item = file.item();
        let image = Cached { tree: self, file: Some(item), wait };
        item.entry
            .content
            .read_slices(&image, item.size(), offset, length)
            .map_err(formats::Error::into_io)
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        regions(file.item()).map(|region| (self.data.clone(), region)).collect()
    }

    fn listing_key(&self, _folder: &Item, _path: &Path) -> NameKey {
        self.structure.key
    }

    fn refresh_descriptors(&self) {
        if !self.options.raw {
            let _ = formats::open(
                &Cached { tree: self, file: None, wait: Wait::InBackground },
                &self.options,
            );
        }
    }

    fn cached_sectors(&self) -> Option<Vec<Span>> {
        let mut spans = self.cache.cached(self.data.key, Span::ALL);
        let structure = self.cache.cached(self.structure.key, Span::ALL);
        let only_structure: Vec<Span> = structure
            .into_iter()
            .flat_map(|span| span.without(self.cache.cached(self.data.key, span)))
            .collect();
        spans.extend(only_structure);
        Some(spans)
    }

    fn folds_case(&self) -> bool {
        folds_case(&self.options, self.filesystem.get().map(|filesystem| filesystem.summary()))
    }

    fn naming(&self) -> Option<formats::Options> {
        Some(self.options.naming())
    }
}
