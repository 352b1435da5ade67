//! Bulk transfers against the medium's own speed: a large write, and `warm`.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::Bench;
use crate::contender::Contender;
use crate::report::{Figures, Target, median};
use crate::support::{Model, Share, contents};

const STICK_BYTES_PER_S: f64 = 20e6;
const STICK_LATENCY: Duration = Duration::from_micros(300);

pub fn large_write(bench: &Bench, figures: &mut Figures) {
    let stick = Share::new(bench.scratch, &bench.scratch.directory("stick"));
    stick.set(|now| (now.bytes_per_s, now.latency) = (Some(STICK_BYTES_PER_S), STICK_LATENCY));
    let data = contents(0, bench.disc.films[0].size);
    let write = |directory: &Path| {
        let (path, start) = (directory.join("film"), Instant::now());
        let mut file = File::create(&path).unwrap();
        data.chunks(bench.call_bytes() as usize).for_each(|call| file.write_all(call).unwrap());
        file.sync_all().unwrap();
        drop(file);
        let elapsed = start.elapsed();
        assert!(fs::read(stick.backing.join("film")).unwrap() == data, "wrong bytes on the stick");
        fs::remove_file(path).unwrap();
        elapsed
    };
    let round = |_| {
        let direct = write(&stick.point);
        let mount = bench.empty_cache().mount(&stick.point);
        let cached = write(&mount.point);
        mount.unmount();
        (direct, cached)
    };
    let (direct, cached) = (0..bench.options.rounds).map(round).unzip();
    let speed = median(direct).div_duration_f64(median(cached));
    figures.add(
        "Speed of a large write against a simulated 20 MB/s stick's own",
        speed,
        "x",
        Target::AtLeast(0.9),
    );
}

pub fn warm(bench: &Bench, figures: &mut Figures) {
    let content_bytes: u64 = bench.disc.files().map(|file| file.size).sum();
    let transfer_s = content_bytes as f64 / (Model::DVD.bytes_per_s * bench.options.drive_speed);
    for contender in [Contender::Directory, Contender::Image] {
        let drive = contender.drive(bench);
        let running = contender.start(bench, &drive, &bench.empty_cache());
        let start = Instant::now();
        running.opticache.as_ref().unwrap().warm();
        let ratio = start.elapsed().as_secs_f64() / transfer_s;
        running.stop();
        let counts = drive.take_counts();
        eprintln!(
            "  {} bytes of files; drive: {} bytes, {} seeks",
            content_bytes, counts.bytes, counts.seeks
        );
        let what =
            format!("Time to `warm` the disc against its transfer time ({})", contender.title());
        figures.add(&what, ratio, "x", Target::AtMost(1.1));
    }
}
