//! The first mount of a cache, which writes the file, against the second, which follows it.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::report::{Figures, Target, median, print_table, time};
use crate::support::{KIB, Mount, Mounter, contents};
use crate::workload::Workload;
use crate::{Bench, page_cache, remove_if_present};

/// Each takes milliseconds, so the median needs many.
const HITS_EACH_ROUND: u32 = 10;
/// The second is mounted later, and would otherwise still be starting when it is timed.
const START_UP: Duration = Duration::from_millis(200);
const WRITES: usize = 4096;

/// Makes both mounts afresh for each run of `work`, which is on the first and the second in turn.
fn compare(
    bench: &Bench,
    (rounds, mounter): (u32, impl Fn() -> Mounter),
    sources: [&Path; 2],
    work: impl Fn(&Mount) -> Duration,
) -> [Duration; 2] {
    let mut times = [Vec::new(), Vec::new()];
    for round in 0..2 * rounds as usize {
        let mounter = mounter().flags(&["--no-warm"]);
        page_cache::drop_all(bench);
        let mounts = [0, 1].map(|at| {
            mounter.at(&bench.scratch.directory(&format!("mount{at}"))).mount(sources[at])
        });
        std::thread::sleep(START_UP);
        let at = round % 2;
        times[at].push(work(&mounts[at]));
        mounts.into_iter().rev().for_each(Mount::unmount);
    }
    times.map(median)
}

pub fn run(bench: &Bench, figures: &mut Figures) {
    let (image, rounds) = (bench.disc.iso(), bench.options.rounds);
    let warmed = bench.empty_cache();
    let mount = warmed.mount(image);
    mount.warm();
    mount.unmount();

    let mut rows = Vec::new();
    let mut add = |what: &str, [first, second]: [Duration; 2], target| {
        let title = format!("{what}, on a second mount against the first");
        let ratio = figures.judge(&title, second.div_duration_f64(first), "x", target);
        rows.push(vec![what.into(), time(first), time(second), ratio]);
    };
    for workload in [Workload::Film, Workload::Small, Workload::Random, Workload::List] {
        let hits = |mount: &Mount| {
            let taken = workload.time(bench, &mount.point);
            assert_eq!(mount.figure("reads/misses"), 0);
            taken
        };
        let times = compare(bench, (rounds * HITS_EACH_ROUND, || warmed.clone()), [image; 2], hits);
        add(workload.title(), times, Target::AtMost(1.2));
    }

    let warm = |mount: &Mount| {
        let start = Instant::now();
        mount.warm();
        start.elapsed()
    };
    let empty = (rounds, || bench.empty_cache());
    add(
        "`warm` of an image on the local disk",
        compare(bench, empty, [image; 2], warm),
        Target::None,
    );

    let folders = ["first", "second"].map(|name| bench.scratch.directory(name));
    let write = |mount: &Mount| {
        let (path, data) = (mount.join("file"), contents(1, 4 * KIB));
        let (mut file, start) = (File::create(&path).unwrap(), Instant::now());
        (0..WRITES).for_each(|_| file.write_all(&data).unwrap());
        let taken = start.elapsed();
        remove_if_present(&path);
        taken
    };
    let times = compare(bench, empty, [&folders[0], &folders[1]], write);
    add("4,096 writes of 4 KiB to a local folder", times, Target::None);
    print_table(&["Workload", "First mount", "Second mount", "Ratio"], &rows);
}
