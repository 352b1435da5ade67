//! Deleting from the site those files of a directory that are gone, changed or no longer public.

use std::io;
use std::path::{Path, PathBuf};

use super::link::Link;
use super::listing::{Listed, ListedKind, Listing};
use super::member::Member;
use crate::cache::Subject;
use crate::library::directory::{Root, Version, names_in};
use crate::library::is_final;
use crate::site::{Error, ObjectId, PATIENCE};

/// Bounds the descent.
const PATH_LIMIT_BYTES: usize = 4096;

impl Member {
    pub fn delete_replaced(
        &self,
        link: &Link,
        folder: &Path,
        old: &Listing,
        new: &Listing,
    ) -> Result<(), Error> {
        let is_folder = |listed: &Listed| listed.kind == ListedKind::Folder;
        for listed in &old.0 {
            let Some(name) = listed.name() else { continue };
            let (subject, now) = (listed.subject(folder), new.find(name));
            if is_folder(listed) && !now.is_some_and(is_folder) {
                self.delete_folder(link, &folder.join(name))?;
            } else if let Some(subject) = subject
                && now.and_then(|now| now.subject(folder)).as_ref() != Some(&subject)
            {
                self.delete(link, link.object_id(&subject))?;
            }
        }
        Ok(())
    }

    pub fn delete_folder(&self, link: &Link, path: &Path) -> Result<(), Error> {
        if path.as_os_str().len() <= PATH_LIMIT_BYTES
            && let Some(old) = link.published_listing(path)?
        {
            self.delete_replaced(link, path, &old, &Listing::default())?;
        }
        link.state.lock().listed.remove(path);
        self.delete(link, link.listing_id(path))
    }

    pub fn delete(&self, link: &Link, id: ObjectId) -> Result<(), Error> {
        let freed_bytes = link.holding.delete_object(id)?;
        if freed_bytes > 0 {
            link.state.lock().known.retain(|place, _| place.0 != id);
            self.recent_downloads.lock().clear();
            let mut registration = link.registration.lock();
            registration.account.refund(freed_bytes);
            registration.is_open = true;
        }
        Ok(())
    }

    /// Deletes what none of the site's listings leads to. Machines that race or are killed leave that.
    pub fn delete_strays(&self, link: &Link) -> Result<(), Error> {
        // First, since a publisher stores a listing before the files in it.
        let mut strays = link.holding.objects()?;
        strays.remove(&link.holding.summary_id());
        let mut folders = vec![PathBuf::new()];
        while let Some(folder) = folders.pop() {
            strays.remove(&link.listing_id(&folder));
            let listing = match link.holding.note::<Listing>(link.listing_id(&folder), PATIENCE) {
                Err(Error::Damaged) => return Ok(()),
                listing => listing?.unwrap_or_default(),
            };
            for listed in listing.0 {
                listed.subject(&folder).inspect(|it| _ = strays.remove(&link.object_id(it)));
                let path = listed.name().map(|name| folder.join(name));
                folders.extend(path.filter(|path| {
                    listed.kind == ListedKind::Folder && path.as_os_str().len() <= PATH_LIMIT_BYTES
                }));
            }
        }
        strays.into_iter().try_for_each(|id| self.delete(link, id))
    }

    /// Deletes what the site has under the versions that this mount has given to other files.
    pub fn delete_outdated(&self, link: &Link) -> Result<(), Error> {
        let Some(root) = &link.root else { return Ok(()) };
        let marks = link.state.lock().memory.outdated();
        for (path, mark) in marks {
            let mut subjects = Vec::new();
            if find_files(root, &path, &mut subjects).is_ok() {
                subjects
                    .iter()
                    .try_for_each(|subject| self.delete(link, link.object_id(subject)))?;
                link.state.lock().memory.clear_outdated(&path, mark);
                link.call_for_sweep();
            }
        }
        Ok(())
    }
}

/// Adds the files at and beneath `path`, as the source has them now.
fn find_files(root: &Root, path: &Path, found: &mut Vec<Subject>) -> io::Result<()> {
    let mut look = || {
        let file = root.locate(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() {
            found.push(Version::of(root, &metadata).subject(path.to_owned()));
        } else if metadata.is_dir() && path.as_os_str().len() <= PATH_LIMIT_BYTES {
            let names = names_in(&file, usize::MAX)?;
            drop(file);
            names.iter().try_for_each(|it| find_files(root, &path.join(&it.name), found))?;
        }
        Ok(())
    };
    look().or_else(|error| if is_final(&error) { Ok(()) } else { Err(error) })
}
