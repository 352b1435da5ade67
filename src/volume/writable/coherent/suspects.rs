//! The paths at which a file may pass for an earlier one, whose data is still cached.
//!
//! Where a version is only a path, a size and a time, a rename or a time that is set can repeat one.
//! News names paths only by their hashes, so the data is dropped when a call next comes by the name.

use std::collections::HashMap;

use crate::units::HashedPath;

const PATH_LIMIT: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Suspects {
    /// Each with the number of its latest suspicion, which takes in all beneath it.
    suspected: HashMap<HashedPath, u64>,
    /// Files, each with the latest suspicion that its data has been dropped for.
    cleared: HashMap<HashedPath, u64>,
    suspicions: u64,
}

impl Suspects {
    pub fn suspect(&mut self, path: HashedPath) {
        self.suspicions += 1;
        self.suspected.insert(path, self.suspicions);
        // The deepest are given up for their folders.
        while self.suspected.len() > PATH_LIMIT {
            let depth = self.suspected.keys().map(|path| path.0.len()).max();
            let deepest = self.suspected.extract_if(|path, _| Some(path.0.len()) == depth);
            let folders = Vec::from_iter(deepest.map(|(path, _)| (path.parent(), self.suspicions)));
            self.suspected.extend(folders);
        }
    }

    /// Whether the file's data must be dropped now. It is then taken to have been.
    pub fn clear(&mut self, file: &HashedPath) -> bool {
        if self.suspected.is_empty() {
            return false;
        }
        let latest = file.ancestors().filter_map(|path| self.suspected.get(&path).copied()).max();
        let Some(latest) = latest.filter(|it| self.cleared.get(file) < Some(it)) else {
            return false;
        };
        if self.cleared.len() >= PATH_LIMIT {
            self.cleared.clear();
        }
        self.cleared.insert(file.clone(), latest);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_is_cleared_once_for_each_suspicion() {
        let mut suspects = Suspects::default();
        let [folder, file, other] = ["a", "a/b", "c"].map(|path| HashedPath::of(path.as_ref()));
        suspects.suspect(folder);
        assert_eq!([&file, &file, &other].map(|it| suspects.clear(it)), [true, false, false]);
        suspects.suspect(file.clone());
        assert!(suspects.clear(&file));
    }

    #[test]
    fn too_many_suspects_give_way_to_their_folder() {
        let mut suspects = Suspects::default();
        (0..=PATH_LIMIT as u64).for_each(|name| suspects.suspect(HashedPath(vec![1, name])));
        assert_eq!(suspects.suspected.len(), 1);
        assert!(suspects.clear(&HashedPath(vec![1, 0])) && !suspects.clear(&HashedPath(vec![2])));
    }
}
