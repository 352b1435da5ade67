//! A game's disc: start-up files, twelve levels, two films and 2,000 lines of speech.

use std::ffi::OsString;
use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};

use clap::ValueEnum;

use crate::disc::DiscFile;
use crate::support::drive::in_memory;
use crate::support::tree::names;
use crate::support::{Model, Random, Scratch, Tree};

const LEVELS: usize = 12;
/// The size of the game to which the sizes below add up. Other games scale every file alike.
const CD_GAME_MB: u64 = 600;
const LARGE_BYTES: Range<u64> = 3_000_000..4_000_000;
const SMALL_BYTES: Range<u64> = 2_000..48_000;
const SPEECH_BYTES: Range<u64> = 20_000..140_000;
const FILM_BYTES: Range<u64> = 148_000_000..149_000_000;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Medium {
    Cd,
    Dvd,
    BluRay,
}

impl Medium {
    pub fn model(self) -> Model {
        match self {
            Self::Cd => Model::CD,
            Self::Dvd => Model::DVD,
            Self::BluRay => Model::BLU_RAY,
        }
    }

    /// Only the CD is nearly full. The images are held in memory, and each cache needs as much disk.
    pub fn game_mb(self) -> u64 {
        match self {
            Self::Cd => CD_GAME_MB,
            Self::Dvd => 1500,
            Self::BluRay => 3000,
        }
    }
}

pub struct Game {
    /// These and each level's files are in the order in which the game loads them.
    pub start_up: Vec<DiscFile>,
    pub levels: Vec<Vec<DiscFile>>,
    pub speech: Vec<DiscFile>,
    pub root_names: Vec<OsString>,
    pub iso: File,
    pub erofs: File,
}

impl Game {
    /// Masters the disc in `directory`, and leaves nothing there.
    pub fn new(directory: &Path, size_mb: u64) -> Self {
        let scratch = Scratch::within(directory);
        let tree = Tree::new(&scratch, "game");
        let mut author = Author { tree: &tree, size_mb, random: Random(0), files: 0 };
        let start_up = author.loaded_together("game", 2, 20);
        let mut level = |number| author.loaded_together(&format!("levels/{number:02}"), 3, 30);
        let levels = (0..LEVELS).map(&mut level).collect();
        for name in ["intro", "ending"] {
            author.file(format!("movies/{name}.mov"), FILM_BYTES);
        }
        let path = |number: u32| format!("speech/{:02}/{number:04}.wav", number / 100);
        let speech = (0..2000).map(|number| author.file(path(number), SPEECH_BYTES)).collect();
        author.file("readme.txt".into(), SMALL_BYTES);

        let keep = |image: PathBuf| {
            let copy = in_memory(&image);
            fs::remove_file(image).unwrap();
            copy
        };
        let iso = keep(tree.iso("GAME"));
        // Each file in one piece, as ISO 9660 has it. A tail kept with the inode would cost the bare
        // drive a seek that no real disc asks for.
        let erofs = keep(tree.erofs_with(&["-Enoinline_data"]));
        Self { start_up, levels, speech, root_names: names(&tree.root), iso, erofs }
    }

    /// A cache of this size holds the whole disc.
    pub fn cache_bytes(&self) -> u64 {
        self.iso.metadata().unwrap().len() / 4 * 5
    }
}

struct Author<'a> {
    tree: &'a Tree,
    size_mb: u64,
    random: Random,
    files: u64,
}

impl Author<'_> {
    fn file(&mut self, path: String, bytes_on_cd: Range<u64>) -> DiscFile {
        let size = bytes_on_cd.start + self.random.below(bytes_on_cd.end - bytes_on_cd.start);
        self.files += 1;
        let file = DiscFile { path, seed: self.files, size: size * self.size_mb / CD_GAME_MB };
        self.tree.file(&file.path, file.seed, file.size);
        file
    }

    /// Large files and then small ones, which are loaded in the order of their names.
    fn loaded_together(&mut self, folder: &str, large: usize, small: usize) -> Vec<DiscFile> {
        let large = (0..large).map(|number| (format!("{folder}/{number}.pak"), LARGE_BYTES));
        let small = (0..small).map(|number| (format!("{folder}/s{number:02}.dat"), SMALL_BYTES));
        large.chain(small).map(|(path, bytes)| self.file(path, bytes)).collect()
    }
}
