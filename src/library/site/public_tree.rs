//! The part of a medium that the site may have, as far as the stored listings show it.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::access::{Inspector, is_public};
use super::link::Link;
use crate::cache::{Object, Wait};
use crate::library::directory::Root;
use crate::library::paths::is_root;
use crate::library::walk::walk_to_end;
use crate::library::{Item, Medium, Visit};

pub(super) fn for_each_public_object(medium: &Medium, link: &Link, mut visit: impl FnMut(Object)) {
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

pub(super) fn walk_public(medium: &Medium, root: &Root, visit: &mut dyn FnMut(Visit)) {
    let list =
        |folder: &Item, path: &Path| public_items(medium, root, (folder, path)).map(Arc::new);
    walk_to_end(&list, &medium.root, &|_| true, visit);
}

pub(super) fn public_items(
    medium: &Medium,
    root: &Root,
    (folder, path): (&Item, &Path),
) -> io::Result<Vec<Item>> {
    let mut items = medium.tree.list(folder, path, Wait::Never)?;
    // Neither says what the folder holds: an empty root may be a share that is not mounted.
    if items.iter().any(|item| item.is_stub) || items.is_empty() && is_root(path) {
        return Err(io::ErrorKind::WouldBlock.into());
    }
    items.retain(|item| item.is_listed && is_public(root, item));
    Ok(items)
}
