//! All that was asked of a folder of cache files, and what a power cut could leave of it.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};

use bytes::Bytes;
use opticache::store::{Store, StoreOptions, harness};

use super::image::Image;
use crate::support::Random;

/// The unit in which a power cut tears a write.
const DISK_SECTOR_BYTES: usize = 512;

pub type Inode = u64;

#[derive(Clone)]
pub enum Event {
    Write { file: Inode, offset: usize, data: Bytes },
    Allocate { file: Inode, length: usize },
    Sync { file: Inode },
    Create { name: OsString, file: Inode },
    Rename { from: OsString, to: OsString },
    Remove { name: OsString },
    SyncFolder,
}

impl Event {
    /// `None` if it concerns the folder.
    fn file(&self) -> Option<Inode> {
        match *self {
            Self::Write { file, .. } | Self::Allocate { file, .. } | Self::Sync { file } => {
                Some(file)
            }
            _ => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Folder {
    pub names: BTreeMap<OsString, Inode>,
    pub files: BTreeMap<Inode, Image>,
}

impl Folder {
    pub fn apply(&mut self, event: &Event) {
        match event {
            Event::Write { file, offset, data } => self.file(*file).write(*offset, data),
            Event::Allocate { file, length } => self.file(*file).grow(*length),
            Event::Create { name, file } => {
                self.file(*file);
                self.names.insert(name.clone(), *file);
            }
            Event::Rename { from, to } => {
                let file = self.names.remove(from).unwrap();
                self.names.insert(to.clone(), file);
            }
            Event::Remove { name } => _ = self.names.remove(name),
            Event::Sync { .. } | Event::SyncFolder => {}
        }
    }

    fn file(&mut self, file: Inode) -> &mut Image {
        self.files.entry(file).or_default()
    }

    /// The real store on copies of these files, with no kernel in between.
    #[track_caller]
    pub fn open(&self, names: &[&str]) -> Store {
        let disk = |name: &&str| {
            let file = self.names.get(OsStr::new(name)).expect("the cache file has kept its name");
            self.files[file].clone().into_disk()
        };
        harness::open(&names.iter().map(disk).collect::<Vec<_>>(), &StoreOptions::default())
            .unwrap()
    }
}

/// What a disk held when its power came on, and what it was asked from then on.
#[derive(Clone, Default)]
pub struct Journal {
    pub start: Folder,
    pub events: Vec<Event>,
}

impl Journal {
    /// What a cut leaves at each of the sorted `points`, which count the events before them.
    pub fn cuts(&self, points: Vec<usize>, seed: u64) -> impl Iterator<Item = (usize, Folder)> {
        let (mut random, mut played) = (Random(seed), 0);
        let mut disk = VolatileDisk { synced: self.start.clone(), unsynced: Vec::new() };
        points.into_iter().map(move |point| {
            self.events[played..point].iter().for_each(|event| disk.take(event));
            played = point;
            (point, disk.cut_power(&mut random))
        })
    }

    pub fn cut(&self, point: usize, seed: u64) -> Folder {
        self.cuts(vec![point], seed).next().unwrap().1
    }
}

struct VolatileDisk<'a> {
    synced: Folder,
    unsynced: Vec<&'a Event>,
}

impl<'a> VolatileDisk<'a> {
    /// A file's sync does nothing for its name, nor the folder's for any data.
    fn take(&mut self, event: &'a Event) {
        self.unsynced.push(event);
        if matches!(event, Event::Sync { .. } | Event::SyncFolder) {
            let covered = self.unsynced.extract_if(.., |earlier| earlier.file() == event.file());
            covered.for_each(|earlier| self.synced.apply(earlier));
        }
    }

    /// Changes of names arrive in order, up to some point. In any order, each write arrives whole, not
    /// at all, in some sectors, or up to some byte. One that lengthens its file is not torn, since
    /// filesystems record a new length after the data.
    fn cut_power(&self, random: &mut Random) -> Folder {
        let mut folder = self.synced.clone();
        let (names, mut writes): (Vec<&Event>, Vec<&Event>) =
            self.unsynced.iter().partition(|event| event.file().is_none());
        let arrived = random.below(names.len() as u64 + 1) as usize;
        names[..arrived].iter().for_each(|event| folder.apply(event));
        random.shuffle(&mut writes);
        for event in writes {
            match (random.below(5), event) {
                (0, _) => {}
                (kind @ (1 | 2), Event::Write { file, offset, data })
                    if offset + data.len() <= folder.file(*file).length() =>
                {
                    let image = folder.file(*file);
                    if kind == 1 {
                        let places = (*offset..).step_by(DISK_SECTOR_BYTES);
                        let sectors = places.zip(data.chunks(DISK_SECTOR_BYTES));
                        let arrived = sectors.filter(|_| random.below(8) > 0);
                        arrived.for_each(|(place, sector)| image.write(place, sector));
                    } else {
                        image.write(*offset, &data[..random.below(data.len() as u64) as usize]);
                    }
                }
                _ => folder.apply(event),
            }
        }
        folder
    }
}
