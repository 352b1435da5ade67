//! Finding a place among the processes of a cache: at the start, and whenever the leader goes.

use std::io::ErrorKind;
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{slice, thread};

use super::follower::{Leader, Subscription};
use super::{Locks, leader, wire};
use crate::store::index::account::Sender;
use crate::store::options::Address;
use crate::store::recovery::{Tables, recover};
use crate::store::tasks::{Shared, threads};
use crate::store::{FileSet, Notice, OpenError, StoreOptions, open};
use crate::sys::file::is_same_file;
use crate::sys::socket;
use crate::sys::workers::spawn;
use crate::units::random_bytes;

/// Up to this long, by chance: two that each got one of the files must not meet again.
const LONGEST_PAUSE_MILLISECONDS: u8 = 20;
/// A successor needs no longer to read the tables of the largest cache.
const SUCCESSOR_PATIENCE: Duration = Duration::from_secs(30);
const RETRY_PAUSE: Duration = Duration::from_secs(5);

struct Candidate {
    shared: Arc<Shared>,
    locks: Arc<Locks>,
    set: FileSet,
    options: StoreOptions,
}

/// Leads if the files are free, and otherwise follows. The state must have a link.
pub fn join(
    (shared, locks): (&Arc<Shared>, &Arc<Locks>),
    set: &FileSet,
    options: &StoreOptions,
) -> Result<Vec<Notice>, OpenError> {
    let (shared, locks) = (Arc::clone(shared), Arc::clone(locks));
    let mut candidate = Candidate { shared, locks, set: set.clone(), options: options.clone() };
    let (subscription, notices) = candidate.find_place(set, &set.named)?;
    if let Some(subscription) = subscription {
        // Resizing can take many minutes, which the others must not wait for.
        candidate.options.size_bytes = None;
        candidate.options.lock_wait = SUCCESSOR_PATIENCE;
        spawn("store-follow", move || candidate.follow_each(subscription));
    }
    Ok(notices)
}

impl Candidate {
    fn follow_each(mut self, first: Subscription) {
        let mut next = Some(first);
        while let Some(subscription) = next {
            let _ = subscription.attend(&self.shared);
            self.shared.change(|state| state.link.as_mut().map(|link| link.heard = None));
            next = self.find_next_leader();
        }
    }

    /// `None` once this process leads, or has closed the store.
    fn find_next_leader(&mut self) -> Option<Subscription> {
        while self.shared.state.lock().is_writable {
            let found = self.existing_files().and_then(|set| self.find_place(&set, &[]));
            match found {
                Ok((subscription, notices)) => {
                    notices.iter().for_each(|notice| log::warn!("{notice}"));
                    return subscription;
                }
                Err(error) => self.note_failure(&error),
            }
            thread::sleep(RETRY_PAUSE);
        }
        None
    }

    /// A file that has gone is not made again: its disk may have gone with it.
    fn existing_files(&self) -> Result<FileSet, OpenError> {
        let existing = |paths: &[PathBuf]| paths.iter().filter(|it| it.exists()).cloned().collect();
        let set =
            FileSet { named: existing(&self.set.named), inherited: existing(&self.set.inherited) };
        match self.set.named.first() {
            Some(path) if set.paths().is_empty() => Err(OpenError::Missing { path: path.clone() }),
            _ => Ok(set),
        }
    }

    fn note_failure(&self, error: &OpenError) {
        let mut state = self.shared.state.lock();
        if state.link.as_mut().is_some_and(|it| it.failure.replace(error.to_string()).is_none()) {
            state.totals.io_errors += 1;
            log::warn!("nothing new can be cached: {error}");
        }
        self.shared.progress.notify_all();
    }

    /// A leader will do if it has the `required` files.
    fn find_place(
        &mut self,
        set: &FileSet,
        required: &[PathBuf],
    ) -> Result<(Option<Subscription>, Vec<Notice>), OpenError> {
        let began = Instant::now();
        let hasty = StoreOptions { lock_wait: Duration::ZERO, ..self.options.clone() };
        loop {
            // It listens first, so that whoever finds the address can wait for it there.
            let address = Address(random_bytes());
            let listener = socket::listen(&wire::socket_name(address)).map_err(|error| {
                OpenError::Io { path: set.named.first().cloned().unwrap_or_default(), error }
            })?;
            let (path, holder) = match open::all_for_writing(set, &hasty, address) {
                Ok((files, notices)) => {
                    return self.lead(files, listener).map(|()| (None, notices));
                }
                Err(OpenError::InUse { path, holder }) => (path, holder),
                Err(error) => return Err(error),
            };
            drop(listener);
            let leader = match open::address(&path).and_then(Leader::reach) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {
                    return Err(OpenError::HolderStopped { path, holder });
                }
                reached => reached.ok(),
            };
            // A copy of a cache file has the address of the original's leader.
            if let Some(leader) = leader.filter(|it| has_all(&it.set, slice::from_ref(&path))) {
                if !has_all(&leader.set, required) {
                    return Err(OpenError::OtherFiles { holder, files: leader.set.named });
                }
                let set = leader.set.clone();
                if let Ok(subscription) = leader.follow(&self.shared) {
                    self.set = set;
                    self.open_locks();
                    return Ok((Some(subscription), self.kept_sizes(&holder)));
                }
            }
            if began.elapsed() >= self.options.lock_wait {
                return Err(OpenError::InUse { path, holder });
            }
            let [chance, ..] = random_bytes();
            thread::sleep(Duration::from_millis((1 + chance % LONGEST_PAUSE_MILLISECONDS).into()));
        }
    }

    fn lead(&self, files: Vec<Tables>, listener: UnixListener) -> Result<(), OpenError> {
        let found = recover(files);
        let old_rings = self.shared.change(|state| {
            if !state.is_writable {
                return found.rings;
            }
            let backlog = state.restart_link();
            state.link = None;
            state.is_writable = !found.rings.is_empty();
            state.discs = found.discs;
            state.forgotten.clear();
            let (old_rings, runs) = (state.replace_rings(found.rings), state.queue.take_all());
            state.resume(&backlog);
            runs.into_iter().for_each(|it| _ = state.put(it.run, it.checksum, Sender::OWN));
            // What had no record has ended with the last leader.
            state.has_lost_pins |= !old_rings.is_empty();
            old_rings
        });
        drop(old_rings);
        if !self.shared.state.lock().is_writable {
            self.shared.progress.notify_all();
            return Ok(());
        }
        self.open_locks();
        threads::start(&self.shared)?;
        self.shared.progress.notify_all();
        leader::start(&self.shared, listener, self.set.clone());
        Ok(())
    }

    fn open_locks(&self) {
        self.shared.files().first().inspect(|file| self.locks.move_to(&file.path));
    }

    fn kept_sizes(&self, holder: &str) -> Vec<Notice> {
        let files = self.shared.files().into_iter();
        let differing = files.filter(|file| {
            self.set.named.contains(&file.path)
                && self.options.size_bytes.is_some_and(|size| size != file.layout.size_bytes)
        });
        differing
            .map(|it| Notice::KeptSizeInUse {
                path: it.path.clone(),
                size_bytes: it.layout.size_bytes,
                holder: holder.into(),
            })
            .collect()
    }
}

/// By whatever names.
fn has_all(set: &FileSet, wanted: &[PathBuf]) -> bool {
    let is_same = |own: &Path, other: &Path| {
        let found = || own.metadata().ok().zip(other.metadata().ok());
        own == other || found().is_some_and(|(own, other)| is_same_file(&own, &other))
    };
    wanted.iter().all(|path| set.paths().iter().any(|own| is_same(own, path)))
}
