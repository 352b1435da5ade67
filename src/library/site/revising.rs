//! Changing a listing that the site already has.
//!
//! Another machine may have seen the folder later than we have. So our stored listing only says which
//! entries to ask about, and the source itself says what becomes of each.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::mem::take;
use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::access::{INSPECTIONS_AT_ONCE, Inspector};
use super::link::Link;
use super::listing::Listing;
use super::member::Member;
use crate::library::paths::is_root;
use crate::site::{Digest, Error, Holding, ObjectId};
use crate::sys::workers::side_by_side;

impl Member {
    /// Gives the listing that the site has afterwards. `may_be_gone` is for [`Inspector::look`].
    pub fn revise(
        &self,
        (link, inspector): (&Link, &Inspector),
        (folder, old): (&Path, &Listing),
        names: &[&OsStr],
        may_be_gone: &(dyn Fn(&Path) -> bool + Sync),
    ) -> Result<Listing, Error> {
        let paths = Vec::from_iter(names.iter().map(|name| folder.join(name)));
        let looks = side_by_side(&paths, INSPECTIONS_AT_ONCE, |path| {
            inspector.look(path, may_be_gone(path))
        });
        let looks =
            names.iter().copied().zip(looks).filter_map(|(name, it)| Some((name, it.ok()?)));
        let changes = Vec::from_iter(looks.filter(|(name, found)| {
            found.as_ref() != old.find(name)
                && found.as_ref().is_none_or(|found| !link.holds_back_entry(folder, found))
        }));
        if changes.is_empty() {
            return Ok(old.clone());
        }
        for (name, _) in &changes {
            link.state.lock().lag.look_later(&folder.join(name), Instant::now());
        }
        let new = old.with(changes);
        self.delete_replaced(link, folder, old, &new)?;
        self.replace_note(link, link.listing_id(folder), Some(old), &new)?;
        Ok(new)
    }

    /// Compares those entries with the site's listings whose time for that has come.
    pub fn look_again(&self, link: &Link) -> Result<(), Error> {
        let Some(root) = link.root.as_ref().filter(|root| !root.is_fixed()) else { return Ok(()) };
        let mut state = link.state.lock();
        let (paths, removals) =
            (state.lag.take_looks(Instant::now()), take(&mut state.lag.removals));
        drop(state);
        let was_removed = |path: &Path| removals.contains(path);
        let mut folders: BTreeMap<&Path, BTreeSet<&OsStr>> = BTreeMap::new();
        for path in &paths {
            folders.entry(path.parent().unwrap_or(path)).or_default().extend(path.file_name());
        }
        let inspector = Inspector::new(root);
        let look = |(folder, names): (&Path, BTreeSet<&OsStr>)| {
            match inspector.judge_folder(folder) {
                Ok(false) if is_root(folder) => return self.close_root(link),
                Ok(true) if !names.is_empty() => {}
                _ => return Ok(()),
            }
            let old = link.published_listing(folder)?;
            let names = Vec::from_iter(names);
            if let Some(old) = old
                && self.revise((link, &inspector), (folder, &old), &names, &was_removed)? != old
            {
                link.state.lock().listed.remove(folder);
                self.delete(link, link.holding.summary_id())?;
            }
            Ok(())
        };
        folders.into_iter().try_for_each(look).inspect_err(|_| {
            let lag = &mut link.state.lock().lag;
            paths.iter().for_each(|path| lag.look_now(path, Instant::now()));
            removals.iter().for_each(|path| lag.note_removal(path, Instant::now()));
        })
    }

    /// Nothing stays of a directory whose root is no longer public.
    pub fn close_root(&self, link: &Link) -> Result<(), Error> {
        let (top, closed) = (Path::new(""), Digest::of(&[]));
        if link.state.lock().listed.get(top) != Some(&closed) {
            self.delete(link, link.holding.summary_id())?;
            self.delete_folder(link, top)?;
            self.delete_strays(link)?;
            link.state.lock().listed = [(top.to_owned(), closed)].into();
        }
        Ok(())
    }

    pub fn replace_note<T: Serialize>(
        &self,
        link: &Link,
        id: ObjectId,
        old: Option<&T>,
        new: &T,
    ) -> Result<(), Error> {
        if self.claim(link, Holding::stored_bytes(new))? {
            link.holding.put_note(id, new)?;
            link.registration.lock().account.refund(old.map_or(0, Holding::stored_bytes));
        }
        Ok(())
    }
}
