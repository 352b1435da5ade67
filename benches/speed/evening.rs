//! Two evenings with a game: all that the player waits, from the mount on, at life speed.

use std::fs::File;
use std::thread;
use std::time::Duration;

use nix::unistd::syncfs;
use parking_lot::RwLock;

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
struct Run<'a> {
    medium: Medium,
    game: &'a Game,
    setup: Setup,
    seed: u64,
    second: Evening,
}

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
    let master = |&medium: &Medium| {
        (medium, Game::new(bench.scratch.root(), options.game_mb.unwrap_or(medium.game_mb())))
    };
    let games: Vec<_> = media.iter().map(master).collect();
    let mut runs = Vec::new();
    for &(medium, ref game) in &games {
        for (&seed, &setup) in pairs(&options.seeds, &setups) {
            let seconds = [Evening::Second, Evening::Hasty];
            runs.extend(seconds.map(|second| Run { medium, game, setup, seed, second }));
        }
    }
    let batches = batches(&runs, options.caches_gb * 1_000_000_000);
    let results = Results(batches.iter().flat_map(|batch| side_by_side(bench, batch)).collect());
    print_waits(&results, &media, &setups);
    print_ratios(&results, &media, &setups, figures);
    if options.media.is_empty() && setups.contains(&Setup::Bare) && setups.contains(&Setup::Drive) {
        draw_chart(bench, &results, &media);
    }
}

fn pairs<'a, A, B>(outer: &'a [A], inner: &'a [B]) -> impl Iterator<Item = (&'a A, &'a B)> {
    outer.iter().flat_map(move |first| inner.iter().map(move |second| (first, second)))
}

/// As few as the room for caches allows. The bare drive has none, and its runs are dealt out among
/// them.
fn batches<'a>(runs: &[Run<'a>], room_bytes: u64) -> Vec<Vec<Run<'a>>> {
    let (bare, cached): (Vec<Run>, _) = runs.iter().partition(|run| run.setup == Setup::Bare);
    let cache_bytes: u64 = cached.iter().map(|run| run.game.cache_bytes()).sum();
    let count = (cache_bytes.div_ceil(room_bytes) as usize).min(cached.len()).max(1);
    let batch = |index| cached.iter().chain(&bare).skip(index).step_by(count).copied().collect();
    (0..count).map(batch).collect()
}

fn side_by_side(bench: &Bench, runs: &[Run]) -> Vec<((Medium, Setup, Evening), Wait)> {
    // Making a cache file waits for the disk, which mastering or the last batch has left work for.
    syncfs(File::open(bench.scratch.root()).unwrap()).unwrap();
    let playing = &RwLock::new(());
    thread::scope(|scope| {
        let start = |index: usize| {
            thread::sleep(STAGGER);
            scope.spawn(move || runs[index].play(bench, playing))
        };
        let threads: Vec<_> = (0..runs.len()).map(start).collect();
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).collect()
    })
}

impl Run<'_> {
    fn play(self, bench: &Bench, playing: &RwLock<()>) -> [((Medium, Setup, Evening), Wait); 2] {
        let own_turn = playing.read();
        let computer = Computer::new(bench, self.setup, self.medium.model(), self.game);
        let [first, mut second] = player::two_evenings(self.game, self.seed);
        if self.second == Evening::Hasty {
            second[0].pause = Duration::ZERO;
        }
        let waits = [(Evening::First, first), (self.second, second)].map(|(evening, steps)| {
            ((self.medium, self.setup, evening), self.spend(bench, &computer, evening, &steps))
        });
        // Removing a cache file holds up the disk, so that waits until all have played.
        drop(own_turn);
        drop(playing.write());
        waits
    }

    fn spend(self, bench: &Bench, computer: &Computer, evening: Evening, steps: &[Step]) -> Wait {
        let mounted = computer.mount(Loading::Done);
        let waits = player::play(steps, &mounted.root, bench.call_bytes() as usize);
        let mount = mounted.wait;
        let total = mount + waits.iter().sum::<Duration>();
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
            let (pause, wait) = (time(step.pause), time(wait));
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
