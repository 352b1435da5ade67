//! What a player does on an evening, and how long the files keep them waiting.

use std::io::Read;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::disc::DiscFile;
use crate::game::Game;
use crate::support::{Random, assert_bytes, contents};

const LEVELS_AN_EVENING: usize = 3;
const TALKS_A_LEVEL: usize = 4;
const LINES_A_TALK: usize = 2;
const SHORTEST_PAUSE_S: f64 = 2.0;
const LONGEST_PAUSE_S: f64 = 30.0;

/// A pause, and then files that are read whole, one after another.
pub struct Step {
    pub pause: Duration,
    pub files: Vec<DiscFile>,
}

/// Two evenings that have no level in common.
pub fn two_evenings(game: &Game, seed: u64) -> [Vec<Step>; 2] {
    let mut random = Random(seed);
    let mut levels: Vec<_> = game.levels.iter().collect();
    random.shuffle(&mut levels);
    [0, 1].map(|_| {
        let mut loads = vec![game.start_up.clone()];
        for level in levels.drain(..LEVELS_AN_EVENING) {
            loads.push(level.clone());
            for _ in 0..TALKS_A_LEVEL {
                loads.push((0..LINES_A_TALK).map(|_| random.pick(&game.speech).clone()).collect());
            }
        }
        let pauses = pauses(loads.len(), &mut random);
        pauses.into_iter().zip(loads).map(|(pause, files)| Step { pause, files }).collect()
    })
}

/// Evenly spread and then shuffled. Drawn one by one, they would leave the number of spin-ups, and
/// with it the result, to the seed.
fn pauses(count: usize, random: &mut Random) -> Vec<Duration> {
    let stride_s = (LONGEST_PAUSE_S - SHORTEST_PAUSE_S) / (count - 1) as f64;
    let pause = |index| Duration::from_secs_f64(SHORTEST_PAUSE_S + stride_s * index as f64);
    let mut pauses: Vec<_> = (0..count).map(pause).collect();
    random.shuffle(&mut pauses);
    pauses
}

/// The time that each step spent opening, reading and closing its files.
pub fn play(steps: &[Step], root: &Path, call_bytes: usize) -> Vec<Duration> {
    let mut last_read = Instant::now();
    let step = |step: &Step| {
        // Filled, so that no page fault of the player's is timed.
        let mut buffers: Vec<_> =
            step.files.iter().map(|file| vec![1; file.size as usize]).collect();
        std::thread::sleep(step.pause.saturating_sub(last_read.elapsed()));
        let start = Instant::now();
        for (source, buffer) in step.files.iter().zip(&mut buffers) {
            let mut file = source.open(root);
            buffer.chunks_mut(call_bytes).for_each(|call| file.read_exact(call).unwrap());
        }
        last_read = Instant::now();
        // Checking between the calls would give read-ahead time that is not counted.
        for (source, buffer) in step.files.iter().zip(&buffers) {
            assert_bytes(buffer, &contents(source.seed, source.size), &source.path);
        }
        last_read - start
    };
    steps.iter().map(step).collect()
}
