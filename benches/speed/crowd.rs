//! What one huge directory costs, on a disc and in a writable folder.

use std::fs::{self, File};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::Bench;
use crate::build::iso9660::{self, DIRECTORY, continuation, name, record};
use crate::build::udf::{self, Data, Partitioning, long};
use crate::report::{Figures, Target, median};
use crate::support::{MIB, Mount, SECTOR, run};

const FOLDER: &str = "d";
/// On ISO 9660 each file has a sector of its own from here on, in a hole at the image's end.
const FIRST_DATA_SECTOR: u32 = 100_000;
const WRITABLE_FILES: usize = 100_000;

/// Makes an image with so many files, in its root or else in [`FOLDER`].
type Maker = fn(u32, bool) -> Vec<u8>;

/// The names are in continuation areas, or a million of them would not fit in a directory.
fn rock_ridge(files: u32, in_root: bool) -> Vec<u8> {
    let mut builder = iso9660::Builder::new();
    let area = |number| [name(format!("a file with the number {number:08}")), vec![0; 28]].concat();
    let (first, _) = builder.data((0..files).flat_map(area).collect::<Vec<u8>>());
    let file = |number: u32| {
        let name = continuation(first + number / 32, number % 32 * 64, 36);
        record("X", (FIRST_DATA_SECTOR + number, 1), 0, &name)
    };
    let mut root = builder.directory(&(0..files).map(file).collect::<Vec<_>>());
    if !in_root {
        root = builder.directory(&[record("D", root, DIRECTORY, &name(FOLDER))]);
    }
    builder.finish_with_trees(root, None)
}

fn joliet(files: u32, in_root: bool) -> Vec<u8> {
    let mut builder = iso9660::Builder::new();
    let wide = |name: &str| name.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<u8>>();
    let file = |number: u32| {
        record(wide(&format!("File {number:07}.txt")), (FIRST_DATA_SECTOR + number, 1), 0, &[])
    };
    let mut root = builder.directory(&(0..files).map(file).collect::<Vec<_>>());
    if !in_root {
        root = builder.directory(&[record(wide(FOLDER), root, DIRECTORY, &[])]);
    }
    let primary = builder.directory(&[]);
    builder.finish_with_trees(primary, Some(root))
}

/// UDF prescribes no order, so the names are in none. Each file's byte is in its own entry.
fn udf(files: u32, in_root: bool) -> Vec<u8> {
    let mut builder = udf::Builder::new(Partitioning::Physical, 512);
    let file = |number: u32| {
        let name = format!("File {:010}.txt", number.wrapping_mul(0x9e37_79b9));
        let extent = long(0, 1, builder.next_block(), 0);
        (udf::compressed(&name), builder.entry(udf::FILE, 1, Data::Long(&extent)), 0)
    };
    let children: Vec<_> = (0..files).map(file).collect();
    let folder = builder.directory_of(&children);
    if in_root { builder.finish_with_root(folder) } else { builder.finish(&[(FOLDER, folder)]) }
}

pub fn on_a_disc(bench: &Bench, figures: &mut Figures) {
    let makers: [(&str, Maker); 3] = [("Rock Ridge", rock_ridge), ("Joliet", joliet), ("UDF", udf)];
    let image = bench.scratch.path("crowded.iso");
    for (format, make) in makers {
        for (place, folder) in [("root", ""), ("subdirectory", FOLDER)] {
            let [small, large] = [(100_000, "100,000"), (1_000_000, "1,000,000")].map(|size| {
                let (files, count) = size;
                let bytes = make(files, folder.is_empty());
                fs::write(&image, &bytes).unwrap();
                if format != "UDF" {
                    let file = File::options().write(true).open(&image).unwrap();
                    file.set_len(u64::from(FIRST_DATA_SECTOR + files) * SECTOR).unwrap();
                }
                let round = |_| mount_and_list(bench, &image, folder, files);
                let (times, peaks): (_, Vec<u64>) = (0..bench.options.rounds).map(round).unzip();
                let (seconds, peak) = (median(times).as_secs_f64(), peaks.iter().max().unwrap());
                let what = format!("a {format} {place} of {count} entries");
                figures.add(&format!("Processor time for {what}"), seconds, " s", Target::None);
                let peak_mib = (peak / MIB) as f64;
                figures.add(&format!("Peak memory for {what}"), peak_mib, " MiB", Target::None);
                seconds
            });
            let what = format!("Processor time for a {format} {place} ten times as large");
            figures.add(&what, large / small, "x", Target::AtMost(12.0));
        }
    }
}

/// The daemon's processor time and peak memory, once it has also crawled the disc in idle time.
fn mount_and_list(bench: &Bench, image: &Path, folder: &str, files: u32) -> (Duration, u64) {
    let mount = bench.empty_cache().mount(image);
    assert_eq!(fs::read_dir(mount.join(folder)).unwrap().count(), files as usize);
    let mut spent = Duration::ZERO;
    while processor_time(&mount) - spent > Duration::from_millis(5) {
        spent = processor_time(&mount);
        std::thread::sleep(Duration::from_secs(2));
    }
    let cost = (processor_time(&mount), mount.memory_bytes("VmHWM"));
    mount.unmount();
    cost
}

/// The clock ticks of `/proc` are too coarse for the smaller directory.
fn processor_time(mount: &Mount) -> Duration {
    let daemon = nix::unistd::Pid::from_raw(mount.pid() as i32);
    nix::time::clock_getcpuclockid(daemon).and_then(|clock| clock.now()).unwrap().into()
}

pub fn in_a_writable_folder(bench: &Bench, figures: &mut Figures) {
    let source = bench.scratch.directory("crowded");
    for number in 0..WRITABLE_FILES {
        File::create(source.join(format!("file {number:06}"))).unwrap();
    }
    let list = |folder: &Path| {
        let start = Instant::now();
        let status = Command::new("ls").arg("-l").arg(folder).stdout(Stdio::null()).status();
        assert!(status.unwrap().success());
        start.elapsed()
    };
    // Writing the new files back would otherwise compete with the first round.
    run(Command::new("sync").arg("-f").arg(&source));
    let round = |_| {
        let mount = bench.empty_cache().mount(&source);
        let times = [list(&source), list(&mount.point), list(&mount.point), processor_time(&mount)];
        mount.unmount();
        times
    };
    let rounds: Vec<_> = (0..bench.options.rounds).map(round).collect();
    let [bare, first, second, daemon] =
        [0, 1, 2, 3].map(|at| median(rounds.iter().map(|times| times[at]).collect()).as_secs_f64());
    figures.add("`ls -l` of 100,000 files on their source", bare, " s", Target::None);
    for (which, seconds) in [("first", first), ("second", second)] {
        let what = format!("The {which} through a writable mount, against the source");
        figures.add(&what, seconds / bare, "x", Target::AtMost(3.0));
    }
    figures.add("The daemon's processor time for both", daemon, " s", Target::None);
}
