//! Several machines on one site, which is a real SeaweedFS on loopback.

use std::path::Path;
use std::time::{Duration, Instant};

use opticache::library::recipe::{Recipe, View};
use opticache::site::bucket::{Address, Put};
use opticache::site::{self, Digest, Holding, Mark, PATIENCE, Record, Ticket, Writer, layout};
use opticache::sys::workers::side_by_side;
use opticache::units::{Attributes, Kind, Timestamp};

use crate::disc::DiscFile;
use crate::report::{Figures, Target, median, time};
use crate::support::site::Site;
use crate::support::tree::names;
use crate::support::{Condition, Drive, MIB, Mounter, Pace, Relay, S3, Tree, assert_same_tree};
use crate::workload::Workload;
use crate::{Bench, remove_if_present};

const FILM_BYTES: u64 = 256 * MIB;
/// What a gigabit link carries of HTTP.
const GIGABIT_BYTES_PER_S: f64 = 117e6;
/// The plain download gets the best of these.
const CONNECTIONS: [usize; 3] = [4, 8, 16];
const MACHINES: u64 = 8;

pub fn run(bench: &Bench, figures: &mut Figures) {
    film(bench, figures);
    small_files(bench, figures);
    publishing(bench, figures);
    in_turn(bench, figures);
    shelf(bench, figures);
}

/// A new machine mounts `source`, and does `work` once that is recognised.
fn on_new_machine<T>(machine: &Mounter, source: &Path, work: impl FnOnce(&Path) -> T) -> T {
    let mount = machine.size("1G").mount(source);
    mount.status();
    let outcome = work(&mount.point);
    mount.unmount();
    remove_if_present(&machine.caches[0]);
    outcome
}

fn publish(site: &Site, drive: &Drive, pace: Pace) {
    drive.set_pace(Pace::Instant);
    let machine = site.machine().size("1G");
    let mount = machine.mount(drive.path());
    mount.publish("");
    mount.unmount();
    remove_if_present(&machine.caches[0]);
    drive.set_pace(pace);
}

fn timed(work: impl FnOnce()) -> Duration {
    // What an earlier step has left to write would be counted otherwise.
    nix::unistd::sync();
    let start = Instant::now();
    work();
    start.elapsed()
}

fn film(bench: &Bench, figures: &mut Figures) {
    let film = DiscFile { path: "film.vob".into(), seed: 1, size: FILM_BYTES };
    let image = Tree::new(bench.scratch, "film").file(&film.path, film.seed, film.size).iso("FILM");
    let drive = Drive::new(bench.scratch, &image, Pace::Instant);
    let direct = Site::on_s3(bench.scratch, "10G");
    publish(&direct, &drive, Pace::TimesLife(1.0));

    let (relay, mut distant) = (Relay::new(S3::shared().endpoint()), direct.narrowed(&[]));
    relay.set(Condition::RateLimited(GIGABIT_BYTES_PER_S));
    let mut ticket = Ticket::load(&direct.ticket).unwrap();
    let Address::S3(address) = &mut ticket.store else { unreachable!("it is on S3") };
    address.endpoint = Some(relay.endpoint().into());
    distant.ticket = bench.scratch.path("gigabit.ticket");
    ticket.save(&distant.ticket).unwrap();

    for (site, link) in [(&distant, "a simulated gigabit link"), (&direct, "loopback")] {
        let bucket = Ticket::load(&site.ticket).unwrap().store.open().unwrap();
        let mut objects = Vec::new();
        let mut collect = |page| (objects.extend(page), true).1;
        bucket.list(layout::DATA, PATIENCE, &mut collect).unwrap();
        let get = |listed: &site::bucket::Listed| {
            _ = bucket.get(&listed.name, MIB, PATIENCE).unwrap().unwrap()
        };
        let (mut plain, mut mounted) = (CONNECTIONS.map(|_| Vec::new()), Vec::new());
        let mut buffer = vec![0; bench.call_bytes() as usize];
        for _ in 0..bench.options.rounds {
            for (times, connections) in plain.iter_mut().zip(CONNECTIONS) {
                times.push(timed(|| drop(side_by_side(&objects, connections, get))));
            }
            mounted.push(on_new_machine(&site.machine(), drive.path(), |root| {
                timed(|| film.read_whole(root, &mut buffer))
            }));
        }
        let (plain, mounted) = (plain.map(median).into_iter().min().unwrap(), median(mounted));
        let [plain_rate, rate] =
            [plain, mounted].map(|it| FILM_BYTES as f64 / it.as_secs_f64() / 1e6);
        let what = format!(
            "A film over {link}, against a plain download ({rate:.0} and {plain_rate:.0} MB/s)"
        );
        figures.add(&what, rate / plain_rate, "x", Target::AtLeast(0.8));
    }
}

