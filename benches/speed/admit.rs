//! A mixed trace, replayed in each `--admit` mode: a skewed working set that nearly fills the
//! cache, with films played through in between. The measure is how long the drive is busy.

use std::path::Path;

use crate::report::{Figures, Target};
use crate::support::tree::drop_pages;
use crate::support::{Drive, KIB, Pace, Random};
use crate::{Bench, latency};

/// The drive, the player and the discriminator's thresholds all run this much faster than life.
const TIMES_LIFE: u64 = 32;
const FILMS_PLAYED: [usize; 5] = [0, 1, 2, 1, 3];
const READS_BETWEEN_FILMS: usize = 600;
const PACK_PIECE_BYTES: u64 = 256 * KIB;

pub fn run(bench: &Bench, figures: &mut Figures) {
    let drive = Drive::new(bench.scratch, bench.disc.iso(), Pace::TimesLife(TIMES_LIFE as f64));
    let critical_rate = format!("{}K", 128 * TIMES_LIFE);
    let critical_time = format!("{}ms", 5000 / TIMES_LIFE);
    let drive_s = |mode: &str| {
        let mounter = bench.empty_cache().size("64M").flags(&["--ram", "4M", "--admit", mode]);
        let thresholds = ["--critical-rate", &critical_rate, "--critical-time", &critical_time];
        let mount = mounter.flags(&thresholds).mount(drive.path());
        drive.take_counts();
        replay(bench, &mount.point);
        let busy = drive.take_counts().drive_time;
        mount.unmount();
        busy.as_secs_f64()
    };
    let times = ["auto", "always", "rate", "seek", "seek-rate"].map(|mode| (mode, drive_s(mode)));
    for (mode, seconds) in times {
        figures.add(
            &format!("Drive time of the mixed trace, `--admit {mode}`"),
            seconds,
            " s",
            Target::None,
        );
    }
    let best = times.iter().map(|(_, seconds)| *seconds).fold(f64::INFINITY, f64::min);
    figures.add("`auto` against the best mode", times[0].1 / best, "x", Target::AtMost(1.05));
}

/// Pages are dropped after each read, as on a machine with other uses for its memory.
fn replay(bench: &Bench, root: &Path) {
    let disc = &bench.disc;
    let mut random = Random(bench.options.seed);
    let files = disc.small[..1000].iter().map(|file| (file, 0..file.size));
    let starts = (0..disc.pack.size).step_by(6 * PACK_PIECE_BYTES as usize);
    let pieces = starts.map(|start| (&disc.pack, start..start + PACK_PIECE_BYTES));
    let mut working_set: Vec<_> = files.chain(pieces).collect();
    random.shuffle(&mut working_set);

    let mut buffer = vec![0; bench.call_bytes() as usize];
    for film in FILMS_PLAYED.map(|number| Some(&disc.films[number])).into_iter().chain([None]) {
        for _ in 0..READS_BETWEEN_FILMS {
            // The cube of an even draw: half of all reads go to an eighth of the set.
            let rank = (random.below(1 << 20) as f64 / f64::from(1 << 20)).powi(3);
            let (source, bytes) = &working_set[(rank * working_set.len() as f64) as usize];
            let file = source.open(root);
            source.read(&file, bytes.clone(), &mut buffer);
            drop_pages(&file);
        }
        if let Some(film) = film {
            latency::play(bench, root, film, film.size, 1e6 * TIMES_LIFE as f64);
            drop_pages(&film.open(root));
        }
    }
}
