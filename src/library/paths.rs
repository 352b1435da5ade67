//! Paths within a medium. They are relative to its root, whose own path is empty.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};
use std::path::{Path, PathBuf};

pub fn is_root(path: &Path) -> bool {
    path.as_os_str().is_empty()
}

/// Paths sort by their components, so all that lies beneath `top` directly follows it.
pub fn at_and_beneath<'a, T>(
    map: &'a BTreeMap<PathBuf, T>,
    top: &Path,
) -> impl Iterator<Item = (&'a PathBuf, &'a T)> {
    let from_top = map.range::<Path, _>((Included(top), Unbounded));
    from_top.take_while(move |(path, _)| path.starts_with(top))
}
