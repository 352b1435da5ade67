//! Hearing of changes that other programs on this machine make in the source's folders.

use std::collections::{BTreeMap, HashMap};
use std::fs::{self, File};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};
use parking_lot::Mutex;

use crate::library::paths::at_and_beneath;
use crate::sys::beneath::path_of;

const WATCH_LIMIT: usize = 1 << 14;
/// Empties a full queue, and still ends while changes keep coming.
const READ_LIMIT: usize = 1024;
/// The user's other programs need watches too.
const SHARE_OF_USERS_WATCHES: usize = 8;

pub struct FolderWatcher {
    inotify: Inotify,
    limit: usize,
    watches: Mutex<Watches>,
}

#[derive(Default)]
struct Watches {
    by_path: BTreeMap<PathBuf, WatchDescriptor>,
    paths: HashMap<WatchDescriptor, PathBuf>,
}

pub enum Change {
    /// In this folder, to the entry at that path or to the folder itself.
    Within(PathBuf, Option<PathBuf>),
    /// A folder has come to this path, and nothing in it is watched.
    Arrival(PathBuf),
}

impl FolderWatcher {
    pub fn new() -> Option<Self> {
        let allowed = fs::read_to_string("/proc/sys/fs/inotify/max_user_watches").ok()?;
        let limit = WATCH_LIMIT.min(allowed.trim().parse::<usize>().ok()? / SHARE_OF_USERS_WATCHES);
        Some(Self {
            inotify: Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok()?,
            limit,
            watches: Mutex::default(),
        })
    }

    pub fn is_watching(&self, path: &Path) -> bool {
        self.watches.lock().by_path.contains_key(path)
    }

    /// Does nothing once the watches have run out.
    pub fn watch(&self, path: &Path, folder: &File) {
        let events = AddWatchFlags::IN_ATTRIB
            | AddWatchFlags::IN_MODIFY
            | AddWatchFlags::IN_CLOSE_WRITE
            | AddWatchFlags::IN_CREATE
            | AddWatchFlags::IN_DELETE
            | AddWatchFlags::IN_MOVE;
        let mut watches = self.watches.lock();
        if (watches.paths.len() < self.limit || watches.by_path.contains_key(path))
            && let Ok(watch) = self.inotify.add_watch(&path_of(folder), events)
        {
            watches.remove(watch);
            if let Some(replaced) = watches.by_path.insert(path.to_owned(), watch) {
                watches.paths.remove(&replaced);
                let _ = self.inotify.rm_watch(replaced);
            }
            watches.paths.insert(watch, path.to_owned());
        }
    }

    /// Waits for changes. False if there will be no more.
    pub fn wait(&self) -> bool {
        let mut inotify = [PollFd::new(self.inotify.as_fd(), PollFlags::POLLIN)];
        matches!(poll(&mut inotify, PollTimeout::NONE), Ok(_) | Err(Errno::EINTR))
    }

    /// Makes [`Self::wait`] return. The end of a watch is an event, and `/proc` is always there.
    pub fn interrupt(&self) {
        let watch = self.inotify.add_watch("/proc", AddWatchFlags::IN_DELETE_SELF);
        let _ = watch.and_then(|watch| self.inotify.rm_watch(watch));
    }

    /// Passes on the changes so far. Another thread that is doing so has finished by then.
    pub fn take_changes(&self, mut note: impl FnMut(Change)) {
        let mut watches = self.watches.lock();
        let events = std::iter::from_fn(|| self.inotify.read_events().ok());
        for event in events.take(READ_LIMIT).flatten() {
            if event.mask.contains(AddWatchFlags::IN_Q_OVERFLOW) {
                note(Change::Arrival(PathBuf::new()));
            } else if event.mask.contains(AddWatchFlags::IN_IGNORED) {
                watches.remove(event.wd);
            } else if let Some(folder) = watches.paths.get(&event.wd).cloned() {
                let entry = event.name.map(|name| folder.join(name));
                if let Some(moved) =
                    entry.as_ref().filter(|_| event.mask.contains(AddWatchFlags::IN_ISDIR))
                {
                    if event.mask.contains(AddWatchFlags::IN_MOVED_FROM) {
                        self.unwatch_beneath(&mut watches, moved);
                    } else if event
                        .mask
                        .intersects(AddWatchFlags::IN_MOVED_TO | AddWatchFlags::IN_CREATE)
                    {
                        note(Change::Arrival(moved.clone()));
                    }
                }
                note(Change::Within(folder, entry));
            }
        }
    }

    fn unwatch_beneath(&self, watches: &mut Watches, top: &Path) {
        let beneath = at_and_beneath(&watches.by_path, top);
        for watch in beneath.map(|(_, watch)| *watch).collect::<Vec<_>>() {
            watches.remove(watch);
            let _ = self.inotify.rm_watch(watch);
        }
    }
}

impl Watches {
    fn remove(&mut self, watch: WatchDescriptor) {
        if let Some(path) = self.paths.remove(&watch) {
            self.by_path.remove(&path);
        }
    }
}
