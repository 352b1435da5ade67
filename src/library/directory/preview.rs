//! Reading the root of a known read-only filesystem, to be shown while the samples are taken.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::listings::{Listings, Slot};
use super::names::indices_by_inode;
use super::scan::Scanner;
use super::{Root, names_in};
use crate::cache::Cache;
use crate::library::identity::Identity;
use crate::library::wine::add_recorded_wine_files;
use crate::library::{Item, Preview, are_alike};
use crate::sys::beneath::locate;

/// A root with more names than this, or that takes longer, is sooner had from the cache. What its
/// inodes cost in seeks does not show beforehand.
const NAME_LIMIT: usize = 256;
const TIME_LIMIT: Duration = Duration::from_secs(2);
/// After a few seeks the pace shows whether the limit can be kept.
const TRIAL: Duration = Duration::from_millis(500);

/// The root of a source that has the fingerprint of `known`. Its folders are not left as stubs,
/// since `ls -l` would then pull the head away from the samples for each.
pub(super) fn preview(root: &Root, known: &Identity, top: Item) -> Option<Preview> {
    let (directory, started) = (root.directory().ok()?, Instant::now());
    // The limit counts the two dots.
    let names =
        names_in(&directory, NAME_LIMIT + 3).ok().filter(|names| names.len() <= NAME_LIMIT)?;

    let scanner = Scanner { root, identity: known, is_fixed: true };
    let mut items = vec![None; names.len()];
    for (done, index) in indices_by_inode(&names).into_iter().enumerate() {
        if is_too_slow(started.elapsed(), done, names.len()) {
            return None;
        }
        let name = Path::new(&names[index].name);
        items[index] = Some(scanner.examine(&locate(&directory, name).ok()?, name).ok()?);
    }
    let (mut items, info) = (items.into_iter().flatten().collect(), &known.info);
    add_recorded_wine_files(&mut items, info);
    Some(Preview::new(info.fingerprint, &info.label, top, items))
}

fn is_too_slow(spent: Duration, done: usize, names: usize) -> bool {
    spent > TRIAL && spent.as_millis() * names as u128 > TIME_LIMIT.as_millis() * done as u128
}

/// False if the stored root of `candidate` is not the one in `preview`.
pub(super) fn may_have_root(candidate: &Identity, cache: &Arc<Cache>, preview: &Preview) -> bool {
    let listings = Listings::new(Arc::new(candidate.clone()), Arc::clone(cache));
    let listed = preview.items.iter().take_while(|item| item.is_listed).count();
    let stored = listings.read(listings.path_key(Path::new("")), Slot::Listing);
    stored.is_none_or(|stored| are_alike(&stored, &preview.items[..listed]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn root_that_will_not_be_read_in_time_is_given_up_after_the_trial() {
        let after_trial = TRIAL + Duration::from_millis(100);
        assert!(!is_too_slow(TRIAL, 1, 175));
        assert!(is_too_slow(after_trial, 20, 175));
        assert!(!is_too_slow(after_trial, 5, 12));
        assert!(is_too_slow(TIME_LIMIT, 174, 175));
    }
}
