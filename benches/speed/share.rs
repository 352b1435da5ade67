//! A distant share: real sshfs with its defaults, over a link with a delay and a limited rate.

use std::collections::HashMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use clap::ValueEnum;

use crate::contender::Rclone;
use crate::report::{Figures, Target, median, print_table, time};
use crate::support::sshfs::{Link, Sshfs};
use crate::support::{KIB, MIB, Mounter, Random, Tree, assert_bytes, contents};
use crate::{Bench, chosen, page_cache, remove_if_present};

const SMALL_FILES: u64 = 200;
const FOLDERS: u64 = 4;
const WRITTEN_FILES: u64 = 60;
const LARGEST_SMALL_FILE_BYTES: u64 = 32 * KIB;
const LARGE_FILE_BYTES: u64 = 24 * MIB;

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Contender {
    Sshfs,
    Rclone,
    Opticache,
    Trusting,
    Local,
}

const CONTENDERS: [(Contender, &str); 5] = [
    (Contender::Sshfs, "sshfs alone"),
    (Contender::Rclone, "rclone over it"),
    (Contender::Opticache, "opticache over it"),
    (Contender::Trusting, "with --trust"),
    (Contender::Local, "local disk"),
];

#[derive(Clone, Copy, PartialEq, Eq, Hash, ValueEnum)]
pub enum Workload {
    Small,
    /// With the cache that `small` has left
    SmallAgain,
    Large,
    Writing,
}

const WORKLOADS: [(Workload, &str); 4] = [
    (Workload::Small, "200 small files, cold"),
    (Workload::SmallAgain, "The same after a remount"),
    (Workload::Large, "A 24 MiB file, cold"),
    (Workload::Writing, "Writing 60 small files"),
];

/// Paths, each with its contents.
type Files = Vec<(String, Vec<u8>)>;

/// What the server holds, and what is to be written to it.
struct Server {
    tree: Tree,
    small: Files,
    large: Files,
    written: Files,
}

impl Server {
    /// Small files are read a folder at a time, but in no order that a listing could foretell.
    fn new(bench: &Bench) -> Self {
        let (tree, mut random) = (Tree::new(bench.scratch, "server"), Random(bench.options.seed));
        let file = |path: String, seed, size| {
            tree.file(&path, seed, size);
            (path, contents(seed, size))
        };
        let size = |seed| 1 + Random(seed).below(LARGEST_SMALL_FILE_BYTES);
        let per_folder = SMALL_FILES / FOLDERS;
        let mut small: Files = (0..SMALL_FILES)
            .map(|seed| file(format!("small/{}/{seed}", seed / per_folder), seed, size(seed)))
            .collect();
        small.chunks_mut(per_folder as usize).for_each(|folder| random.shuffle(folder));
        let large = vec![file("large".into(), SMALL_FILES, LARGE_FILE_BYTES)];
        let new_file = |seed| (format!("new/{seed}"), contents(seed, size(seed)));
        Self { tree, small, large, written: (0..WRITTEN_FILES).map(new_file).collect() }
    }

    fn serve(&self, workload: Workload, root: &Path) {
        let read = |(path, data): &(String, Vec<u8>)| {
            assert_bytes(&fs::read(root.join(path)).unwrap(), data, path)
        };
        match workload {
            Workload::Small | Workload::SmallAgain => self.small.iter().for_each(read),
            Workload::Large => self.large.iter().for_each(read),
            Workload::Writing => {
                self.written.iter().for_each(|(path, it)| fs::write(root.join(path), it).unwrap())
            }
        }
    }
}

pub fn run(bench: &Bench, figures: &mut Figures) {
    let (server, options) = (Server::new(bench), &bench.options);
    let is_run = |contender, workload| {
        // rclone writes later, so its time would not be that of the same work.
        (contender, workload) != (Contender::Rclone, Workload::Writing)
            && chosen(&options.share_contenders).contains(&contender)
            && chosen(&options.share_workloads).contains(&workload)
    };
    for &round_trip_ms in &bench.options.round_trips_ms {
        let link = Link::with_round_trip_ms(round_trip_ms);
        let mut samples: HashMap<_, Vec<Duration>> = HashMap::new();
        for (contender, name) in (0..bench.options.rounds).flat_map(|_| CONTENDERS) {
            let mut mounter = bench.empty_cache();
            for (workload, title) in WORKLOADS {
                if workload != Workload::SmallAgain {
                    mounter = bench.empty_cache();
                    remove_if_present(&bench.scratch.path("rclone"));
                }
                if is_run(contender, workload) {
                    eprint!("  {title}, {round_trip_ms} ms, {name}: ");
                    let elapsed = measure(bench, &server, link, &mounter, (contender, workload));
                    samples.entry((contender, workload)).or_default().push(elapsed);
                }
            }
        }
        let times = samples.into_iter().map(|(run, times)| (run, median(times))).collect();
        report(&times, round_trip_ms, figures);
    }
}

