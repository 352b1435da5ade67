//! A cold CHD read whole through a mount, against `chdman extractcd`.

use std::f64::consts::TAU;
use std::fs::{self, File};
use std::io::Read;
use std::path::Path;
use std::time::{Duration, Instant};

use opticache::medium::frame::build_mode1;
use opticache::units::Sector;

use crate::Bench;
use crate::build::cd::{Cd, Track};
use crate::build::raw::RAW;
use crate::page_cache;
use crate::report::{Figures, Target, median};
use crate::support::tree::drop_pages;
use crate::support::{MIB, Random, Scratch, Tree, assert_bytes, shell};

const MUSIC_TRACKS: u64 = 4;

pub fn run(bench: &Bench, figures: &mut Figures) {
    let scratch = Scratch::within(bench.scratch.root());
    let cd = game(&scratch, bench.options.film_mib * MIB);
    let source = cd.bin();
    fs::write(scratch.path("source.bin"), &source).unwrap();
    fs::write(scratch.path("source.cue"), cd.cue("source.bin")).unwrap();
    shell(scratch.root(), "chdman createcd -i source.cue -o game.chd && rm source.bin");
    let image = scratch.path("game.chd");
    eprintln!("  {} bytes, packed into {}", source.len(), fs::metadata(&image).unwrap().len());

    let round = |_| {
        page_cache::drop_all(bench);
        drop_pages(&File::open(&image).unwrap());
        page_cache::load_program("chdman");
        let start = Instant::now();
        shell(scratch.root(), "chdman extractcd -i game.chd -o copy.cue -ob copy.bin");
        let extracting = start.elapsed();
        assert_bytes(&fs::read(scratch.path("copy.bin")).unwrap(), &source, "chdman's copy");
        shell(scratch.root(), "rm copy.cue copy.bin");
        page_cache::drop_all(bench);
        drop_pages(&File::open(&image).unwrap());
        (extracting, mount_and_read(bench, &image, &source))
    };
    let (extracting, reading) = (0..bench.options.rounds).map(round).unzip();
    let [extracting, reading] = [extracting, reading].map(median);
    for (what, time) in [("`chdman extractcd`", extracting), ("A cold CHD, mounted", reading)] {
        figures.add(what, source.len() as f64 / 1e6 / time.as_secs_f64(), " MB/s", Target::None);
    }
    let speed = extracting.div_duration_f64(reading);
    figures.add("Speed of a cold CHD against `chdman extractcd`", speed, "x", Target::AtLeast(1.0));
}

/// Mounting counts, since chdman's time includes opening the image.
fn mount_and_read(bench: &Bench, image: &Path, source: &[u8]) -> Duration {
    let mounter = bench.empty_cache().flags(&["--raw"]);
    let mut call = vec![0; bench.call_bytes() as usize];
    let start = Instant::now();
    let mount = mounter.mount(image);
    let mut file = File::open(mount.join("disc.bin")).unwrap();
    for expected in source.chunks(call.len()) {
        file.read_exact(&mut call[..expected.len()]).unwrap();
        assert!(call[..expected.len()] == *expected, "wrong bytes in disc.bin");
    }
    let elapsed = start.elapsed();
    drop(file);
    mount.unmount();
    elapsed
}

/// `data_bytes` of files, half of them programs and half packed already, and twice as much music.
fn game(scratch: &Scratch, data_bytes: u64) -> Cd {
    let tree = Tree::new(scratch, "game");
    let program = fs::read(std::env::current_exe().unwrap()).unwrap();
    let programs = program.iter().copied().cycle().take(data_bytes as usize / 2);
    fs::write(tree.join("programs"), Vec::from_iter(programs)).unwrap();
    let iso = fs::read(tree.file("packed", 1, data_bytes / 2).iso("GAME")).unwrap();
    let frames =
        (0..).zip(iso.as_chunks().0).map(|(sector, data)| build_mode1(Sector(sector), data));
    let frames = Vec::from_iter(frames).concat();
    let mut tracks = vec![Track { session: 1, mode: 1, control: 4, start: 0, pregap: 0, frames }];
    for seed in 1..=MUSIC_TRACKS {
        let start = tracks[tracks.len() - 1].end() + 150;
        let music = music(seed, (2 * data_bytes / MUSIC_TRACKS) as usize / RAW);
        let frames = [vec![0; 150 * RAW], music].concat();
        tracks.push(Track { session: 1, mode: 0, control: 0, start, pregap: 150, frames });
    }
    Cd { tracks, titles: Vec::new() }
}

/// A chord over noise, which FLAC shrinks to some 60%, as it does most recordings.
fn music(seed: u64, frames: usize) -> Vec<u8> {
    let mut random = Random(seed);
    let sample = |index: usize| {
        let (seconds, channel) = ((index / 2) as f64 / 44_100.0, (index % 2) as f64);
        let tone =
            |hertz: f64| (TAU * hertz * (seed + 3) as f64 * seconds + channel).sin() * 4000.0;
        let chord: f64 = [55.0, 69.3, 82.4, 311.1].map(tone).iter().sum();
        (chord as i16 + random.below(400) as i16).to_le_bytes()
    };
    (0..frames * RAW / 2).flat_map(sample).collect()
}
