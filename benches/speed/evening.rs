//! Two evenings with a game: all that the player waits, from the mount on, at life speed.

use std::fs::File;
use std::thread;
use std::time::Duration;

use nix::unistd::syncfs;

use crate::game::{Game, Medium};
use crate::player::{self, Step};
use crate::report::{Figures, Target, print_table, time};
use crate::setup::{Computer, Setup};
use crate::support::{Loading, MIB};
use crate::{Bench, chart, chosen};

/// Runs of one seed would otherwise all want the processors at the same moments.
const STAGGER: Duration = Duration::from_millis(700);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Evening {
    First,
    Second,
    /// The second, with the game started as soon as the root is listed.
    Hasty,
}

impl Evening {
    const ALL: [Self; 3] = [Self::First, Self::Second, Self::Hasty];

    fn title(self) -> &'static str {
        match self {
            Self::First => "first",
            Self::Second => "second",
            Self::Hasty => "second, started at once",
        }
    }

    /// Against the bare drive's waiting.
    fn target(self, setup: Setup) -> Target {
        match (self, setup) {
            (Self::First, Setup::Drive | Setup::Directory) => Target::AtMost(1.0 / 3.0),
            (Self::Second, Setup::Drive | Setup::Directory) => Target::AtMost(1.0 / 20.0),
            _ => Target::None,
        }
    }
}

/// A first evening on an empty cache, and then one kind of second evening.
#[derive(Clone, Copy)]
struct Run {
    medium: Medium,
    setup: Setup,
    seed: u64,
    second: Evening,
}

/// At life speed.
#[derive(Clone, Copy)]
struct Wait {
    total: Duration,
    /// The part of it until the root was listed.
    mount: Duration,
}

#[derive(Default)]
struct Results(Vec<((Medium, Setup, Evening), Wait)>);

impl Results {
    fn mean(&self, medium: Medium, setup: Setup, evening: Evening) -> Option<Wait> {
        let waits = || self.0.iter().filter(|(key, _)| *key == (medium, setup, evening));
        let mean = |part: fn(&Wait) -> Duration| {
            let sum: Duration = waits().map(|(_, wait)| part(wait)).sum();
            sum.checked_div(waits().count() as u32)
        };
        Some(Wait { total: mean(|wait| wait.total)?, mount: mean(|wait| wait.mount)? })
    }
}

pub fn run(bench: &Bench, figures: &mut Figures) {
    let options = &bench.options;
    let (media, setups) = (chosen(&options.media), chosen(&options.setups));
    let mut results = Results::default();
    for &medium in &media {
        let game = Game::new(bench.scratch.root(), options.game_mb.unwrap_or(medium.game_mb()));
        let mut runs = Vec::new();
        for (&seed, &setup) in pairs(&options.seeds, &setups) {
            let seconds = [Evening::Second, Evening::Hasty];
            runs.extend(seconds.map(|second| Run { medium, setup, seed, second }));
        }
        let most_caches = (options.caches_gb * 1_000_000_000 / game.cache_bytes()).max(1);
        for batch in batches(&runs, most_caches as usize) {
            results.0.extend(side_by_side(bench, &game, &batch));
        }
    }
    print_waits(&results, &media, &setups);
    print_ratios(&results, &media, &setups, figures);
    if options.media.is_empty() && setups.contains(&Setup::Bare) && setups.contains(&Setup::Drive) {
        draw_chart(bench, &results, &media);
    }
}

fn pairs<'a, A, B>(outer: &'a [A], inner: &'a [B]) -> impl Iterator<Item = (&'a A, &'a B)> {
    outer.iter().flat_map(move |first| inner.iter().map(move |second| (first, second)))
}

/// As few as the caches allow. The bare drive has none, and its runs are dealt out among them.
fn batches(runs: &[Run], most_caches: usize) -> Vec<Vec<Run>> {
    let (bare, cached): (Vec<Run>, _) = runs.iter().partition(|run| run.setup == Setup::Bare);
    let count = cached.len().div_ceil(most_caches).max(1);
    let batch = |index| cached.iter().chain(&bare).skip(index).step_by(count).copied().collect();
    (0..count).map(batch).collect()
}