fn small_files(bench: &Bench, figures: &mut Figures) {
    let (site, drive) = (
        Site::on_s3(bench.scratch, "10G"),
        Drive::new(bench.scratch, bench.disc.iso(), Pace::TimesLife(1.0)),
    );
    publish(&site, &drive, Pace::TimesLife(1.0));
    let (mut alone, mut shared, mut drive_bytes) = (Vec::new(), Vec::new(), [0; 2]);
    for _ in 0..bench.options.rounds {
        let read = |root: &Path| Workload::Small.time(bench, root);
        alone.push(on_new_machine(&site.outsider(), drive.path(), read));
        drive.take_counts();
        shared.push(on_new_machine(&site.join(&site.outsider()), drive.path(), |root| {
            let (recognition_bytes, taken) = (drive.take_counts().bytes, read(root));
            drive_bytes = [recognition_bytes, drive_bytes[1].max(drive.bytes())];
            taken
        }));
    }
    let (alone, shared) = (median(alone), median(shared));
    let what = format!(
        "300 small files from the site, against the drive ({} and {})",
        time(shared),
        time(alone)
    );
    figures.add(&what, alone.div_duration_f64(shared), "x", Target::AtLeast(10.0));
    let [recognition_kib, later_kib] = drive_bytes.map(|bytes| bytes as f64 / 1024.0);
    figures.add(
        "What the drive gives to recognise that disc",
        recognition_kib,
        " KiB",
        Target::None,
    );
    figures.add("What it gives after that", later_kib, " KiB", Target::AtMost(0.0));
}

fn publishing(bench: &Bench, figures: &mut Figures) {
    let drive = Drive::new(bench.scratch, bench.disc.iso(), Pace::TimesLife(1.0));
    for workload in [Workload::Film, Workload::Small] {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..bench.options.rounds {
            let site = Site::on_s3(bench.scratch, "10G");
            for (times, machine) in
                times.iter_mut().zip([site.outsider(), site.join(&site.outsider())])
            {
                times.push(on_new_machine(&machine, drive.path(), |root| {
                    workload.time(bench, root)
                }));
            }
            assert!(site.discs()[0]["cached_bytes"].as_u64().unwrap() > 5 * MIB);
        }
        let [alone, publishing] = times.map(median);
        let what = format!(
            "{}, cold, while publishing ({} and {})",
            workload.title(),
            time(publishing),
            time(alone)
        );
        figures.add(&what, publishing.div_duration_f64(alone), "x", Target::AtMost(1.05));
    }
}

fn in_turn(bench: &Bench, figures: &mut Figures) {
    let (site, drive) = (
        Site::on_s3(bench.scratch, "10G"),
        Drive::new(bench.scratch, bench.disc.iso(), bench.pace()),
    );
    for _ in 0..MACHINES {
        on_new_machine(&site.join(&site.outsider()), drive.path(), |root| {
            assert_same_tree(root, &bench.disc.tree.root)
        });
    }
    let share = drive.bytes() as f64 / bench.disc.iso().metadata().unwrap().len() as f64;
    figures.add("How often eight machines in turn read one disc", share, "x", Target::AtMost(1.05));
}

/// Each medium has its record and the two marks that a publisher leaves.
fn fill(site: &Site, numbers: std::ops::Range<u64>) {
    let opened = site::Site::open(&site.ticket).unwrap();
    let bucket = opened.ticket.store.open().unwrap();
    let root = Attributes::owned_by_root(Kind::Directory, Timestamp::default());
    side_by_side(&Vec::from_iter(numbers), 8, |number| {
        let digest = Digest::of(&[&number.to_le_bytes()]);
        let holding = Holding {
            site: opened.clone(),
            key: opened.ticket.grant.key_by_digest(digest).unwrap(),
        };
        let record = Record {
            digest,
            label: format!("DISC_{number:05}"),
            format: "iso9660".into(),
            publisher: "bench".into(),
            is_share: false,
            size_bytes: 700 * MIB,
            content_bytes: 700 * MIB,
            recipe: Recipe::new(View::Parsed, &root, None, Default::default()).encode(),
            tracks: Vec::new(),
        };
        holding.put_record(&record).and_then(|()| holding.note_use()).unwrap();
        let mark = Mark::Added(Holding::stored_bytes(&record), Writer::random());
        bucket.put(&mark.name(holding.id()), &[], Put::Replace, PATIENCE).unwrap();
    });
}

fn shelf(bench: &Bench, figures: &mut Figures) {
    let (site, mut filled) = (Site::on_s3(bench.scratch, "10G"), 0);
    let [hundred, thousand, ten_thousand] = [100, 1000, 10_000].map(|discs| {
        fill(&site, std::mem::replace(&mut filled, discs)..discs);
        let round = |_| {
            let (machine, mut shelf) = (site.outsider(), None);
            let taken = timed(|| {
                let shelf = shelf.insert(site.shelf_on(&machine));
                let folders =
                    names(&shelf.point).iter().filter(|it| shelf.join(it).is_dir()).count();
                assert_eq!(folders as u64, discs);
            });
            shelf.unwrap().unmount();
            remove_if_present(&machine.caches[0]);
            taken
        };
        median((0..bench.options.rounds).map(round).collect())
    });
    figures.add_time(
        "Mounting a site's shelf of 1,000 discs and listing its root",
        thousand,
        2000.0,
    );
    for (what, ratio) in [
        ("1,000 discs against 100", thousand.div_duration_f64(hundred)),
        ("10,000 discs against 1,000", ten_thousand.div_duration_f64(thousand)),
    ] {
        figures.add(&format!("The same for {what}"), ratio, "x", Target::AtMost(10.0));
    }
}
