//! How long one reader waits while others keep a life-speed drive busy.

use std::ops::Range;
use std::path::Path;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use crate::Bench;
use crate::contender::Contender;
use crate::disc::DiscFile;
use crate::report::{Figures, Target};
use crate::support::{KIB, Pace, Random};

const SOURCES: [Contender; 2] = [Contender::Directory, Contender::Image];
const RUN_TIME: Duration = Duration::from_secs(8);
const PLAYER_BYTES_PER_S: f64 = 1e6;

pub fn beside_cold_readers(bench: &Bench, figures: &mut Figures) {
    let disc = &bench.disc;
    let cached = &disc.small[..400];
    for contender in SOURCES {
        let (drive, mounter) = (contender.drive(bench), bench.empty_cache());
        // Idle reading would cache what is to be cold below.
        let running = contender.start(bench, &drive, &mounter.flags(&["--no-warm"]));
        cached.iter().for_each(|file| file.read_whole(&running.root, &mut buffer(bench)));
        running.stop();

        drive.set_pace(Pace::TimesLife(1.0));
        let running = contender.start(bench, &drive, &mounter);
        let root = &running.root;
        let pack = disc.pack.open(root);
        let end = Instant::now() + RUN_TIME;
        let (slowest_hit, slowest_miss) = thread::scope(|scope| {
            for film in &disc.films {
                for half in [0..film.size / 2, film.size / 2..film.size] {
                    scope.spawn(move || stream(bench, root, film, half, end));
                }
            }
            let hits = scope.spawn(|| {
                let mut buffer = buffer(bench);
                slowest(end, RUN_TIME / cached.len() as u32, |turn| {
                    cached[turn].read_whole(root, &mut buffer)
                })
            });
            let (mut random, mut buffer) = (Random(bench.options.seed), buffer(bench));
            let misses = slowest(end, Duration::from_millis(400), |_| {
                let offset = random.below(disc.pack.size / (16 * KIB)) * 16 * KIB;
                disc.pack.read(&pack, offset..offset + 16 * KIB, &mut buffer);
            });
            (hits.join().unwrap(), misses)
        });
        drop(pack);
        running.stop();
        let title = contender.title();
        figures.add_time(
            &format!("Slowest hit beside eight cold readers ({title})"),
            slowest_hit,
            30.0,
        );
        figures.add_time(
            &format!("Slowest small miss beside them ({title})"),
            slowest_miss,
            1000.0,
        );
    }
}

/// A player starves when it falls further behind than its buffer, taken to be one second.
pub fn player_beside_a_copy(bench: &Bench, figures: &mut Figures) {
    let disc = &bench.disc;
    for contender in SOURCES {
        let drive = contender.drive(bench);
        drive.set_pace(Pace::TimesLife(1.0));
        let running = contender.start(bench, &drive, &bench.empty_cache());
        let root = &running.root;
        let start = Instant::now();
        let (lag, copy_rate) = thread::scope(|scope| {
            let copy = scope.spawn(|| {
                let bytes = stream(bench, root, &disc.pack, 0..disc.pack.size, start + RUN_TIME);
                bytes as f64 / start.elapsed().as_secs_f64()
            });
            let length = (PLAYER_BYTES_PER_S * RUN_TIME.as_secs_f64()) as u64;
            let film = &disc.films[0];
            (
                play(bench, root, film, length.min(film.size), PLAYER_BYTES_PER_S),
                copy.join().unwrap(),
            )
        });
        running.stop();
        let title = contender.title();
        figures.add_time(
            &format!("Worst lag of a 1 MB/s player beside a copy ({title})"),
            lag,
            1000.0,
        );
        figures.add(
            &format!("Speed of that copy ({title})"),
            copy_rate / 1e6,
            " MB/s",
            Target::None,
        );
    }
}

/// Reads the first `length` bytes at a steady rate, and returns the furthest it fell behind.
pub fn play(
    bench: &Bench,
    root: &Path,
    film: &DiscFile,
    length: u64,
    bytes_per_s: f64,
) -> Duration {
    let (file, mut buffer) = (film.open(root), buffer(bench));
    let (mut started, mut lag) = (None, Duration::ZERO);
    for offset in (0..length).step_by(buffer.len()) {
        film.read(&file, offset..(offset + bench.call_bytes()).min(length), &mut buffer);
        let start = *started.get_or_insert_with(Instant::now);
        let due = |offset: u64| start + Duration::from_secs_f64(offset as f64 / bytes_per_s);
        lag = lag.max(Instant::now().saturating_duration_since(due(offset)));
        sleep(due(offset + bench.call_bytes()).saturating_duration_since(Instant::now()));
    }
    lag
}

fn buffer(bench: &Bench) -> Vec<u8> {
    vec![0; bench.call_bytes() as usize]
}

/// Reads as fast as it can until `end`, and returns the bytes read.
fn stream(bench: &Bench, root: &Path, source: &DiscFile, bytes: Range<u64>, end: Instant) -> u64 {
    let (file, mut buffer) = (source.open(root), buffer(bench));
    let mut offset = bytes.start;
    while offset < bytes.end && Instant::now() < end {
        let next = (offset + bench.call_bytes()).min(bytes.end);
        source.read(&file, offset..next, &mut buffer);
        offset = next;
    }
    offset - bytes.start
}

/// The longest that `read` took, called with a pause before each turn until `end`.
fn slowest(end: Instant, pause: Duration, mut read: impl FnMut(usize)) -> Duration {
    let turns = (0..).take_while(|_| Instant::now() + pause < end);
    let times = turns.map(|turn| {
        sleep(pause);
        let start = Instant::now();
        read(turn);
        start.elapsed()
    });
    times.max().unwrap()
}