fn side_by_side(bench: &Bench, game: &Game, runs: &[Run]) -> Vec<((Medium, Setup, Evening), Wait)> {
    // Making a cache file waits for the disk, which mastering or the last batch has left work for.
    syncfs(File::open(bench.scratch.root()).unwrap()).unwrap();
    thread::scope(|scope| {
        let start = |run: &Run| {
            let run = *run;
            thread::sleep(STAGGER);
            scope.spawn(move || run.play(bench, game))
        };
        let threads: Vec<_> = runs.iter().map(start).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

impl Run {
    fn play(self, bench: &Bench, game: &Game) -> [((Medium, Setup, Evening), Wait); 2] {
        let computer = Computer::new(bench, self.setup, self.medium.model(), game);
        let [first, mut second] = player::two_evenings(game, self.seed);
        if self.second == Evening::Hasty {
            second[0].pause = Duration::ZERO;
        }
        [(Evening::First, first), (self.second, second)].map(|(evening, steps)| {
            ((self.medium, self.setup, evening), self.spend(bench, &computer, evening, &steps))
        })
    }

    fn spend(self, bench: &Bench, computer: &Computer, evening: Evening, steps: &[Step]) -> Wait {
        let times_life = bench.options.drive_speed;
        let mounted = computer.mount(Loading::Done);
        let waits = player::play(steps, &mounted.root, bench.call_bytes() as usize, times_life);
        let mount = mounted.wait.mul_f64(times_life);
        let total = mount + waits.iter().sum::<Duration>().mul_f64(times_life);
        mounted.unmount();

        let counts = computer.drive.take_counts();
        let name = format!("{:?} {:?} {evening:?}, seed {}", self.medium, self.setup, self.seed);
        let mut report = format!(
            "  {name:32}{:>8}, mount {:>7}   drive: {} MiB, {} seeks, {} spin-ups",
            time(total),
            time(mount),
            counts.bytes / MIB,
            counts.seeks,
            counts.spin_ups
        );
        for (step, wait) in steps.iter().zip(waits).filter(|_| bench.options.trace) {
            let (pause, wait) = (time(step.pause), time(wait.mul_f64(times_life)));
            let (count, first) = (step.files.len(), &step.files[0].path);
            report += &format!("\n    after {pause:>7}: {wait:>8} for {count} files from {first}");
        }
        eprintln!("{report}");
        Wait { total, mount }
    }
}

fn row_titles(medium: Medium, evening: Evening) -> Vec<String> {
    let drive = if evening == Evening::First { medium.model().name } else { "" };
    vec![drive.into(), evening.title().into()]
}

fn print_waits(results: &Results, media: &[Medium], setups: &[Setup]) {
    let mut header = vec!["Waiting (of which mounting)", "Evening"];
    header.extend(setups.iter().map(|setup| setup.title()));
    let row = |(&medium, &evening)| {
        let waits = setups.iter().filter_map(|&setup| results.mean(medium, setup, evening));
        let cells = waits.map(|wait| format!("{} ({})", time(wait.total), time(wait.mount)));
        row_titles(medium, evening).into_iter().chain(cells).collect()
    };
    print_table(&header, &pairs(media, &Evening::ALL).map(row).collect::<Vec<_>>());
}

fn print_ratios(results: &Results, media: &[Medium], setups: &[Setup], figures: &mut Figures) {
    let ours = || setups.iter().copied().filter(|&setup| setup != Setup::Bare);
    let mut header = vec!["Against the bare drive", "Evening"];
    header.extend(ours().map(Setup::title));
    let row = |(&medium, &evening): (&Medium, &Evening)| {
        let bare = results.mean(medium, Setup::Bare, evening)?.total;
        let mut row = row_titles(medium, evening);
        for setup in ours() {
            let ratio = results.mean(medium, setup, evening)?.total.div_duration_f64(bare);
            let (drive, which, ours) = (medium.model().name, evening.title(), setup.title());
            let what = format!("Waiting against the bare {drive} drive, {which} evening ({ours})");
            row.push(figures.judge(&what, ratio, "x", evening.target(setup)));
        }
        Some(row)
    };
    print_table(&header, &pairs(media, &Evening::ALL).filter_map(row).collect::<Vec<_>>());
}

fn draw_chart(bench: &Bench, results: &Results, media: &[Medium]) {
    let row = |&medium: &Medium| {
        let bars = |evening| {
            let wait = |setup| results.mean(medium, setup, evening).expect("all were run").total;
            chart::Bars { bare: wait(Setup::Bare), opticache: wait(Setup::Drive) }
        };
        chart::Row {
            drive: medium.model().name,
            game_mb: bench.options.game_mb.unwrap_or(medium.game_mb()),
            evenings: [Evening::First, Evening::Second].map(bars),
        }
    };
    let rows: Vec<_> = media.iter().map(row).collect();
    std::fs::write(&bench.options.chart, chart::draw(&rows)).unwrap();
    eprintln!("drew {}", bench.options.chart.display());
}
