//! What a large cache costs: time to start, memory, and processor time when idle.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use crate::contender::Contender;
use crate::report::{Figures, Target, median};
use crate::support::tree::{drop_pages, names};
use crate::support::{GIB, KIB, MIB, Mount, Mounter, SECTOR, Tree, contents_at, wait_until};
use crate::{Bench, page_cache};
use opticache::store::{Class, DiscInfo, Run, Store, StoreOptions};
use opticache::units::{DiscId, Fingerprint, GROUP_SECTORS, NameKey, Piece, Sector};

const RAM_MIB: u64 = 64;
const FIXED_MEMORY_MIB: u64 = 40;
const SHELF_DISCS: usize = 1000;

pub fn large_files(bench: &Bench, figures: &mut Figures) {
    for (cache_bytes, name) in [(8 * GIB / 10, "0.8"), (8 * GIB, "8")] {
        let mounter = filled_cache(bench, cache_bytes, cache_bytes.div_ceil(256 * MIB), 256 * MIB);
        let allowance_bytes = cache_bytes / (GIB / (512 * KIB));
        measure(bench, figures, &mounter, &format!("a full {name} GiB cache"), allowance_bytes);
    }
}

pub fn small_files(bench: &Bench, figures: &mut Figures) {
    for (files, name) in [(30_000, "30,000"), (300_000, "300,000")] {
        let mounter = filled_cache(bench, 2 * GIB, files, 2 * SECTOR);
        measure(bench, figures, &mounter, &format!("{name} small files cached"), 128 * files);
    }
}

/// Another disc's files go straight into the store: through a mount, this would take minutes.
fn filled_cache(bench: &Bench, cache_bytes: u64, files: u64, file_bytes: u64) -> Mounter {
    let mounter = bench.empty_cache().without_size();
    let options = StoreOptions { size_bytes: Some(cache_bytes), ..StoreOptions::default() };
    let (store, _) = Store::open(&mounter.caches, &options).unwrap();
    let disc = DiscId::random();
    store.register(DiscInfo {
        id: disc,
        fingerprint: Fingerprint::of(&[b"filler"]),
        label: "FILLER".into(),
        format: "iso9660".into(),
        size_bytes: files * file_bytes,
        content_bytes: files * file_bytes,
        recipe: Vec::new(),
        last_seen: 0,
    });
    let chunk_bytes = GROUP_SECTORS * SECTOR;
    for file in 0..files {
        let key = NameKey::of(disc, &[&file.to_le_bytes()]);
        for offset in (0..file_bytes).step_by(chunk_bytes as usize) {
            let data = contents_at(!file, offset, chunk_bytes.min(file_bytes - offset)).into();
            let piece = Piece { start: Sector::containing(offset), data };
            let class = Class::Data;
            store.wait_for_queue(Instant::now() + Duration::from_secs(60));
            let run = Run {
                disc,
                key,
                piece,
                class,
                pinned: false,
                starts_chunk: true,
                ends_chunk: true,
            };
            assert!(store.put(run), "the store dropped a run");
        }
    }
    store.close().unwrap();
    mounter
}

fn measure(
    bench: &Bench,
    figures: &mut Figures,
    mounter: &Mounter,
    cache: &str,
    allowance_bytes: u64,
) {
    let (image, first_file) = (bench.disc.iso(), &bench.disc.small[0]);
    let mut buffer = vec![0; bench.call_bytes() as usize];
    let mut start_up = || {
        page_cache::drop_all(bench);
        let start = Instant::now();
        let mount = mounter.mount(image);
        first_file.read_whole(&mount.point, &mut buffer);
        let elapsed = start.elapsed();
        mount.unmount();
        elapsed
    };
    // The first mount is only there to make the disc a known one.
    start_up();
    let elapsed = median((0..bench.options.rounds).map(|_| start_up()).collect());
    figures.add_time(&format!("Mount to first read with {cache}"), elapsed, 500.0);

    let mount = mounter.mount(image);
    let mebibytes = |name| mount.memory_bytes(name) as f64 / MIB as f64;
    eprintln!("  the cache holds {} MiB", mount.figure("cache/used_bytes") / MIB);
    figures.add(
        &format!("Memory after mounting with {cache}"),
        mebibytes("VmRSS"),
        " MiB",
        Target::None,
    );
    for _ in 0..2 {
        for source in bench.disc.files() {
            let file = source.open(&mount.point);
            source.read(&file, 0..source.size, &mut buffer);
            drop_pages(&file);
        }
    }
    assert!(
        mount.figure("ram/limit_bytes") <= RAM_MIB * MIB,
        "the target assumes the default --ram"
    );
    let limit =
        Target::AtMost((RAM_MIB + FIXED_MEMORY_MIB) as f64 + allowance_bytes as f64 / MIB as f64);
    figures.add(
        &format!("Peak memory after reading the disc twice with {cache}"),
        mebibytes("VmHWM"),
        " MiB",
        limit,
    );
    mount.unmount();
}

pub fn idle(bench: &Bench, figures: &mut Figures) {
    const SETTLED: Duration = Duration::from_secs(8);
    const WATCHED: Duration = Duration::from_secs(5);
    for contender in [Contender::Directory, Contender::Image] {
        let drive = contender.drive(bench);
        let running = contender.start(bench, &drive, &bench.empty_cache());
        let mount = running.opticache.as_ref().unwrap();
        bench.disc.small[0].read_whole(&mount.point, &mut [0; 4096]);
        // Leaves time for the work that is put off until idle: the directory tree, idle reading,
        // flush and sync.
        wait_until("the drive rests", || {
            drive.take_counts();
            std::thread::sleep(SETTLED);
            drive.bytes() == 0
        });
        let before = processor_ticks(mount);
        std::thread::sleep(WATCHED);
        let ticks = processor_ticks(mount) - before;
        let title = contender.title();
        let what = format!("Clock ticks of processor time in five idle seconds ({title})");
        figures.add(&what, ticks as f64, "", Target::AtMost(1.0));
        running.stop();
    }
}

/// The sum of `utime` and `stime`.
fn processor_ticks(mount: &Mount) -> u64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", mount.pid())).unwrap();
    let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
    fields.skip(11).take(2).map(|field| field.parse::<u64>().unwrap()).sum()
}

pub fn shelf(bench: &Bench, figures: &mut Figures) {
    const LABEL_OFFSET: u64 = 16 * SECTOR + 40;
    let tree = Tree::new(bench.scratch, "shelved");
    let image = tree.file("readme.txt", 0, KIB).iso_with("DISC_0000", &["-R"]);
    let mounter = bench.empty_cache();
    for number in 0..SHELF_DISCS {
        let file = File::options().write(true).open(&image).unwrap();
        file.write_all_at(format!("DISC_{number:04}").as_bytes(), LABEL_OFFSET).unwrap();
        let mount = mounter.mount(&image);
        fs::read(mount.join("readme.txt")).unwrap();
        mount.unmount();
    }
    let round = |_| {
        page_cache::drop_all(bench);
        let start = Instant::now();
        let shelf = mounter.shelf(&mounter.point);
        let folders = names(&shelf.point).iter().filter(|name| shelf.join(name).is_dir()).count();
        let elapsed = start.elapsed();
        assert_eq!(folders, SHELF_DISCS);
        shelf.unmount();
        elapsed
    };
    let elapsed = median((0..bench.options.rounds).map(round).collect());
    figures.add_time("Mounting a shelf of 1,000 discs and listing its root", elapsed, 1000.0);
}
