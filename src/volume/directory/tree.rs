//! A source directory as a tree whose listings are kept in the cache file.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use nix::errno::Errno;
use nix::fcntl::{OFlag, readlinkat};

use super::{Root, Version, attributes_of, names_in, stored};
use crate::cache::{Cache, Moment, Neighbourhood, Object, Origin, Region, Wait};
use crate::medium::{Depth, Queue, Reader, source_file};
use crate::store::{NameKey, SECTOR_BYTES, Span};
use crate::sys::beneath::{locate, reopen};
use crate::sys::{file, xattr};
use crate::volume::format::{Content, Entry};
use crate::volume::frozen::{Item, Place, Tree, add_wine_files};
use crate::volume::identity::Identity;
use crate::volume::recipe::Recipe;
use crate::volume::{Kind, Timestamp};

/// Where files lie is not known, but those of one directory tend to lie together, in its order.
/// So each directory gets a stretch of this size at a made-up position.
const DIRECTORY_STRETCH_BITS: u32 = 40;

pub(in crate::volume) struct SourceTree {
    identity: Arc<Identity>,
    cache: Arc<Cache>,
    /// Absent on the shelf.
    source: Option<(Arc<Root>, Arc<Queue>)>,
    /// Otherwise stored listings only serve those who cannot wait for the source.
    is_fixed: bool,
    neighbourhood: Neighbourhood,
}

/// Reads one version of the file at a path. It holds no descriptor, as there may be very many.
struct PathReader {
    root: Arc<Root>,
    identity: Arc<Identity>,
    path: PathBuf,
    key: NameKey,
}

impl SourceTree {
    pub fn new(identity: Identity, cache: Arc<Cache>, root: Arc<Root>, is_fixed: bool) -> Self {
        let queue = Queue::new(if root.is_remote() { Depth::measured() } else { Depth::Fixed(1) });
        Self { source: Some((root, queue)), is_fixed, ..Self::shelved(identity, cache) }
    }

    pub fn shelved(identity: Identity, cache: Arc<Cache>) -> Self {
        Self {
            identity: Arc::new(identity),
            cache,
            source: None,
            is_fixed: true,
            neighbourhood: Neighbourhood::default(),
        }
    }

    pub fn root_item(root: &Root) -> io::Result<Item> {
        describe(&*root.directory()?, OsStr::new("")).map(|(item, _)| item)
    }

    /// The way to a file's sectors through `reader`.
    pub fn origin(&self, reader: Arc<dyn Reader>, position: u64) -> Option<Origin> {
        self.source.as_ref().map(|(_, queue)| Origin { reader, queue: Arc::clone(queue), position })
    }

    /// A made-up position that is far from all others.
    pub fn position_for(key: NameKey) -> u64 {
        (u64::from_le_bytes(std::array::from_fn(|index| key.0[index])) << DIRECTORY_STRETCH_BITS)
            >> 1
    }

    pub fn stored_listing(&self, path: &Path) -> Option<Vec<Item>> {
        stored::decode(self.cache.read_blob(self.listing_key(path))?)
    }

    /// Lists `path` on the source, and stores the listing if it differs from the stored one.
    pub fn scan(&self, path: &Path) -> io::Result<Vec<Item>> {
        let (root, _) = self.source.as_ref().ok_or(Errno::ENOMEDIUM)?;
        let directory = root.locate(path)?;
        let names = names_in(&directory, usize::MAX)?;
        // Inode numbers follow the order on the medium.
        let mut order: Vec<usize> = (0..names.len()).collect();
        order.sort_by_key(|index| names[*index].inode);
        let mut items = vec![None; names.len()];
        let mut is_whole = true;
        for index in order {
            let name = &names[index].name;
            items[index] = match locate(&directory, Path::new(name))
                .and_then(|file| describe(&file, name))
            {
                Ok((mut item, metadata)) => {
                    let version = Version::of(root, &metadata);
                    item.key = (item.kind() == Kind::File)
                        .then(|| version.key(&self.identity, &path.join(name)));
                    let has_number = item.kind() != Kind::Directory
                        && (root.is_fixed() || version.inode.is_some());
                    item.entry.identity = has_number.then(|| metadata.ino());
                    Some(item)
                }
                Err(error) if error.kind() == io::ErrorKind::NotFound && !root.is_fixed() => None,
                // One unreadable inode must not hide its neighbours.
                Err(_) => {
                    is_whole = false;
                    Some(Item::made_up(
                        name.as_bytes(),
                        names[index].kind.unwrap_or(Kind::File),
                        1,
                        Timestamp::default(),
                    ))
                }
            };
        }
        root.check()?;
        let items: Vec<Item> = items.into_iter().flatten().collect();
        let (key, encoded) = (self.listing_key(path), stored::encode(&items));
        if is_whole && self.cache.read_blob(key).is_none_or(|old| old != encoded) {
            self.cache.write_blob(self.identity.info.id, key, &encoded);
        }
        Ok(items)
    }

    fn object(&self, file: Place) -> Option<Object> {
        let key = file.item().key?;
        let reader = |(root, _): &(Arc<Root>, _)| PathReader {
            root: Arc::clone(root),
            identity: Arc::clone(&self.identity),
            path: file.path(),
            key,
        };
        let origin = self
            .source
            .as_ref()
            .and_then(|source| self.origin(Arc::new(reader(source)), file.item().position));
        let as_of = if self.is_fixed { Moment::ALWAYS } else { self.cache.now() };
        Some(Object { disc: self.identity.info.id, key, is_structure: false, as_of, origin })
    }