/// Every run has a fresh sshfs beneath it. The time counts from there, and so includes mounting the
/// contender.
fn measure(
    bench: &Bench,
    server: &Server,
    link: Link,
    mounter: &Mounter,
    (contender, workload): (Contender, Workload),
) -> Duration {
    let (tree, scratch) = (&server.tree, bench.scratch);
    remove_if_present(&tree.join("new"));
    fs::create_dir(tree.join("new")).unwrap();
    fs::set_permissions(tree.join("new"), Permissions::from_mode(0o777)).unwrap();
    page_cache::drop_all(bench);
    page_cache::load_program(match contender {
        Contender::Rclone => "rclone",
        _ => env!("CARGO_BIN_EXE_opticache"),
    });
    let sshfs = Sshfs::mount(&tree.root, &scratch.directory("sshfs"), link, &[]);

    let start = Instant::now();
    let _rclone = (contender == Contender::Rclone)
        .then(|| Rclone::mount(&sshfs.point, &mounter.point, &scratch.path("rclone")));
    let opticache = match contender {
        Contender::Opticache => Some(mounter.mount(&sshfs.point)),
        Contender::Trusting => Some(mounter.flags(&["--trust", "1h"]).mount(&sshfs.point)),
        _ => None,
    };
    let mounting = start.elapsed();
    let root = match contender {
        Contender::Sshfs => &sshfs.point,
        Contender::Local => &tree.root,
        _ => &mounter.point,
    };
    server.serve(workload, root);
    let elapsed = start.elapsed();
    eprintln!("{} ({} to mount), {:?}", time(elapsed), time(mounting), sshfs.take_requests());

    for (path, data) in server.written.iter().filter(|_| workload == Workload::Writing) {
        assert_bytes(&fs::read(tree.join(path)).unwrap(), data, path);
    }
    opticache.into_iter().for_each(|mount| mount.unmount());
    elapsed
}

fn report(
    times: &HashMap<(Contender, Workload), Duration>,
    round_trip_ms: u64,
    figures: &mut Figures,
) {
    use Contender::*;
    use Workload::*;

    let corner = format!("sshfs, {round_trip_ms} ms round trip");
    let header: Vec<&str> = [&*corner].into_iter().chain(CONTENDERS.map(|it| it.1)).collect();
    let row = |(workload, title): (Workload, &str)| {
        let cell = |(contender, _)| times.get(&(contender, workload)).copied().map(time);
        let cells = CONTENDERS.map(cell).map(|cell| cell.unwrap_or_default());
        [title.to_owned()].into_iter().chain(cells).collect()
    };
    print_table(&header, &WORKLOADS.map(row));

    let floors = [
        ("speed of cold small files against sshfs's", Small, [Sshfs, Opticache], 2.0),
        ("speed of a cold large file against sshfs's", Large, [Sshfs, Opticache], 0.95),
        ("speed of writing against sshfs's", Writing, [Sshfs, Opticache], 0.9),
        ("speed after a remount against rclone's", SmallAgain, [Rclone, Opticache], 1.0),
    ];
    let mut add = |what: &str, workload, contenders: [Contender; 2], target| {
        if let [Some(first), Some(second)] = contenders.map(|it| times.get(&(it, workload))) {
            let what = format!("Share at {round_trip_ms} ms: {what}");
            figures.add(&what, first.div_duration_f64(*second), "x", target);
        }
    };
    for (what, workload, contenders, floor) in floors {
        add(what, workload, contenders, Target::AtLeast(floor));
    }
    let what = "time after a remount with --trust against the local disk's";
    add(what, SmallAgain, [Trusting, Local], Target::AtMost(3.0));
}
