//! A listing in steps, each short enough to end within the caller's patience.
//!
//! A folder's names are read first, and examined afterwards. If an object has gone in between, the
//! folder is read again for what has taken its place: the ledger changes a figure by writing a new
//! name and deleting the old one, and a listing with neither would count too little.

use std::collections::HashSet;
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
/// Each further one examines only the names that are new, so it is seldom overtaken in turn.
const READINGS_LIMIT: u32 = 8;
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
    readings: u32,
    listed: HashSet<String>,
    has_lost_object: bool,
}

impl Folder {
    /// `None` at the end, or once the folder has gone.
    fn next_entry(&mut self) -> io::Result<Option<Entry>> {
        loop {
            let entry =
                unless_absent(self.entries.next().transpose().map_err(Into::into))?.flatten();
            if entry.is_some() || !self.has_lost_object || self.readings == READINGS_LIMIT {
                return Ok(entry);
            }
            let Some(entries) = entries_of(&self.place)? else { return Ok(None) };
            (self.entries, self.has_lost_object) = (entries, false);
            self.readings += 1;
        }
    }
}

fn entries_of(place: &File) -> io::Result<Option<OwningIter>> {
    let opened = Dir::openat(place, ".", OFlag::O_CLOEXEC, Mode::empty());
    Ok(unless_absent(opened.map_err(Into::into))?.map(Dir::into_iter))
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
                if let Some(entry) = folder.next_entry()? {
                    self.examine(&mut folder, &entry, &mut page)?;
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
        Ok(entries_of(&place)?.map(|entries| Folder {
            name,
            place,
            entries,
            readings: 1,
            listed: HashSet::new(),
            has_lost_object: false,
        }))
    }

    fn examine(&mut self, folder: &mut Folder, entry: &Entry, page: &mut Page) -> io::Result<()> {
        let Ok(last) = entry.file_name().to_str() else { return Ok(()) };
        let name = format!("{}/{last}", folder.name).trim_start_matches('/').to_owned();
        let status = || -> io::Result<Option<Metadata>> {
            unless_absent(locate(&folder.place, Path::new(last)).and_then(|it| it.metadata()))
        };
        if last.starts_with(TEMPORARY_PREFIX) {
            let modified = status()?.map(|status| status.modified()).transpose()?;
            if modified.is_some_and(|it| it.elapsed().is_ok_and(|age| age > ABANDONED_AFTER)) {
                page.abandoned.push(name);
            }
            return Ok(());
        }
        if !name.starts_with(&self.prefix) || !name::is_valid(&name) || folder.listed.contains(last)
        {
            return Ok(());
        }
        let is_folder = match entry.file_type() {
            Some(kind) => kind == Type::Directory,
            None => status()?.is_some_and(|status| status.is_dir()),
        };
        match self.wanted {
            Wanted::Folders => page.folders.extend(is_folder.then(|| last.to_owned())),
            Wanted::Objects if is_folder => self.unread_folders.push(name),
            Wanted::Objects => {
                let Some(status) = status()? else {
                    folder.has_lost_object = true;
                    return Ok(());
                };
                let (size_bytes, modified) = (status.len(), status.modified()?);
                page.objects.extend(status.is_file().then_some(Listed {
                    name,
                    size_bytes,
                    modified,
                }));
            }
        }
        folder.listed.insert(last.to_owned());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn object_that_is_replaced_during_a_listing_is_listed_under_one_of_its_names() {
        let scratch = tempfile::tempdir().unwrap();
        let path = |name: &str| scratch.path().join(name);
        ["a.old", "b.old"].iter().for_each(|name| fs::write(path(name), "").unwrap());
        let mut scan = Scan::new(Root::open(scratch.path()).unwrap(), "".into(), Wanted::Objects);
        // With no time, a step takes one entry.
        let mut pages = (0..100).map(|_| scan.step(Instant::now()).unwrap());
        let first = pages.find_map(|mut page| page.objects.pop()).unwrap().name;
        let (old, new) = if first == "a.old" { ("b.old", "b.new") } else { ("a.old", "a.new") };
        fs::rename(path(old), path(new)).unwrap();
        assert_eq!(Vec::from_iter(pages.flat_map(|page| page.objects).map(|it| it.name)), [new]);
    }
}
