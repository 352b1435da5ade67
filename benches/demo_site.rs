//! `make demo-site`: one machine reads a disc in a simulated slow drive, and a second with no drive
//! reads it from their site, which is a real S3 server on loopback.

#[path = "../tests/support/mod.rs"]
pub mod support;

use std::path::Path;
use std::time::{Duration, Instant};

use support::site::Site;
use support::tree::names;
use support::{Drive, KIB, MIB, Pace, Scratch, Tree, assert_same_tree};

fn main() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    let drive = Drive::new(&scratch, &tree.game().iso("SAMPLE_GAME"), Pace::TimesLife(1.0));
    let site = Site::on_s3(&scratch, "1G");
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
