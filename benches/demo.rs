//! `make demo`: masters a disc, puts it in a simulated slow drive, and reads it through a real
//! mount twice, with a remount in between.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::time::{Duration, Instant};

use support::{Drive, KIB, Mounter, Pace, Scratch, Tree, assert_same_tree};

fn main() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    let drive = Drive::new(&scratch, &tree.game().iso("SAMPLE_GAME"), Pace::TimesLife(1.0));
    println!("Mastered a disc of 402 files, and put it in a simulated 8x DVD drive at life speed.");

    let mounter = Mounter::new(&scratch).size("256M");
    let read_everything = |title: &str| -> Duration {
        let start = Instant::now();
        let mount = mounter.mount(drive.path());
        // It answers once the disc has been recognised for certain.
        mount.status();
        let mounting = start.elapsed();
        assert_same_tree(&mount.point, &tree.root);
        let elapsed = start.elapsed() - mounting;
        mount.unmount();
        let counts = drive.take_counts();
        let (mounting_s, reading_s) = (mounting.as_secs_f64(), elapsed.as_secs_f64());
        println!(
            "{title:17} recognised in {mounting_s:.2} s, read in {reading_s:.3} s; the drive gave {} KiB",
            counts.bytes / KIB
        );
        elapsed
    };
    let first = read_everything("Empty cache:");
    let second = read_everything("After a remount:");
    println!(
        "Every byte was checked. The second read was {:.0} times as fast.",
        first.div_duration_f64(second)
    );
}
