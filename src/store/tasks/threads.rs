//! Starting and stopping the threads that write the cache files.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use super::{Shared, commit, write};
use crate::store::OpenError;
use crate::store::cache_file::CacheFile;

const LAST_WRITE_PATIENCE: Duration = Duration::from_secs(1);

/// Starts two threads for each file.
pub fn start(shared: &Arc<Shared>) -> Result<(), OpenError> {
    type Task = fn(&Shared, usize, &CacheFile);
    for (home, file) in shared.files().into_iter().enumerate() {
        for (name, task) in [("store-write", write::run as Task), ("store-commit", commit::run)] {
            let (state, own) = (Arc::clone(shared), Arc::clone(&file));
            let thread = thread::Builder::new().name(name.into());
            if let Err(error) = thread.spawn(move || task(&state, home, &own)) {
                stop(shared);
                return Err(OpenError::Io { path: file.path.clone(), error });
            }
        }
    }
    Ok(())
}

/// Ends all threads, and releases the locks.
pub fn stop(shared: &Shared) {
    let mut state = shared.state.lock();
    if !std::mem::take(&mut state.is_writable) {
        return;
    }
    let to_followers = state.feeds.values().map(|feed| &*feed.wakeup);
    let to_leader = state.link.iter().map(|link| &*link.wakeup);
    let own = [&shared.wake_writers, &shared.wake_committers, &shared.progress];
    own.into_iter().chain(to_followers).chain(to_leader).for_each(|it| _ = it.notify_all());
    drop(state);
    // Whoever gets the first file must find the others free.
    shared.files().iter().rev().for_each(|file| file.release(LAST_WRITE_PATIENCE));
}
