//! Going through a tree by its paths, without giving anything a number.

use std::collections::{HashSet, VecDeque};
use std::io;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use nix::errno::Errno;

use super::{Item, Place, Tree, find_folded};
use crate::cache::Wait;
use crate::units::Kind;

const DEPTH_LIMIT: usize = 1024;
/// Bounds the walk of a malformed disc whose directories cannot be told apart.
const FOLDER_LIMIT: usize = 1 << 19;

pub enum Visit<'a> {
    /// The folder whose files come next.
    Folder(&'a Path),
    File(Place<'a>),
    Unreadable(&'a Path, io::Error),
}

/// The item at `path`: its folder's path, the folder's items, and its index among them.
pub fn find(
    tree: &dyn Tree,
    root: &Item,
    path: &Path,
    wait: Wait,
) -> io::Result<(PathBuf, Vec<Item>, usize)> {
    let (mut folder, mut items, mut index) = (PathBuf::new(), vec![root.clone()], 0);
    for (depth, name) in path.iter().enumerate() {
        let item = &items[index];
        if item.kind() != Kind::Directory {
            return Err(Errno::ENOTDIR.into());
        }
        if depth > 0 {
            folder.push(item.name());
        }
        items = tree.list(item, &folder, wait)?;
        let exact = items.iter().position(|item| item.name() == name);
        index = exact.or_else(|| find_folded(tree, &items, name)).ok_or(Errno::ENOENT)?;
    }
    Ok((folder, items, index))
}

/// Visits everything under `start`, which lies at `path`, level by level: the order in which discs
/// hold their directories. Each directory is entered once, however many ways lead to it.
pub fn walk(
    tree: &dyn Tree,
    (start, path): (&Item, &Path),
    wait: Wait,
    visit: &mut dyn FnMut(Visit) -> ControlFlow<()>,
) -> ControlFlow<()> {
    let (mut entered, mut folders): (HashSet<u64>, usize) =
        (start.entry.identity.into_iter().collect(), 0);
    let mut pending = VecDeque::from([(start.clone(), path.to_owned(), 0)]);
    while let Some((folder, path, depth)) = pending.pop_front() {
        let listed = if depth < DEPTH_LIMIT {
            tree.list(&folder, &path, wait)
        } else {
            Err(Errno::ELOOP.into())
        };
        let items = match listed {
            Ok(items) => items,
            Err(error) => {
                visit(Visit::Unreadable(&path, error))?;
                continue;
            }
        };
        visit(Visit::Folder(&path))?;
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
