//! A store's operations on a directory, each cut into calls that keep to the caller's patience.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::calls::Calls;
use super::root::{Root, fault_of, split};
use super::scan::{Page, Scan, Wanted};
use super::writing;
use crate::site::bucket::{Bucket, Fault, Listed, Put, name};
use crate::site::layout::HEADER;
use crate::sys::workers::deadline_after;

const DELETE_BATCH: usize = 1000;
const ABANDONED_LIMIT: usize = 1000;

pub struct Directory {
    path: Arc<Path>,
    calls: Arc<Calls>,
    /// Temporary files that listings have met. A reader changes nothing, so they wait for a write.
    abandoned: Arc<Mutex<BTreeSet<String>>>,
}

impl Directory {
    pub fn new(path: &Path) -> Result<Self, Fault> {
        if !path.is_absolute() {
            return Err(Fault::Unreachable(format!("{} is not an absolute path", path.display())));
        }
        Ok(Self { path: path.into(), calls: Calls::new(), abandoned: Arc::default() })
    }

    fn scan(
        &self,
        prefix: &str,
        wanted: Wanted,
        patience: Duration,
        mut visit: impl FnMut(Page) -> bool,
    ) -> Result<(), Fault> {
        name::check_prefix(prefix)?;
        // Whoever drops the last of these closes the scan's folders.
        let scan = Arc::new(Mutex::new(None));
        let mut steps = || loop {
            let (path, prefix, scan) = (self.path.clone(), prefix.to_owned(), scan.clone());
            let (until, deadline) = deadlines(patience);
            let mut page = self.calls.acquire(deadline)?.run(deadline, move || {
                let mut scan = scan.lock();
                let scan = match &mut *scan {
                    Some(scan) => scan,
                    none => none.insert(Scan::new(Root::open(&path)?, prefix, wanted)),
                };
                scan.step(until).map_err(fault_of)
            })?;
            let mut abandoned = self.abandoned.lock();
            let room = ABANDONED_LIMIT - abandoned.len();
            abandoned.extend(page.abandoned.drain(..).take(room));
            drop(abandoned);
            if page.is_last | !visit(page) {
                return Ok(());
            }
        };
        let result = steps();
        // Only an open scan, or every listing of a hung share would add to the threads' queue.
        if let Some(scan) = Arc::into_inner(scan).and_then(Mutex::into_inner) {
            self.calls.discard(scan);
        }
        result
    }
}

impl Bucket for Directory {
    fn get(
        &self,
        name: &str,
        limit_bytes: u64,
        patience: Duration,
    ) -> Result<Option<Vec<u8>>, Fault> {
        name::check(name)?;
        let (path, name, (_, deadline)) = (self.path.clone(), name.to_owned(), deadlines(patience));
        let read = move || Root::open(&path)?.read(&name, limit_bytes).map_err(fault_of);
        self.calls.acquire(deadline)?.run(deadline, read)
    }

    fn put(&self, name: &str, data: &[u8], mode: Put, patience: Duration) -> Result<bool, Fault> {
        name::check(name)?;
        let (until, deadline) = deadlines(patience);
        let permit = self.calls.acquire(deadline)?;
        let (path, name, data) = (self.path.clone(), name.to_owned(), data.to_vec());
        let abandoned = self.abandoned.clone();
        permit.run(deadline, move || {
            if name == HEADER {
                return writing::put(&Root::open(&path)?, &name, &data, mode, deadline)
                    .map_err(fault_of);
            }
            let root = Root::open_to_change(&path)?;
            remove_abandoned(&root, &abandoned, until);
            writing::put(&root, &name, &data, mode, deadline).map_err(fault_of)
        })
    }

    fn delete(&self, mut names: &[String], patience: Duration) -> Result<(), Fault> {
        names.iter().try_for_each(|name| name::check(name))?;
        while !names.is_empty() {
            let (until, deadline) = deadlines(patience);
            let permit = self.calls.acquire(deadline)?;
            let batch = names[..names.len().min(DELETE_BATCH)].to_vec();
            let (path, abandoned) = (self.path.clone(), self.abandoned.clone());
            let deleted = permit.run(deadline, move || {
                let root = Root::open_to_change(&path)?;
                remove_abandoned(&root, &abandoned, until);
                delete_some(&root, &batch, until)
            })?;
            names = &names[deleted..];
        }
        Ok(())
    }

    fn list(
        &self,
        prefix: &str,
        patience: Duration,
        visit: &mut dyn FnMut(Vec<Listed>) -> bool,
    ) -> Result<(), Fault> {
        self.scan(prefix, Wanted::Objects, patience, |page| {
            page.objects.is_empty() || visit(page.objects)
        })
    }

    fn folders(&self, folder: &str, patience: Duration) -> Result<Vec<String>, Fault> {
        let mut folders = Vec::new();
        self.scan(folder, Wanted::Folders, patience, |page| {
            folders.extend(page.folders);
            true
        })?;
        Ok(folders)
    }
}

/// When a call should start nothing more, and when its caller gives up.
fn deadlines(patience: Duration) -> (Instant, Instant) {
    (deadline_after(patience / 4), deadline_after(patience))
}

/// How many of the first names have been deleted by `until`. It is at least one.
fn delete_some(root: &Root, names: &[String], until: Instant) -> Result<usize, Fault> {
    for (index, name) in names.iter().enumerate() {
        root.remove(name).map_err(fault_of)?;
        let (folder, is_time_up) = (split(name).0, Instant::now() >= until);
        if is_time_up || names.get(index + 1).is_none_or(|next| split(next).0 != folder) {
            root.prune(folder);
        }
        if is_time_up {
            return Ok(index + 1);
        }
    }
    Ok(names.len())
}

fn remove_abandoned(root: &Root, abandoned: &Mutex<BTreeSet<String>>, until: Instant) {
    while Instant::now() < until {
        let Some(name) = abandoned.lock().pop_first() else { return };
        // It is a file or an empty folder. If it stays, the next listing meets it again.
        let _ = root.remove(&name);
        root.prune(&name);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn listing_that_gets_no_thread_leaves_no_work_for_one() {
        let scratch = tempfile::tempdir().unwrap();
        let store = Directory::new(scratch.path()).unwrap();
        let _taken =
            Vec::from_iter((0..1000).map_while(|_| store.calls.acquire(Instant::now()).ok()));
        assert_eq!(store.list("", Duration::ZERO, &mut |_| true), Err(Fault::Late));
        assert!(!store.calls.has_threads());
    }
}
