//! Making many requests side by side, since each spends most of its time waiting.

use std::sync::OnceLock;

use super::Error;
use crate::sys::workers::side_by_side;

const THREADS: usize = 16;

/// The results, in the order of `items`. No more work is begun once any has failed.
pub(super) fn map<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> Result<R, Error> + Sync,
) -> Result<Vec<R>, Error> {
    let failure = OnceLock::new();
    let results = side_by_side(items, THREADS, |item| {
        let result = failure.get().is_none().then(|| work(item))?;
        result.map_err(|error| failure.set(error)).ok()
    });
    failure.into_inner().map_or(Ok(results.into_iter().flatten().collect()), Err)
}
