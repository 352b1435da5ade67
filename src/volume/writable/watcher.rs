//! Noticing that another program on this machine wrote a file, when its times cannot show it.

use std::collections::HashMap;
use std::fs::File;
use std::sync::{Arc, OnceLock};

use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};
use parking_lot::Mutex;

use crate::sys::beneath::path_of;

#[derive(Default)]
pub(super) struct WriteWatcher {
    inotify: OnceLock<Option<Inotify>>,
    files: Mutex<HashMap<WatchDescriptor, Watched>>,
}

#[derive(Default)]
struct Watched {
    watches: usize,
    writes: u64,
}

pub(super) struct Watch {
    watcher: Arc<WriteWatcher>,
    descriptor: WatchDescriptor,
    writes_seen: u64,
}

impl WriteWatcher {
    /// `None` if the user's watches have run out.
    pub fn watch(self: &Arc<Self>, file: &File) -> Option<Watch> {
        let inotify = self
            .inotify
            .get_or_init(|| Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC).ok());
        let descriptor =
            inotify.as_ref()?.add_watch(&path_of(file), AddWatchFlags::IN_MODIFY).ok()?;
        let mut files = self.files.lock();
        let watched = files.entry(descriptor).or_default();
        watched.watches += 1;
        Some(Watch { watcher: Arc::clone(self), descriptor, writes_seen: watched.writes })
    }

    fn inotify(&self) -> Option<&Inotify> {
        self.inotify.get()?.as_ref()
    }
}

impl Watch {
    /// Whether the file was written since this was last asked.
    pub fn take_write_seen(&mut self) -> bool {
        let mut files = self.watcher.files.lock();
        while let Some(events) =
            self.watcher.inotify().and_then(|inotify| inotify.read_events().ok())
        {
            for event in events {
                if event.mask.contains(AddWatchFlags::IN_Q_OVERFLOW) {
                    files.values_mut().for_each(|watched| watched.writes += 1);
                } else if let Some(watched) = files.get_mut(&event.wd) {
                    watched.writes += 1;
                }
            }
        }
        let writes = files.get(&self.descriptor).map_or(0, |watched| watched.writes);
        std::mem::replace(&mut self.writes_seen, writes) != writes
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        let mut files = self.watcher.files.lock();
        let Some(watched) = files.get_mut(&self.descriptor) else { return };
        watched.watches -= 1;
        if watched.watches == 0 {
            files.remove(&self.descriptor);
            let _ = self.watcher.inotify().map(|inotify| inotify.rm_watch(self.descriptor));
        }
    }
}
