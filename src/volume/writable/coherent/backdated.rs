//! The paths at which a file may pass for an earlier one, whose data is still cached.
//!
//! Where a version is only a path, a size and a time, a rename or a time that is set can repeat one.
//! News names paths only by their hashes, so the data is dropped when a call next comes by the name.

use std::collections::HashMap;

use crate::units::HashedPath;

const PATH_LIMIT: usize = 1 << 16;

#[derive(Default)]
pub(super) struct BackdatedPaths {
    /// Each with the number of its latest mark, which takes in all beneath it.
    marked: HashMap<HashedPath, u64>,
    /// Files, each with the latest mark that its data has been dropped for.
    dropped: HashMap<HashedPath, u64>,
    last_mark: u64,
}

impl BackdatedPaths {
    pub fn mark(&mut self, path: HashedPath) {
        self.last_mark += 1;
        self.marked.insert(path, self.last_mark);
        // The deepest are given up for their folders.
        while self.marked.len() > PATH_LIMIT {
            let depth = self.marked.keys().map(|path| path.0.len()).max();
            let deepest = self.marked.extract_if(|path, _| Some(path.0.len()) == depth);
            let folders = Vec::from_iter(deepest.map(|(path, _)| (path.parent(), self.last_mark)));
            self.marked.extend(folders);
        }
    }

    /// Whether the file's data must be dropped now. It is then taken to have been.
    pub fn take_mark(&mut self, file: &HashedPath) -> bool {
        if self.marked.is_empty() {
            return false;
        }
        let latest = file.ancestors().filter_map(|path| self.marked.get(&path).copied()).max();
        let Some(latest) = latest.filter(|it| self.dropped.get(file) < Some(it)) else {
            return false;
        };
        if self.dropped.len() >= PATH_LIMIT {
            self.dropped.clear();
        }
        self.dropped.insert(file.clone(), latest);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_is_dropped_once_for_each_mark() {
        let mut backdated = BackdatedPaths::default();
        let [folder, file, other] = ["a", "a/b", "c"].map(|path| HashedPath::of(path.as_ref()));
        backdated.mark(folder);
        assert_eq!([&file, &file, &other].map(|it| backdated.take_mark(it)), [true, false, false]);
        backdated.mark(file.clone());
        assert!(backdated.take_mark(&file));
    }

    #[test]
    fn too_many_marks_give_way_to_their_folder() {
        let mut backdated = BackdatedPaths::default();
        (0..=PATH_LIMIT as u64).for_each(|name| backdated.mark(HashedPath(vec![1, name])));
        assert_eq!(backdated.marked.len(), 1);
        assert!(
            backdated.take_mark(&HashedPath(vec![1, 0]))
                && !backdated.take_mark(&HashedPath(vec![2]))
        );
    }
}
