//! Machines that write one share: each has real sshfs over a 10 ms link, and they share three real etcd
//! members, with TLS and passwords, and a real SeaweedFS.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::Path;
use std::time::{Duration, Instant};

use crate::report::{Figures, Target, median, print_table, time};
use crate::support::site::Site;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::{Etcd, KIB, MIB, Mount, Mounter, Random, Tree, assert_bytes, contents};
use crate::{Bench, page_cache, remove_if_present};

const ROUND_TRIP_MS: u64 = 10;
const NO_DIR_CACHE: &[&str] = &["dir_cache=no"];
const SMALL_FILES: u64 = 200;
const FOLDERS: u64 = 4;
const WRITTEN_FILES: u64 = 60;
const HAND_OVERS: u64 = 21;
const MOUNTS: [usize; 3] = [2, 8, 32];
/// Until then a file is too new for its time to vouch for it.
const SETTLING_TIME: Duration = Duration::from_millis(2200);

/// The fields end in this order.
struct Machine {
    mount: Mount,
    sshfs: Sshfs,
    mounter: Mounter,
}

impl Machine {
    fn new(mounter: Mounter, share: &Tree, options: &[&str]) -> Self {
        let point = mounter.point.with_extension("sshfs");
        fs::create_dir(&point).unwrap();
        let sshfs =
            Sshfs::mount(&share.root, &point, Link::with_round_trip_ms(ROUND_TRIP_MS), options);
        Self { mount: mounter.mount(&sshfs.point), sshfs, mounter }
    }

    fn on(site: &Site, share: &Tree) -> Self {
        let mounter = site.machine().size("128M").flags(&["--share", "office"]);
        Self::new(mounter, share, NO_DIR_CACHE)
    }

    /// Waits until its background work asks the share nothing more.
    fn rest(&self) {
        while {
            std::thread::sleep(Duration::from_secs(2));
            self.sshfs.take_requests().total() > 0
        } {}
    }

    fn end(self) {
        self.mount.unmount();
        remove_if_present(&self.mounter.caches[0]);
    }
}

fn timed(work: impl FnOnce()) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

fn small_size(seed: u64) -> u64 {
    1 + Random(seed).below(32 * KIB)
}

/// The server runs as `nobody`.
fn new_share(bench: &Bench, name: &str) -> Tree {
    remove_if_present(&bench.scratch.path(name));
    let share = Tree::new(bench.scratch, name);
    fs::set_permissions(&share.root, Permissions::from_mode(0o777)).unwrap();
    share
}

pub fn run(bench: &Bench, figures: &mut Figures) {
    let etcd = Etcd::start(bench.scratch, 3);
    let site = || Site::on_s3_with_tokens(bench.scratch, &etcd, "10G");
    reading(bench, (&site(), &etcd), figures);
    writing_alone(bench, &site, figures);
    handing_over(bench, &site(), figures);
}

fn reading(bench: &Bench, (site, etcd): (&Site, &Etcd), figures: &mut Figures) {
    let share = new_share(bench, "library");
    let files = Vec::from_iter((0..SMALL_FILES).map(|seed| {
        share.file(format!("{}/{seed}", seed % FOLDERS), seed, small_size(seed));
        contents(seed, small_size(seed))
    }));
    let browse = |root: &Path| {
        let mut read = 0;
        for folder in (0..FOLDERS).map(|folder| root.join(folder.to_string())) {
            for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
                let seed: usize = entry.file_name().to_str().unwrap().parse().unwrap();
                assert_eq!(entry.metadata().unwrap().len(), files[seed].len() as u64);
                assert_bytes(&fs::read(entry.path()).unwrap(), &files[seed], "a small file");
                read += 1;
            }
        }
        assert_eq!(read, SMALL_FILES);
    };
    std::thread::sleep(SETTLING_TIME);
    let gate = etcd.gate();
    let mounter = site.through(&gate).machine().size("128M");
    let mounter = mounter.flags(&["--share", "office", "--no-publish", "--ram", "0"]);
    let machine = Machine::new(mounter, &share, NO_DIR_CACHE);
    let first = timed(|| browse(&machine.mount.point));
    machine.mount.drain();
    machine.rest();

    let mut times = [(); 4].map(|()| Vec::new());
    let (mut requests, mut quiet_runs) = (0, 0);
    for _ in 0..3 * bench.options.rounds {
        for (root, times) in
            [&share.root, &machine.mount.point].into_iter().zip(times.chunks_mut(2))
        {
            page_cache::drop_all(bench);
            page_cache::load_program(env!("CARGO_BIN_EXE_opticache"));
            gate.take_bytes();
            times.iter_mut().for_each(|times| times.push(timed(|| browse(root))));
        }
        requests += machine.sshfs.take_requests().total();
        quiet_runs += u32::from(gate.take_bytes() == 0);
    }
    machine.end();
    let [local, local_hot, mounted, mounted_hot] = times.map(median);
    let row =
        |name: &str, mounted: Duration, local| vec![name.to_owned(), time(mounted), time(local)];
    print_table(
        &["Listing and reading 200 small files", "with tokens", "local disk"],
        &[
            row("The first time", first, local),
            row("Cached, with the page cache dropped", mounted, local),
            row("At once again", mounted_hot, local_hot),
        ],
    );
    let what = "Tokens: time for cached files against the local disk's";
    figures.add(what, mounted.div_duration_f64(local), "x", Target::AtMost(3.0));
    figures.add(
        "Tokens: requests to the share meanwhile",
        requests as f64,
        "",
        Target::AtMost(0.0),
    );
    // A beat falls into a run now and then.
    let what = format!("Tokens: of {} runs, those with no byte to etcd", 3 * bench.options.rounds);
    figures.add(&what, quiet_runs.into(), "", Target::None);
}

