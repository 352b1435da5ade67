//! From inserting a known disc to its listed root.
//!
//! The drives run at life speed, since the daemon's own timers and its start are much of the wait.

use std::fs::{self, File};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use crate::game::{Game, Medium};
use crate::report::{Figures, Target, median, print_table, time};
use crate::setup::{Computer, Setup};
use crate::support::command::wait_closely_until;
use crate::support::tree::names;
use crate::support::{Loading, LoopDevice, Pace, Random, Tree};
use crate::{Bench, chosen};

const LOADINGS: [Loading; 2] = [Loading::Begun, Loading::Done];
const OTHER_DISCS_FILE: &str = "other.txt";

struct Times {
    bare: Duration,
    new_mount: Duration,
    swap: Duration,
}

pub fn run(bench: &Bench, figures: &mut Figures) {
    // A seek costs by the share of the disc that it crosses, so one size serves all drives.
    let game = &Game::new(bench.scratch.root(), Medium::Cd.game_mb());
    let mut rows = Vec::new();
    for medium in chosen(&bench.options.media) {
        let measured = thread::scope(|scope| scope.spawn(|| measure(bench, medium, game)).join());
        for (loading, times) in LOADINGS.into_iter().zip(measured.unwrap()) {
            let drive = medium.model().name;
            let titles = if loading == Loading::Begun { [drive, "with"] } else { ["", "without"] };
            let mut row = Vec::from(titles.map(String::from));
            row.push(time(times.bare));
            for (way, ours) in [("new mount", times.new_mount), ("swap", times.swap)] {
                let mut cell = time(ours);
                if loading == Loading::Begun {
                    let what = format!("Insertion against the bare {drive} drive ({way})");
                    let ratio = ours.div_duration_f64(times.bare);
                    cell +=
                        &format!(" ({})", figures.judge(&what, ratio, "x", Target::AtMost(1.2)));
                }
                row.push(cell);
            }
            rows.push(row);
        }
    }
    let ours = ["opticache, new mount", "opticache, swap"];
    print_table(&["Insertion to listed root", "Spin-up", "bare drive", ours[0], ours[1]], &rows);
}

/// The medians for each of [`LOADINGS`].
fn measure(bench: &Bench, medium: Medium, game: &Game) -> [Times; 2] {
    let rounds = |sample: &mut dyn FnMut() -> Duration| {
        median((0..bench.options.rounds).map(|_| sample()).collect())
    };
    let bare = thread::scope(|scope| {
        let bare = scope.spawn(|| {
            let computer = Computer::new(bench, Setup::Bare, medium.model(), game);
            LOADINGS.map(|loading| rounds(&mut || by_new_mount(&computer, loading)))
        });
        bare.join().unwrap()
    });

    let computer = Computer::new(bench, Setup::Drive, medium.model(), game);
    computer.drive.set_pace(Pace::Instant);
    let mounted = computer.mount(Loading::Done);
    mounted.opticache.as_ref().unwrap().warm();
    mounted.unmount();
    computer.drive.set_pace(Pace::TimesLife(1.0));

    let other_disc =
        Tree::new(&computer.scratch, "other").file(OTHER_DISCS_FILE, 0, 1).iso("OTHER");
    // A loop device takes only an image of the same size.
    let size_bytes = game.iso.metadata().unwrap().len();
    File::options().write(true).open(&other_disc).unwrap().set_len(size_bytes).unwrap();
    let mut random = Random(bench.options.seed);
    [0, 1].map(|index| Times {
        bare: bare[index],
        new_mount: rounds(&mut || by_new_mount(&computer, LOADINGS[index])),
        swap: rounds(&mut || by_swap(&computer, LOADINGS[index], game, &other_disc, &mut random)),
    })
}

fn by_new_mount(computer: &Computer, loading: Loading) -> Duration {
    let mounted = computer.mount(loading);
    let wait = mounted.wait;
    trace(computer, "new mount", wait);
    mounted.unmount();
    wait
}

fn by_swap(
    computer: &Computer,
    loading: Loading,
    game: &Game,
    other_disc: &Path,
    random: &mut Random,
) -> Duration {
    let device = LoopDevice::new(other_disc);
    let mount = computer.mounter.mount(&device.path);
    assert_eq!(names(&mount.point), [OTHER_DISCS_FILE]);
    // The swap may fall anywhere between two of the daemon's looks at the tray.
    thread::sleep(Duration::from_millis(200 + random.below(800)));
    computer.drive.take_counts();
    let start = Instant::now();
    computer.drive.insert(loading);
    device.swap(computer.drive.path());
    wait_closely_until("the game's root is listed", || {
        // A listing that the swap cuts short may fail.
        let entries = fs::read_dir(&mount.point).into_iter().flatten().map_while(Result::ok);
        let mut listed: Vec<_> = entries.map(|entry| entry.file_name()).collect();
        listed.sort();
        listed == game.root_names
    });
    let wait = start.elapsed();
    trace(computer, "swap", wait);
    mount.unmount();
    wait
}

fn trace(computer: &Computer, way: &str, wait: Duration) {
    let counts = computer.drive.take_counts();
    let (requests, seeks) = (counts.requests.len(), counts.seeks);
    let name = format!("{:?}, {way}", computer.setup);
    eprintln!("  {name:18}{:>8}   drive: {requests} requests, {seeks} seeks", time(wait));
}
