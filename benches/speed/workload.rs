//! The race's five workloads, and the targets for each.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use clap::ValueEnum;

use crate::Bench;
use crate::support::{KIB, Random};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum)]
pub enum Workload {
    Film,
    Films,
    Small,
    Random,
    List,
}

pub struct Targets {
    /// Least speed against the bare drive.
    pub cold_directory: f64,
    pub cold_image: f64,
    /// Most time against the local disk.
    pub remount_local: f64,
    /// Least speed against rclone.
    pub remount_rclone: f64,
}

impl Workload {
    pub fn title(self) -> &'static str {
        match self {
            Self::Film => "One film",
            Self::Films => "Two films at once",
            Self::Small => "300 small files, shuffled",
            Self::Random => "60 random 16 KiB reads",
            Self::List => "Listing everything",
        }
    }

    pub fn targets(self) -> Targets {
        let (cold_directory, cold_image, remount_local, remount_rclone) = match self {
            Self::Film => (0.97, 0.97, 2.3, 5.0),
            Self::Films => (5.0, 5.0, 2.3, 5.0),
            Self::Small => (3.0, 4.0, 4.0, 3.0),
            Self::Random => (0.9, 0.9, 3.0, 3.0),
            Self::List => (0.95, 3.0, 1.3, 15.0),
        };
        Targets { cold_directory, cold_image, remount_local, remount_rclone }
    }

    /// Runs the workload on the disc's files at `root`. Every run reads the same in the same order.
    pub fn time(self, bench: &Bench, root: &Path) -> Duration {
        let disc = &bench.disc;
        let mut random = Random(bench.options.seed);
        let mut buffers = [0, 1].map(|fill| vec![fill; bench.call_bytes() as usize]);
        let [buffer, second_buffer] = &mut buffers;
        let mut neighbours: Vec<_> = disc.small[700..1300].iter().collect();
        random.shuffle(&mut neighbours);

        let start = Instant::now();
        match self {
            Self::Film => disc.films[0].read_whole(root, buffer),
            Self::Films => std::thread::scope(|scope| {
                scope.spawn(|| disc.films[2].read_whole(root, second_buffer));
                disc.films[1].read_whole(root, buffer);
            }),
            Self::Small => neighbours[..300].iter().for_each(|file| file.read_whole(root, buffer)),
            Self::Random => {
                let pack = disc.pack.open(root);
                for _ in 0..60 {
                    let offset = random.below(disc.pack.size / (16 * KIB)) * 16 * KIB;
                    disc.pack.read(&pack, offset..offset + 16 * KIB, buffer);
                }
            }
            Self::List => {
                assert_eq!(total_size(root), disc.files().map(|file| file.size).sum::<u64>())
            }
        }
        start.elapsed()
    }
}

fn total_size(directory: &Path) -> u64 {
    let entries: Vec<_> = fs::read_dir(directory).unwrap().map(Result::unwrap).collect();
    let size = |entry: &fs::DirEntry| match entry.metadata().unwrap() {
        metadata if metadata.is_dir() => total_size(&entry.path()),
        metadata => metadata.len(),
    };
    entries.iter().map(size).sum()
}
