//! A listing in steps, each short enough to end within the caller's patience.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::dir::{Dir, Entry, OwningIter, Type};
use nix::fcntl::OFlag;
use nix::sys::stat::Mode;

use super::root::{Root, split, unless_absent};
use super::writing::TEMPORARY_PREFIX;
use crate::site::bucket::{Listed, name};
use crate::sys::beneath::locate;

const PAGE_ENTRIES: usize = 1000;
/// Longer than any write takes, even by a clock that is set to the wrong time zone.
const ABANDONED_AFTER: Duration = Duration::from_secs(2 * 24 * 3600);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    /// At any depth.
    Objects,
    /// Only those directly in the prefix's folder.
    Folders,
}

#[derive(Default)]
pub struct Page {
    pub objects: Vec<Listed>,
    pub folders: Vec<String>,
    /// What a writer that died has left behind.
    pub abandoned: Vec<String>,
    pub is_last: bool,
}

pub struct Scan {
    root: Root,
    prefix: String,
    wanted: Wanted,
    unread_folders: Vec<String>,
    reading: Option<Folder>,
}

struct Folder {
    name: String,
    place: File,
    entries: OwningIter,
}

impl Scan {
    pub fn new(root: Root, prefix: String, wanted: Wanted) -> Self {
        let unread_folders = vec![split(&prefix).0.to_owned()];
        Self { root, prefix, wanted, unread_folders, reading: None }
    }

    /// Goes on until the page is full or it is `until`.
    pub fn step(&mut self, until: Instant) -> io::Result<Page> {
        let mut page = Page::default();
        for _ in 0..PAGE_ENTRIES {
            if let Some(mut folder) = self.reading.take() {
                let entry = folder.entries.next().transpose().map_err(Into::into);
                if let Some(entry) = unless_absent(entry)?.flatten() {
                    // It may have been deleted since the folder was read.
                    unless_absent(self.examine(&folder, &entry, &mut page))?;
                    self.reading = Some(folder);
                }
            } else if let Some(name) = self.unread_folders.pop() {
                self.reading = self.open(name)?;
            } else {
                page.is_last = true;
                break;
            }
            if Instant::now() >= until {
                break;
            }
        }
        Ok(page)
    }

    fn open(&self, name: String) -> io::Result<Option<Folder>> {
        let Some(place) = self.root.folder(&name)? else { return Ok(None) };
        let opened = Dir::openat(&place, ".", OFlag::O_CLOEXEC, Mode::empty());
        let opened = unless_absent(opened.map_err(Into::into))?;
        Ok(opened.map(|opened| Folder { name, place, entries: opened.into_iter() }))
    }

    fn examine(&mut self, folder: &Folder, entry: &Entry, page: &mut Page) -> io::Result<()> {
        let Ok(last) = entry.file_name().to_str() else { return Ok(()) };
        let name = format!("{}/{last}", folder.name).trim_start_matches('/').to_owned();
        let status =
            || -> io::Result<Metadata> { locate(&folder.place, Path::new(last))?.metadata() };
        if last.starts_with(TEMPORARY_PREFIX) {
            if status()?.modified()?.elapsed().is_ok_and(|age| age > ABANDONED_AFTER) {
                page.abandoned.push(name);
            }
        } else if name.starts_with(&self.prefix) && name::is_valid(&name) {
            let is_folder = match entry.file_type() {
                Some(kind) => kind == Type::Directory,
                None => status()?.is_dir(),
            };
            match self.wanted {
                Wanted::Folders => page.folders.extend(is_folder.then(|| last.to_owned())),
                Wanted::Objects if is_folder => self.unread_folders.push(name),
                Wanted::Objects => {
                    let status = status()?;
                    let (size_bytes, modified) = (status.len(), status.modified()?);
                    page.objects.extend(status.is_file().then_some(Listed {
                        name,
                        size_bytes,
                        modified,
                    }));
                }
            }
        }
        Ok(())
    }
}
