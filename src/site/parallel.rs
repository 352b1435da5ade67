//! Making many requests side by side, since each spends most of its time waiting.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::Error;

const THREADS: usize = 16;

/// The results, in the order of `items`. No more work is begun once any has failed.
pub(super) fn map<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> Result<R, Error> + Sync,
) -> Result<Vec<R>, Error> {
    let (next, failure) = (AtomicUsize::new(0), OnceLock::new());
    let take_turns = || {
        let mut results = Vec::new();
        while failure.get().is_none() {
            let index = next.fetch_add(1, Ordering::Relaxed);
            match items.get(index).map(&work) {
                Some(Ok(result)) => results.push((index, result)),
                Some(Err(error)) => _ = failure.set(error),
                None => break,
            }
        }
        results
    };
    let mut results = thread::scope(|scope| {
        // The caller takes turns too, so threads that cannot be started only cost time.
        let start = |_| thread::Builder::new().spawn_scoped(scope, take_turns).ok();
        let helpers: Vec<_> = (1..items.len().min(THREADS)).filter_map(start).collect();
        let mut results = take_turns();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|(index, _)| *index);
    failure.into_inner().map_or(Ok(results.into_iter().map(|(_, result)| result).collect()), Err)
}
