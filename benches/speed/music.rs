//! A player of an audio CD beside `warm`, on an image in the simulated CD drive.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::Bench;
use crate::report::{Figures, Target};
use crate::support::cd::Cd;
use crate::support::drive::in_memory;
use crate::support::{Drive, Model, Pace};

const TRACKS: u64 = 24;
/// Short, so that the player has to change tracks.
const TRACK_FRAMES: usize = 20 * 75;
/// The last ones, which `warm` reaches last.
const PLAYED: [&str; 2] = ["track23.wav", "track24.wav"];
const SKIPPED_BYTES: usize = 12 * BYTES_PER_S;
const PLAYING_TIME: Duration = Duration::from_secs(14);
const BYTES_PER_S: usize = 176_400;
/// What a sound card's buffer holds: a tenth of a second.
const CALL_BYTES: usize = BYTES_PER_S / 10;

pub fn run(bench: &Bench, figures: &mut Figures) {
    let cd = (1..=TRACKS).fold(Cd::default(), |cd, seed| cd.audio(seed, TRACK_FRAMES));
    let sheet = cd.write(bench.scratch, "album");
    let frames = in_memory(&sheet.with_extension("bin"));
    fs::remove_file(sheet.with_extension("bin")).unwrap();
    let transfer_s = cd.frames.len() as f64 / Model::CD.bytes_per_s;
    let (mut slowest, mut warm_s) = (Duration::ZERO, 0.0_f64);
    for _ in 0..bench.options.rounds {
        let drive = Drive::of_model(bench.scratch, Model::CD, &frames, Pace::TimesLife(1.0));
        let mount = bench.empty_cache().mount(&cd.write_sheet(&sheet, drive.path()));
        let start = Instant::now();
        thread::scope(|scope| {
            let player = scope.spawn(|| play(&mount.point));
            mount.warm();
            warm_s = warm_s.max(start.elapsed().as_secs_f64());
            slowest = slowest.max(player.join().unwrap());
        });
        mount.unmount();
    }
    figures.add_time("Slowest read of a 1x player beside `warm`, once it plays", slowest, 100.0);
    let what = "Time of that `warm` against the disc's transfer time";
    figures.add(what, warm_s / transfer_s, "x", Target::None);
}

/// Starts within the first track, and gives the longest that any read but the first has taken.
fn play(root: &Path) -> Duration {
    let [mut first, second] = PLAYED.map(|name| File::open(root.join(name)).unwrap());
    first.seek(SeekFrom::Start(SKIPPED_BYTES as u64)).unwrap();
    let (mut music, mut buffer) = (first.chain(second), vec![0; CALL_BYTES]);
    music.read_exact(&mut buffer).unwrap();
    let (start, mut slowest) = (Instant::now(), Duration::ZERO);
    let period = Duration::from_secs_f64(CALL_BYTES as f64 / BYTES_PER_S as f64);
    for due in (0..).map(|call| period * call).take_while(|due| *due < PLAYING_TIME) {
        sleep(due.saturating_sub(start.elapsed()));
        let asked = Instant::now();
        music.read_exact(&mut buffer).unwrap();
        slowest = slowest.max(asked.elapsed());
    }
    slowest
}
