//! Going through a tree by its paths, without giving anything a number.

use std::collections::{HashSet, VecDeque};
use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use nix::errno::Errno;

use super::{Item, Place, Tree, find_folded};
use crate::cache::Wait;
use crate::units::Kind;

/// A share can be far too large to list unasked.
pub const CRAWLED_ENTRY_LIMIT: usize = 200_000;
const DEPTH_LIMIT: usize = 1024;
/// Bounds the walk of a malformed disc whose directories cannot be told apart.
const FOLDER_LIMIT: usize = 1 << 19;
/// With more folders waiting than this, the walk goes deep first, which bounds its memory.
const WIDTH_LIMIT: usize = 4096;

pub enum Visit<'a> {
    /// The folder whose files come next.
    Folder {
        path: &'a Path,
        folder: &'a Item,
        items: &'a [Item],
    },
    File(Place<'a>),
    Unreadable(&'a Path, io::Error),
}

/// `path` as the tree spells it.
pub fn find(tree: &dyn Tree, root: &Item, path: &Path, wait: Wait) -> io::Result<PathBuf> {
    let (mut folder, mut found) = (root.clone(), PathBuf::new());
    for name in path {
        let mut items = tree.list(&folder, &found, wait)?;
        let exact = items.iter().position(|item| item.name() == name);
        let index = exact.or_else(|| find_folded(tree, &items, name)).ok_or(Errno::ENOENT)?;
        folder = items.swap_remove(index);
        found.push(folder.name());
    }
    Ok(found)
}

/// Visits the root and the folders that `enters` accepts, level by level: the order in which discs
/// hold their directories. Each directory is entered once, however many ways lead to it.
pub fn walk(
    list: &impl Fn(&Item, &Path) -> io::Result<Arc<Vec<Item>>>,
    (start, path): (&Item, &Path),
    enters: &dyn Fn(&Path) -> bool,
    visit: &mut dyn FnMut(Visit) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let (mut entered, mut folders): (HashSet<u64>, usize) =
        (start.entry.identity.into_iter().collect(), 0);
    let mut pending = VecDeque::from([(start.clone(), path.to_owned(), 0)]);
    while let Some((folder, path, depth)) =
        if pending.len() > WIDTH_LIMIT { pending.pop_back() } else { pending.pop_front() }
    {
        let listed = match depth {
            1.. if !enters(&path) => continue,
            ..DEPTH_LIMIT => list(&folder, &path),
            _ => Err(Errno::ELOOP.into()),
        };
        let items = match listed {
            Ok(items) => items,
            Err(error) => {
                visit(Visit::Unreadable(&path, error))?;
                continue;
            }
        };
        visit(Visit::Folder { path: &path, folder: &folder, items: &items })?;
        for (index, item) in items.iter().enumerate().filter(|(_, item)| item.is_listed) {
            match item.kind() {
                Kind::Directory
                    if item.entry.identity.is_none_or(|identity| entered.insert(identity)) =>
                {
                    folders += 1;
                    if folders > FOLDER_LIMIT {
                        return visit(Visit::Unreadable(&path, Errno::E2BIG.into()));
                    }
                    pending.push_back((item.clone(), path.join(item.name()), depth + 1));
                }
                Kind::File => visit(Visit::File(Place { folder: &path, items: &items, index }))?,
                _ => {}
            }
        }
    }
    ControlFlow::Continue(())
}

/// As [`walk`] from the root, with a visitor that never stops it.
pub(super) fn walk_to_end(
    list: &impl Fn(&Item, &Path) -> io::Result<Arc<Vec<Item>>>,
    root: &Item,
    enters: &dyn Fn(&Path) -> bool,
    mut visit: impl FnMut(Visit),
) {
    let _ = walk(list, (root, Path::new("")), enters, &mut |found| {
        visit(found);
        ControlFlow::Continue(())
    });
}

/// For a walk through what the cache knows of `tree`.
pub fn stored(tree: &dyn Tree) -> impl Fn(&Item, &Path) -> io::Result<Arc<Vec<Item>>> {
    |folder, path| tree.list_stored(folder, path).map(Arc::new)
}

/// What a visitor answers.
pub fn go_on_if(condition: bool) -> ControlFlow<()> {
    if condition { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
}

/// Whether listing a folder again would fail in the same way.
pub fn is_final(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(libc::ENOENT | libc::ENOTDIR | libc::ELOOP | libc::EACCES | libc::EPERM)
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn walk_of_folders_that_cannot_be_told_apart_ends() {
        let items = Arc::new(vec![Item::stub(b"again"); FOLDER_LIMIT / 4]);
        let (mut entries, mut last_error) = (0, None);
        let list = |_: &Item, _: &Path| Ok(Arc::clone(&items));
        let _ = walk(&list, (&items[0], Path::new("")), &|_| true, &mut |visit| {
            match visit {
                Visit::Unreadable(_, error) => last_error = error.raw_os_error(),
                _ => entries += items.len(),
            }
            go_on_if(entries < 2 * FOLDER_LIMIT)
        });
        assert_eq!(last_error, Some(libc::E2BIG));
    }
}
