//! The benchmark's disc: four films, a pack, and 2,000 files of 2 to 48 KB in 40 folders.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use crate::support::{Random, Scratch, Tree, contents_at};

#[derive(Clone)]
pub struct DiscFile {
    pub path: String,
    pub seed: u64,
    pub size: u64,
}

impl DiscFile {
    pub fn open(&self, root: &Path) -> File {
        File::open(root.join(&self.path)).unwrap()
    }

    /// Reads in calls of the buffer's size. Only the first bytes of each are checked, which keeps
    /// the reader's own cost out of the figures.
    pub fn read(&self, file: &File, bytes: Range<u64>, buffer: &mut [u8]) {
        for offset in bytes.clone().step_by(buffer.len()) {
            let length = (bytes.end - offset).min(buffer.len() as u64);
            file.read_exact_at(&mut buffer[..length as usize], offset).unwrap();
            let expected = contents_at(self.seed, offset, length.min(8));
            assert!(buffer.starts_with(&expected), "wrong bytes in {} at {offset}", self.path);
        }
    }

    pub fn read_whole(&self, root: &Path, buffer: &mut [u8]) {
        self.read(&self.open(root), 0..self.size, buffer);
    }
}

pub struct Disc {
    pub tree: Tree,
    pub films: Vec<DiscFile>,
    pub pack: DiscFile,
    /// In the order in which they lie on the disc.
    pub small: Vec<DiscFile>,
    iso: OnceLock<PathBuf>,
    erofs: OnceLock<PathBuf>,
}

impl Disc {
    pub fn new(scratch: &Scratch, film_bytes: u64) -> Self {
        let tree = Tree::new(scratch, "disc");
        let mut seed = 0;
        let mut add = |path: String, size| {
            seed += 1;
            tree.file(&path, seed, size);
            DiscFile { path, seed, size }
        };
        let films = (0..4).map(|number| add(format!("films/{number}.vob"), film_bytes)).collect();
        let pack = add("pack/game.pak".into(), 2 * film_bytes);
        let mut sizes = Random(0);
        let path = |number: u32| format!("small/{:02}/{number:04}.dat", number / 50);
        let small = (0..2000).map(|number| add(path(number), 2000 + sizes.below(46_001))).collect();
        Self { tree, films, pack, small, iso: OnceLock::new(), erofs: OnceLock::new() }
    }

    pub fn files(&self) -> impl Iterator<Item = &DiscFile> {
        self.films.iter().chain([&self.pack]).chain(&self.small)
    }

    pub fn iso(&self) -> &Path {
        self.iso.get_or_init(|| self.tree.iso("BENCHMARK"))
    }

    pub fn erofs(&self) -> &Path {
        self.erofs.get_or_init(|| self.tree.erofs())
    }
}