type Work = (&'static str, fn(&Path));

fn write_small_files(root: &Path) {
    for seed in 0..WRITTEN_FILES {
        fs::write(root.join(format!("new/{seed}")), contents(seed, small_size(seed))).unwrap();
    }
}

const WRITING: [Work; 5] = [
    ("Making 60 small files", write_small_files),
    ("Rewriting them", write_small_files),
    ("Removing them", |root| fs::remove_dir_all(root.join("new")).unwrap()),
    ("A 24 MiB file", |root| fs::write(root.join("large"), contents(1, 24 * MIB)).unwrap()),
    ("2,000 appends of 4 KiB", |root| {
        let mut log = File::options().append(true).create(true).open(root.join("log")).unwrap();
        let record = contents(2, 4 * KIB);
        (0..2000).for_each(|_| log.write_all(&record).unwrap());
    }),
];

/// Each piece of work has a new mount, so that it pays for its own tokens.
fn writing_alone<'a>(bench: &'a Bench, site: &dyn Fn() -> Site<'a>, figures: &mut Figures) {
    let mut times = WRITING.map(|_| [(); 3].map(|()| Vec::new()));
    for _ in 0..bench.options.rounds {
        let (with_tokens, without) = (site(), Site::on_s3(bench.scratch, "10G"));
        let setups = [(&with_tokens, NO_DIR_CACHE), (&without, NO_DIR_CACHE), (&without, &[])];
        for (column, (site, options)) in setups.into_iter().enumerate() {
            let share = new_share(bench, "drafts");
            fs::create_dir(share.join("new")).unwrap();
            fs::set_permissions(share.join("new"), Permissions::from_mode(0o777)).unwrap();
            for ((_, work), times) in WRITING.iter().zip(&mut times) {
                let mounter = site.machine().size("128M").flags(&["--share", "office"]);
                let machine = Machine::new(mounter, &share, options);
                machine.rest();
                times[column].push(timed(|| work(&machine.mount.point)));
                machine.end();
            }
        }
    }
    let mut rows = Vec::new();
    for ((name, _), times) in WRITING.iter().zip(times) {
        let times @ [with_tokens, without, _] = times.map(median);
        let what = format!("Tokens: speed alone, against none. {name}");
        let speed =
            figures.judge(&what, without.div_duration_f64(with_tokens), "x", Target::AtLeast(0.85));
        let [with_tokens, without, cached] = times.map(time);
        rows.push(vec![name.to_string(), with_tokens, without, speed, cached]);
    }
    let header =
        ["Writing alone", "with tokens", "without", "speed", "without, on sshfs's defaults"];
    print_table(&header, &rows);
}

fn handing_over(bench: &Bench, site: &Site, figures: &mut Figures) {
    let share = new_share(bench, "desk");
    let mut machines = vec![Machine::on(site, &share)];
    let open = |root: &Path, name| {
        File::options().append(true).create(true).open(root.join(name)).unwrap()
    };
    let mut bare = open(&machines[0].sshfs.point, "bare");
    let sync = median(Vec::from_iter((0..HAND_OVERS).map(|seed| {
        bare.write_all(&contents(seed, 4 * KIB)).unwrap();
        timed(|| bare.sync_all().unwrap())
    })));
    drop(bare);
    let mut rows = Vec::new();
    for count in MOUNTS {
        machines.resize_with(count, || Machine::on(site, &share));
        machines.iter().take(1).chain(machines.last()).for_each(Machine::rest);
        let [first, second] = [0, 1].map(|index| &machines[index].mount);
        let mut times = [(); 3].map(|()| Vec::new());
        let mut logs = [first, second].map(|mount| open(&mount.point, "log"));
        let letter = File::create(first.join("letter")).unwrap();
        for seed in 0..HAND_OVERS {
            let data = contents(seed, 4 * KIB);
            times[0].push(timed(|| letter.write_all_at(&data, 0).unwrap()));
            times[1].push(timed(|| {
                assert_bytes(&fs::read(second.join("letter")).unwrap(), &data, "a letter")
            }));
        }
        for turn in 0..HAND_OVERS as usize {
            times[2].push(timed(|| logs[turn % 2].write_all(b"a line\n").unwrap()));
        }
        let [from_readers, to_reader, to_writer] = times.map(median);
        let mut row = vec![count.to_string(), time(from_readers)];
        for (whom, took) in [("reader", to_reader), ("writer", to_writer)] {
            let what =
                format!("Tokens: hand-over to a {whom} among {count} mounts, beyond the sync");
            let beyond_ms = took.saturating_sub(sync).as_secs_f64() * 1000.0;
            row.push(figures.judge(&what, beyond_ms, " ms", Target::AtMost(50.0)));
        }
        rows.push(row);
    }
    let header =
        ["Mounts", "Write after a read", "Open and read after a write", "Append after an append"];
    print_table(&header, &rows);
    figures.add("Tokens: the source's own sync", sync.as_secs_f64() * 1000.0, " ms", Target::None);
    machines.into_iter().for_each(Machine::end);
}
