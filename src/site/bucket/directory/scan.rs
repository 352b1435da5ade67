//! A listing in steps, each short enough to end within the caller's patience.

use std::fs::{self, DirEntry, ReadDir};
use std::io;
use std::time::{Duration, Instant};

use super::root::{Root, split, unless_absent};
use super::writing::TEMPORARY_PREFIX;
use crate::site::bucket::{Listed, name};
use crate::sys::beneath::path_of;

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
    reading: Option<(String, ReadDir)>,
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
            if let Some((folder, mut entries)) = self.reading.take() {
                if let Some(entry) = unless_absent(entries.next().transpose())?.flatten() {
                    // It may have been deleted since the folder was read.
                    unless_absent(self.examine(&folder, &entry, &mut page))?;
                    self.reading = Some((folder, entries));
                }
            } else if let Some(name) = self.unread_folders.pop() {
                if let Some(folder) = self.root.folder(&name)? {
                    self.reading =
                        unless_absent(fs::read_dir(path_of(&folder)))?.map(|it| (name, it));
                }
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

    fn examine(&mut self, folder: &str, entry: &DirEntry, page: &mut Page) -> io::Result<()> {
        let Ok(last) = entry.file_name().into_string() else { return Ok(()) };
        let name = if folder.is_empty() { last.clone() } else { format!("{folder}/{last}") };
        if last.starts_with(TEMPORARY_PREFIX) {
            if entry.metadata()?.modified()?.elapsed().is_ok_and(|age| age > ABANDONED_AFTER) {
                page.abandoned.push(name);
            }
        } else if name.starts_with(&self.prefix) && name::is_valid(&name) {
            let kind = entry.file_type()?;
            match self.wanted {
                Wanted::Folders if kind.is_dir() => page.folders.push(last),
                Wanted::Objects if kind.is_dir() => self.unread_folders.push(name),
                Wanted::Objects if kind.is_file() => {
                    let status = entry.metadata()?;
                    let (size_bytes, modified) = (status.len(), status.modified()?);
                    page.objects.push(Listed { name, size_bytes, modified });
                }
                _ => {}
            }
        }
        Ok(())
    }
}
