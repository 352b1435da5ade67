//! `make demo-site`: one machine reads a disc in a simulated slow drive, and a second with no drive
//! reads it from their site, which is a real S3 server on loopback. Then two machines write one share,
//! while the leader of their three token servers is killed.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use support::site::Site;
use support::tree::names;
use support::{Drive, Etcd, KIB, MIB, Mount, Pace, Scratch, Tree, assert_same_tree};

const LINES: usize = 40;

fn main() {
    let scratch = Scratch::new();
    one_disc(&scratch);
    two_writers(&scratch);
}

fn one_disc(scratch: &Scratch) {
    let tree = Tree::new(scratch, "game");
    let drive = Drive::new(scratch, &tree.game().iso("SAMPLE_GAME"), Pace::TimesLife(1.0));
    let site = Site::on_s3(scratch, "1G");
    println!("Started SeaweedFS, and made a site in {}.", site.store.display());
    let read_everything = |root: &Path| -> Duration {
        let start = Instant::now();
        assert_same_tree(root, &tree.root);
        start.elapsed()
    };

    println!(
        "\nThe first machine has a simulated 8x DVD drive: opticache mount DRIVE DIR --site TICKET"
    );
    let mount = site.join(&site.outsider().size("256M")).mount(drive.path());
    let first = read_everything(&mount.point);
    mount.finish_publishing();
    let (drive_mib, upload_mib) =
        (drive.take_counts().bytes / MIB, mount.figure("site/upload_bytes") / MIB);
    mount.unmount();
    println!(
        "  It read 402 files in {:.2} s. The drive gave {drive_mib} MiB, and {upload_mib} MiB were published.",
        first.as_secs_f64()
    );

    println!(
        "\nThe second machine has no drive, and an empty cache: opticache shelf DIR --site TICKET"
    );
    let shelf = site.shelf_on(&site.outsider().size("256M"));
    println!("  Its shelf shows {:?}.", names(&shelf.point));
    let second = read_everything(&shelf.join("SAMPLE_GAME"));
    let site_mib = shelf.figure("site/hit_bytes") / MIB;
    shelf.unmount();
    println!(
        "  It read them in {:.2} s. The site gave {site_mib} MiB, and the drive {} KiB.",
        second.as_secs_f64(),
        drive.bytes() / KIB
    );
    println!(
        "\nEvery byte was checked. The second machine was {:.0} times as fast.",
        first.div_duration_f64(second)
    );
}

fn two_writers(scratch: &Scratch) {
    let (etcd, share) = (Etcd::start(scratch, 3), Tree::new(scratch, "office"));
    let site = Site::on_s3_with_tokens(scratch, &etcd, "1G");
    println!("\nStarted three etcd members, and made a site with --tokens.");
    println!(
        "Two machines mount one folder: opticache mount FOLDER DIR --site TICKET --share office"
    );
    share.file("notes", 1, 0);
    let mounts = [(); 2].map(|()| site.machine().flags(&["--share", "office"]).mount(&share.root));
    let open = |mount: &Mount| File::options().append(true).open(mount.join("notes")).unwrap();
    let (mut files, mut notes) = (mounts.each_ref().map(open), String::new());
    let mut take_turns = || {
        let mut times = Vec::new();
        for turn in 0..LINES {
            let (line, start) = (format!("line {}\n", notes.lines().count()), Instant::now());
            files[turn % 2].write_all(line.as_bytes()).unwrap();
            times.push(start.elapsed().as_millis());
            notes += &line;
            assert_eq!(fs::read_to_string(mounts[1 - turn % 2].join("notes")).unwrap(), notes);
        }
        times.sort();
        println!("  They appended {LINES} lines in turn, and each read the other's at once.");
        println!(
            "  A write took {} ms, and the longest {} ms.",
            times[LINES / 2],
            times[LINES - 1]
        );
    };
    take_turns();

    let leader = etcd.leader();
    etcd.kill(leader);
    println!("\nKilled the leader, member {leader}.");
    take_turns();
    let lost: u64 = mounts.iter().map(|mount| mount.figure("site/tokens/losses")).sum();
    println!(
        "  Member {} leads now. No call failed, and {lost} mounts lost their tokens.",
        etcd.leader()
    );
    drop(files);
    mounts.into_iter().for_each(Mount::unmount);
    assert_eq!(fs::read_to_string(share.join("notes")).unwrap(), notes);
    println!("\nThe folder itself holds all {} lines, in order.", notes.lines().count());
}
