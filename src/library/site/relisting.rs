//! Giving the site the listings that the cache has stored of a directory.

use std::path::{Path, PathBuf};
use std::time::Instant;

use super::access::Inspector;
use super::link::{Link, readable};
use super::listing::Listing;
use super::member::Member;
use super::public_tree::{public_items, walk_public};
use crate::library::directory::Root;
use crate::library::{Item, Medium, Visit};
use crate::site::{Digest, Error, Hasher, PATIENCE};
use crate::sys::workers::side_by_side;

const FOLDERS_AT_ONCE: usize = 4;

struct Folder {
    item: Item,
    path: PathBuf,
    digest: Digest,
}

impl Member {
    /// Unless it is `thorough`, a site whose digest of all listings is ours is asked no further.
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
            if !is_wanted() || !self.writing.is_up() {
                return Ok(false);
            }
            self.publish_folder((medium, link), (root, &inspector), folder)
                .inspect_err(|error| self.note_write_error(error))
        });
        let is_whole = outcomes.into_iter().try_fold(true, |all, one| one.map(|one| all && one))?;
        match published_tree {
            Some(_) if !is_whole => self.delete(link, tree_id),
            old if is_whole && old != Some(tree) => {
                self.replace_note(link, tree_id, old.as_ref(), &tree)
            }
            _ => Ok(()),
        }
    }

    /// False if the site's listing differs from the stored one even afterwards.
    fn publish_folder(
        &self,
        (medium, link): (&Medium, &Link),
        (root, inspector): (&Root, &Inspector),
        Folder { item, path, digest }: &Folder,
    ) -> Result<bool, Error> {
        let mut published = link.published_listing(path)?;
        if published.as_ref().is_none_or(|it| it.digest() != *digest) {
            let Ok(items) = public_items(medium, root, (item, path)) else { return Ok(false) };
            if !inspector.is_public_folder(path) {
                link.state.lock().lag.look_now(path, Instant::now());
                return Ok(false);
            }
            let mut own = Listing::of(&*medium.tree, path, &items);
            published = Some(match published {
                Some(old) if !root.is_fixed() => {
                    let is_gone =
                        |entry: &Path| entry.file_name().is_some_and(|it| own.find(it).is_none());
                    self.revise((link, inspector), (path, &old), &old.differences(&own), &is_gone)?
                }
                old => {
                    own.0.retain(|listed| !link.holds_back_entry(path, listed));
                    link.state.lock().lag.recheck_folder_later(path, Instant::now());
                    self.replace_note(link, link.listing_id(path), old.as_ref(), &own)
                        .map(|()| own)?
                }
            });
        }
        let is_same = published.is_some_and(|it| it.digest() == *digest);
        if is_same {
            link.state.lock().listed.insert(path.clone(), *digest);
        }
        Ok(is_same)
    }
}