    /// Reads the file's surroundings once seeking there has become the greater cost.
    fn widen(&self, file: Place, span: Span) {
        let Some((_, queue)) = &self.source else { return };
        let position = file.item().position.saturating_add(span.start.offset());
        let Some(block) =
            self.neighbourhood.seek(position, file.item().size(), queue.cost().seek_worth_bytes())
        else {
            return;
        };
        let first =
            file.items.partition_point(|item| item.position <= block.start).saturating_sub(1);
        for (index, item) in file
            .items
            .iter()
            .enumerate()
            .skip(first)
            .take_while(|(_, item)| item.position < block.end)
        {
            let start = block.start.saturating_sub(item.position);
            let wanted = Span::covering(start, block.end - item.position - start)
                .intersection(Region::whole(item.size()).span);
            if let Some(object) = self.object(Place { index, ..file }) {
                self.cache.prefetch(&object, wanted);
            }
        }
    }
}

fn describe(file: &File, name: &OsStr) -> io::Result<(Item, std::fs::Metadata)> {
    let metadata = file.metadata()?;
    let attributes = attributes_of(&metadata);
    let content = match attributes.kind {
        Kind::Symlink => Content::Link(readlinkat(file, "")?.into_vec()),
        _ => Content::None,
    };
    // A lost ACL could open a file to strangers, so only a filesystem that has none may fail here.
    let names = xattr::list(file).or_else(|error| {
        if error.raw_os_error() == Some(libc::EOPNOTSUPP) { Ok(Vec::new()) } else { Err(error) }
    })?;
    let mut xattrs = Vec::new();
    for name in names.split(|byte| *byte == 0).filter(|name| !name.is_empty()) {
        match xattr::get(file, OsStr::from_bytes(name)) {
            Ok(value) => xattrs.push((name.to_vec(), value)),
            Err(error) if name.starts_with(b"system.") => return Err(error),
            Err(_) => {}
        }
    }
    let entry = Entry { name: name.as_bytes().to_vec(), identity: None, attributes, content };
    Ok((Item { xattrs: xattrs.into(), ..entry.into() }, metadata))
}

impl Reader for PathReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let located = self.root.locate(&self.path)?;
        let size_bytes = self.size_if_unchanged(&located)?;
        let file = reopen(&located, OFlag::O_RDONLY)?;
        let data = source_file::read_sectors(&file, size_bytes, span);
        self.root.check()?;
        self.size_if_unchanged(&file)?;
        data
    }
}

impl PathReader {
    fn size_if_unchanged(&self, file: &File) -> io::Result<u64> {
        let metadata = file.metadata()?;
        let is_unchanged = metadata.is_file()
            && Version::of(&self.root, &metadata).key(&self.identity, &self.path) == self.key;
        if is_unchanged { Ok(metadata.len()) } else { Err(Errno::ESTALE.into()) }
    }
}

impl Tree for SourceTree {
    fn identity(&self) -> &Identity {
        &self.identity
    }

    fn list(&self, _folder: &Item, path: &Path, wait: Wait) -> io::Result<Vec<Item>> {
        let stored =
            if self.is_fixed || wait == Wait::Never { self.stored_listing(path) } else { None };
        let mut items = match stored {
            Some(items) => items,
            None if self.source.is_none() => return Err(Errno::ENOMEDIUM.into()),
            None => {
                wait.deadline()?;
                if wait != Wait::InBackground {
                    self.cache.note_activity();
                }
                self.scan(path)?
            }
        };
        let mut position = Self::position_for(self.listing_key(path));
        for item in &mut items {
            item.position = position;
            let stored_bytes = item
                .key
                .map_or(0, |_| item.size().div_ceil(SECTOR_BYTES).saturating_mul(SECTOR_BYTES));
            position = position.saturating_add(stored_bytes);
        }
        if path.as_os_str().is_empty()
            && let Some(serial) =
                Recipe::decode(&self.identity.info.recipe).and_then(|recipe| recipe.serial)
        {
            let first_added = items.len();
            add_wine_files(&mut items, &self.identity.info.label, serial);
            items[first_added..].iter_mut().for_each(|item| item.position = position);
        }
        Ok(items)
    }

    fn read(&self, file: Place, offset: u64, length: usize, wait: Wait) -> io::Result<Bytes> {
        let object = self.object(file).ok_or(Errno::EIO)?;
        self.cache.read(
            &object,
            Region::whole(file.item().size()),
            (offset, length),
            wait,
            &|span| self.widen(file, span),
        )
    }

    fn parts(&self, file: Place) -> Vec<(Object, Region)> {
        self.object(file)
            .map(|object| (object, Region::whole(file.item().size())))
            .into_iter()
            .collect()
    }

    fn locate(&self, file: Place) -> Option<u64> {
        let (root, _) = self.source.as_ref().filter(|(root, _)| root.device.is_some())?;
        let located = root
            .locate(&file.path())
            .ok()
            .filter(|located| located.metadata().is_ok_and(|metadata| metadata.is_file()))?;
        file::physical_position(&reopen(&located, OFlag::O_RDONLY).ok()?)
    }

    fn listing_key(&self, path: &Path) -> NameKey {
        self.identity.key(&[b"listing", path.as_os_str().as_bytes()])
    }
}
