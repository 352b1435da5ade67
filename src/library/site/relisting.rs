//! Bringing the site's listings of a directory up to date.

use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::access::{Inspector, is_public};
use super::link::{Link, readable};
use super::listing::Listing;
use super::member::Member;
use crate::cache::{Object, Wait};
use crate::library::directory::Root;
use crate::library::{Item, Medium, Visit, walk};
use crate::site::{Digest, Error, Hasher, Holding, ObjectId, PATIENCE};
use crate::sys::workers::side_by_side;

const FOLDERS_AT_ONCE: usize = 4;

struct Folder {
    item: Item,
    path: PathBuf,
    digest: Digest,
}

/// Visits what the cache knows of the public part of a directory.
fn walk_public(medium: &Medium, root: &Root, visit: &mut dyn FnMut(Visit)) {
    let list = |folder: &Item, path: &Path| {
        public_items(medium, root, (folder, path), Wait::Never).map(Arc::new)
    };
    let _ = walk(&list, (&medium.root, Path::new("")), &|_| true, &mut |found| {
        visit(found);
        ControlFlow::Continue(())
    });
}

fn public_items(
    medium: &Medium,
    root: &Root,
    (folder, path): (&Item, &Path),
    wait: Wait,
) -> io::Result<Vec<Item>> {
    let mut items = medium.tree.list(folder, path, wait)?;
    // Neither says what the folder holds: an empty root may be a share that is not mounted.
    if items.iter().any(|item| item.is_stub) || items.is_empty() && path.as_os_str().is_empty() {
        return Err(io::ErrorKind::WouldBlock.into());
    }
    items.retain(|item| item.is_listed && is_public(root, item));
    Ok(items)
}

/// Visits the objects of `medium` that the site may have.
pub(super) fn for_each_object(medium: &Medium, link: &Link, mut visit: impl FnMut(Object)) {
    let Some(root) = &link.root else {
        return medium.tree.disc_objects().into_iter().flatten().for_each(visit);
    };
    if Inspector::new(root).is_public_folder(Path::new("")) {
        walk_public(medium, root, &mut |found| {
            if let Visit::File(file) = found {
                medium.tree.parts(file).into_iter().for_each(|(object, _)| visit(object));
            }
        });
    }
}

impl Member {
    /// Unless it is `thorough`, a site whose digest of all listings is ours is asked no further, and
    /// listings that are believed without asking the source replace no others.
    pub fn publish_listings(
        &self,
        (medium, link): (&Medium, &Link),
        thorough: bool,
        is_wanted: &(dyn Fn() -> bool + Sync),
    ) -> Result<(), Error> {
        let Some(root) = &link.root else { return Ok(()) };
        let (mut folders, mut tree) = (Vec::new(), Hasher::default());
        walk_public(medium, root, &mut |found| {
            if let Visit::Folder { path, folder, items } = found {
                let digest = Listing::of(&*medium.tree, path, items).digest();
                folders.push(Folder { item: folder.clone(), path: path.to_owned(), digest });
            }
        });
        let inspector = Inspector::new(root);
        match inspector.judge_folder(Path::new("")) {
            Ok(true) => {}
            Ok(false) => return self.close_root(link),
            Err(_) => return Ok(()),
        }
        folders.sort_by(|one, other| one.path.cmp(&other.path));
        folders.iter().fold(&mut tree, |tree, folder| tree.add(&folder.digest.0));
        let (tree, tree_id) = (tree.finish(), link.holding.summary_id());
        let is_first = link.state.lock().listed.is_empty();
        folders.retain(|folder| link.state.lock().listed.get(&folder.path) != Some(&folder.digest));
        if folders.is_empty() || !self.claim(link, 0)? {
            return Ok(());
        }
        let published_tree = readable(link.holding.note::<Digest>(tree_id, PATIENCE))?;
        if is_first && !thorough && published_tree == Some(tree) {
            link.state.lock().listed.extend(folders.into_iter().map(|it| (it.path, it.digest)));
            return Ok(());
        }
        let outcomes = side_by_side(&folders, FOLDERS_AT_ONCE, |folder| {
            let is_due = is_wanted() && self.writing.is_up();
            let outcome = if is_due {
                self.publish_folder((medium, link), (root, &inspector), folder, thorough)
            } else {
                Ok(false)
            };
            outcome.inspect_err(|error| self.note_write_error(error))
        });
        let is_whole = outcomes.into_iter().try_fold(true, |all, one| one.map(|one| all && one))?;
        if is_whole && published_tree != Some(tree) {
            self.replace_note(link, tree_id, published_tree.as_ref(), &tree)?;
        }
        Ok(())
    }

    /// False if the folder is not what its stored listing says. That is then listed again.
    fn publish_folder(
        &self,
        (medium, link): (&Medium, &Link),
        (root, inspector): (&Root, &Inspector),
        Folder { item, path, digest }: &Folder,
        thorough: bool,
    ) -> Result<bool, Error> {
        let id = link.listing_id(path);
        let old = readable(link.holding.note::<Listing>(id, PATIENCE))?;
        let may_replace = thorough || medium.tree.can_change();
        if old.as_ref().is_none_or(|old| may_replace && old.digest() != *digest) {
            // Another machine may have seen the folder later than we have, so only the source can say.
            let wait = if old.is_some() && medium.tree.can_change() {
                Wait::InBackground
            } else {
                Wait::Never
            };
            let items = public_items(medium, root, (item, path), wait);
            let Some(items) = items.ok().filter(|_| inspector.is_public_folder(path)) else {
                medium.tree.note_outdated(path);
                return Ok(false);
            };
            let new = Listing::of(&*medium.tree, path, &items);
            if old.as_ref() != Some(&new) {
                self.delete_replaced(link, path, old.as_ref().unwrap_or(&new), &new)?;
                self.replace_note(link, id, old.as_ref(), &new)?;
            }
        }
        link.state.lock().listed.insert(path.clone(), *digest);
        Ok(true)
    }

    /// Nothing stays of a directory whose root is no longer public.
    fn close_root(&self, link: &Link) -> Result<(), Error> {
        let (top, closed) = (PathBuf::new(), Digest::of(&[]));
        if link.state.lock().listed.get(&top) != Some(&closed) {
            self.delete(link, link.holding.summary_id())?;
            self.delete_folder(link, &top)?;
            link.state.lock().listed = [(top, closed)].into();
        }
        Ok(())
    }

    fn replace_note<T: serde::Serialize>(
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
