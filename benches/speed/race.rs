//! Every contender on every workload: cold, after a remount, and hot.

use std::collections::HashMap;
use std::fs::File;
use std::io::Read;
use std::time::Duration;

use crate::contender::{Contender, Running};
use crate::report::{Figures, Target, median, print_table, time};
use crate::support::{Drive, MIB, Mount};
use crate::workload::Workload;
use crate::{Bench, chosen, remove_if_present};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum State {
    /// An empty cache.
    Cold,
    /// Mounted again, with the page cache dropped.
    Remount,
    /// Read again at once.
    Hot,
}

#[derive(Default)]
struct Results {
    samples: HashMap<(Workload, Contender, State), Vec<Duration>>,
    /// Reads that reached opticache in the hot state.
    hot_reads: Option<u64>,
}

impl Results {
    fn median(&self, workload: Workload, contender: Contender, state: State) -> Option<Duration> {
        self.samples.get(&(workload, contender, state)).map(|samples| median(samples.clone()))
    }
}

pub fn run(bench: &Bench, figures: &mut Figures) {
    let (workloads, contenders) =
        (chosen(&bench.options.workloads), chosen(&bench.options.contenders));
    let mut results = Results::default();
    // Contenders take turns within a round, so that a drift in the machine's speed hits all alike.
    for round in 1..=bench.options.rounds {
        eprintln!("round {round} of {}", bench.options.rounds);
        for &contender in &contenders {
            let drive = contender.drive(bench);
            for &workload in &workloads {
                Heat { bench, drive: &drive, workload, contender, results: &mut results }.run();
            }
        }
    }
    print_times(&results, &workloads, &contenders);
    print_ratios(&results, &workloads, figures);
    if let Some(reads) = results.hot_reads {
        figures.add("Hot reads that reached the daemon", reads as f64, "", Target::AtMost(0.0));
    }
}

/// One contender on one workload, from an empty cache.
struct Heat<'a> {
    bench: &'a Bench<'a>,
    drive: &'a Drive,
    workload: Workload,
    contender: Contender,
    results: &'a mut Results,
}

impl Heat<'_> {
    fn run(&mut self) {
        let mounter = self.bench.empty_cache();
        remove_if_present(&self.bench.scratch.path("rclone"));
        // With no cache of their own, the bare drive and the local disk have one slow state each.
        let colds = usize::from(self.contender != Contender::Local);
        let remounts =
            if self.contender == Contender::Bare { 0 } else { self.bench.options.remounts };
        let mut states = vec![State::Cold; colds];
        states.extend((0..remounts).map(|_| State::Remount));
        for state in states {
            let running = self.contender.start(self.bench, self.drive, &mounter);
            self.sample(&running, state);
            if state == State::Remount || remounts == 0 {
                let before = running.opticache.as_ref().map(reads_served);
                self.sample(&running, State::Hot);
                if let (Some(before), Some(mount)) = (before, &running.opticache) {
                    *self.results.hot_reads.get_or_insert(0) += reads_served(mount) - before;
                }
            }
            running.stop();
        }
    }

    fn sample(&mut self, running: &Running, state: State) {
        let (workload, contender) = (self.workload, self.contender);
        // Mounting leaves the head in a different place for each contender, and its buffer more or
        // less full. All start from the first sector.
        if state == State::Cold {
            File::open(self.drive.path()).unwrap().read_exact(&mut [0; 2048]).unwrap();
        }
        self.drive.take_counts();
        let elapsed = workload.time(self.bench, &running.root);
        let counts = self.drive.take_counts();
        self.results.samples.entry((workload, contender, state)).or_default().push(elapsed);
        let (name, mebibytes) =
            (format!("{contender:?} {workload:?} {state:?}"), counts.bytes as f64 / MIB as f64);
        let (requests, seeks) = (counts.requests.len(), counts.seeks);
        eprintln!(
            "  {name:26}{:>9}   drive: {mebibytes:.1} MiB, {requests} requests, {seeks} seeks",
            time(elapsed)
        );
        for bytes in counts.requests.iter().filter(|_| self.bench.options.trace) {
            eprintln!("    {:>7} KiB + {}", bytes.start / 1024, (bytes.end - bytes.start) / 1024);
        }
    }
}

fn reads_served(mount: &Mount) -> u64 {
    ["reads/ram_hits", "reads/file_hits", "reads/misses"]
        .iter()
        .map(|name| mount.figure(name))
        .sum()
}

fn print_times(results: &Results, workloads: &[Workload], contenders: &[Contender]) {
    let mut header = vec!["Median time", "State"];
    header.extend(contenders.iter().map(|contender| contender.title()));
    let mut rows = Vec::new();
    for &workload in workloads {
        for (state, name) in
            [(State::Cold, "cold"), (State::Remount, "remount"), (State::Hot, "hot")]
        {
            let title = if state == State::Cold { workload.title() } else { "" };
            let cell = |&contender| results.median(workload, contender, state).map(time);
            let times = contenders.iter().map(cell).map(Option::unwrap_or_default);
            rows.push([title.into(), name.into()].into_iter().chain(times).collect());
        }
    }
    print_table(&header, &rows);
}

fn print_ratios(results: &Results, workloads: &[Workload], figures: &mut Figures) {
    use Contender::{Bare, Directory, Image, Local, Rclone};
    let mut rows = Vec::new();
    for &workload in workloads {
        let targets = workload.targets();
        let mut cell = |over: Contender, under: Contender, state, target| {
            let seconds =
                |contender| Some(results.median(workload, contender, state)?.as_secs_f64());
            let ratio = seconds(over).zip(seconds(under)).map(|(over, under)| over / under);
            let (title, over, under) = (workload.title(), over.title(), under.title());
            let what = format!("{title}, {state:?}: time of {over} against {under}");
            ratio.map(|ratio| figures.judge(&what, ratio, "x", target)).unwrap_or_default()
        };
        for (ours, source, cold) in
            [(Directory, "directory", targets.cold_directory), (Image, "image", targets.cold_image)]
        {
            rows.extend(results.median(workload, ours, State::Cold).map(|_| {
                vec![
                    workload.title().into(),
                    source.into(),
                    cell(Bare, ours, State::Cold, Target::AtLeast(cold)),
                    cell(ours, Local, State::Remount, Target::AtMost(targets.remount_local)),
                    cell(Rclone, ours, State::Remount, Target::AtLeast(targets.remount_rclone)),
                ]
            }));
        }
    }
    let header = [
        "Workload",
        "Source",
        "Cold: speed against the bare drive",
        "Remount: time against the local disk",
        "Remount: speed against rclone",
    ];
    print_table(&header, &rows);
}
