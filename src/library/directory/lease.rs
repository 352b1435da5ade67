//! The descriptor of a source directory, held no longer than it has to be.
//!
//! Any descriptor keeps its filesystem from being unmounted. So it is closed when it has lain unused
//! for a moment, and opened again by its path. An inotify watch tells whether that still leads to the
//! same directory: it keeps nothing busy, and unlike the numbers of mounts, devices and inodes it
//! never passes on to the next filesystem.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify, WatchDescriptor};
use parking_lot::Mutex;

use crate::sys::beneath::{locate_folder, path_of};
use crate::sys::wakeup::Wakeup;
use crate::sys::workers::spawn;

/// Spans the requests of a busy program, and is over before a script has started `umount`.
const LINGER: Duration = Duration::from_millis(2);
const ENDINGS: AddWatchFlags = AddWatchFlags::IN_DELETE_SELF.union(AddWatchFlags::IN_MOVE_SELF);

/// For how long the descriptor is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Term {
    ForGood,
    WhileUsed,
    /// For a source that has died, and is still being asked.
    NotAtAll,
}

pub struct Lease {
    path: PathBuf,
    state: Mutex<State>,
    watch: OnceLock<(Inotify, WatchDescriptor)>,
    has_ended: AtomicBool,
    /// Woken when there is a descriptor to be closed.
    closer: Wakeup,
}

struct State {
    directory: Option<Arc<File>>,
    term: Term,
    uses: u64,
}

impl Lease {
    pub(super) fn new(directory: File, path: PathBuf) -> Arc<Self> {
        let state = State { directory: Some(Arc::new(directory)), term: Term::ForGood, uses: 0 };
        Arc::new(Self {
            path,
            state: Mutex::new(state),
            watch: OnceLock::new(),
            has_ended: AtomicBool::new(false),
            closer: Wakeup::default(),
        })
    }

    /// For a directory that its path goes on leading to. Without this it is held for good, as it is
    /// when the user's watches have run out, or a folder on the path keeps us out.
    pub fn watch(self: &Arc<Self>, term: Term) {
        let start = || {
            let inotify = Inotify::init(InitFlags::IN_CLOEXEC | InitFlags::IN_NONBLOCK).ok()?;
            let watch = inotify.add_watch(&path_of(self.peek().ok()?), ENDINGS).ok()?;
            locate_folder(&self.path).ok()?;
            self.watch.set((inotify, watch)).ok()
        };
        let lease = Arc::clone(self);
        if start().is_some() && spawn("lease", move || lease.close_when_unused()) {
            self.set_term(term);
        }
    }

    pub fn term(&self) -> Term {
        self.state.lock().term
    }

    pub(super) fn set_term(&self, term: Term) {
        if self.watch.get().is_some() {
            self.state.lock().term = term;
            self.closer.wake();
        }
    }

    /// After its first closing, the descriptor only names the directory.
    pub(super) fn directory(&self) -> io::Result<Arc<File>> {
        let directory = self.peek()?;
        let mut state = self.state.lock();
        state.uses += 1;
        if state.directory.is_none() && state.term != Term::NotAtAll && !self.has_ended() {
            state.directory = Some(Arc::clone(&directory));
            self.closer.wake();
        }
        Ok(directory)
    }

    /// The same, but it does not count as a use.
    pub(super) fn peek(&self) -> io::Result<Arc<File>> {
        if self.has_ended() {
            return Err(Errno::ENOMEDIUM.into());
        }
        let held = self.state.lock().directory.clone();
        held.map_or_else(|| self.open_again().map(Arc::new), Ok)
    }

    /// How often it has been used so far, if it is being held.
    pub fn uses(&self) -> Option<u64> {
        let state = self.state.lock();
        state.directory.as_ref().map(|_| state.uses)
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended.load(Ordering::Acquire)
    }

    /// Ends the lease if the directory has been moved, removed or unmounted. The source is not asked.
    pub fn check(&self) {
        if self.watch.get().is_some_and(|(inotify, _)| inotify.read_events().is_ok()) {
            self.end();
        }
    }

    /// Refuses all further use. It closes nothing, since that may wait for the source.
    pub fn end(&self) {
        self.has_ended.store(true, Ordering::Release);
    }

    pub(super) fn close(&self) {
        self.end();
        self.closer.close();
        let directory = self.state.lock().directory.take();
        drop(directory);
    }

    fn open_again(&self) -> io::Result<File> {
        let (inotify, own) = self.watch.get().ok_or(Errno::ENOMEDIUM)?;
        // Watching an inode a second time gives the same watch.
        let found = locate_folder(&self.path).and_then(|directory| {
            Ok((inotify.add_watch(&path_of(&directory), ENDINGS)? == *own).then_some(directory))
        });
        let leads_nowhere = |error: &io::Error| {
            matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ENOTDIR | libc::ELOOP))
        };
        match found {
            Ok(Some(directory)) => Ok(directory),
            Err(error) if !leads_nowhere(&error) => Err(error),
            _ => {
                self.end();
                Err(Errno::ENOMEDIUM.into())
            }
        }
    }

    fn close_when_unused(&self) {
        let mut seen_uses = None;
        while self.closer.wait(LINGER) {
            let mut state = self.state.lock();
            let is_in_use = seen_uses.replace(state.uses) != Some(state.uses);
            match state.term {
                Term::ForGood => {}
                Term::WhileUsed if is_in_use => self.closer.wake(),
                Term::WhileUsed | Term::NotAtAll => {
                    let directory = state.directory.take();
                    drop((state, directory));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn directory_is_opened_again_only_while_its_path_leads_to_it() {
        let scratch = tempfile::tempdir().unwrap();
        let path = scratch.path().canonicalize().unwrap().join("source");
        fs::create_dir(&path).unwrap();
        let lease = Lease::new(File::open(&path).unwrap(), path.clone());
        lease.watch(Term::NotAtAll);
        while lease.uses().is_some() {
            std::thread::sleep(LINGER);
        }
        assert!(lease.directory().is_ok());

        fs::remove_dir(&path).and_then(|()| fs::create_dir(&path)).unwrap();
        assert!(lease.directory().is_err() && lease.has_ended());
        lease.close();
    }
}
