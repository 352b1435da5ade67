//! What each command does and prints, with a mount and without.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::outcome::{Outcome, assert_holds};
use crate::sandbox::Sandbox;
use crate::support::tree::{first_sector, names};
use crate::support::{
    Drive, KernelMount, MIB, Pace, Tree, assert_same_tree, contents, opticache, run, wait_until,
};
use crate::workspace::{OURS, Workspace};

/// A workspace with its disc mounted as an image and all in the cache.
fn warmed(label: &str) -> Workspace {
    let workspace = Workspace::new();
    workspace.disc.iso(label);
    workspace.mount("disc.iso mount");
    workspace.run("warm mount").succeeded();
    workspace
}

fn labels(workspace: &Workspace) -> Vec<String> {
    let discs = workspace.json("discs --cache cache");
    discs.as_array().unwrap().iter().map(|disc| disc["label"].as_str().unwrap().into()).collect()
}

/// What counts as all of a disc is worked out in idle time.
fn wait_until_all_cached(workspace: &Workspace) {
    wait_until("all is cached", || workspace.json("discs --cache cache")[0]["cached_share"] == 1.0);
}

/// Where in the cache file the start of the film lies.
fn film_offset(workspace: &Workspace) -> Option<u64> {
    let (cache, start) = (fs::read(workspace.path("cache")).unwrap(), contents(1100, 64));
    Some(cache.chunks(512).position(|block| block.starts_with(&start))? as u64 * 512)
}

#[test]
fn options_reach_the_mount() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    fs::write(workspace.path("options"), "ram = 3 MB\ngid=7\n").unwrap();
    workspace
        .run(
            "mount disc.iso mount -o cache=cache,size=20m,uid=nobody,noexec --options-file options",
        )
        .succeeded();
    assert_eq!(workspace.json("status mount")["ram"]["limit_bytes"], 3 * MIB);
    assert_eq!(fs::metadata(workspace.path("cache")).unwrap().len(), 20 * MIB);
    let file = fs::metadata(workspace.path("mount/readme.txt")).unwrap();
    assert_eq!((file.uid(), file.gid()), (65534, 7));
    let options =
        run(Command::new("findmnt").args(["-no", "OPTIONS"]).arg(workspace.path("mount")));
    assert_holds(&options, &["ro,nosuid,nodev,noexec", "default_permissions", "allow_other"]);
}

#[test]
fn cache_is_the_same_by_any_of_its_names() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    run(workspace
        .command("mount disc.iso mount -o cache=~/cache,size=32M")
        .env("HOME", workspace.scratch.root()));
    std::os::unix::fs::symlink("cache", workspace.path("link")).unwrap();
    assert_eq!(workspace.json("discs --cache disc/../link")[0]["label"], "SAMPLE");
    workspace.run("forget SAMPLE --cache link").succeeded();
    assert!(labels(&workspace).is_empty());
}

#[test]
fn awkward_names_work_for_source_mount_point_and_file() {
    let workspace = Workspace::new();
    let [source, point, file] =
        [&b"a, b\\ \"c\"\n\xff"[..], b"m #1\t\xfe", b"-\xfd"].map(OsStr::from_bytes);
    let [source, point] = [source, point].map(|name| workspace.scratch.root().join(name));
    fs::create_dir(&point).and(fs::create_dir(&source)).unwrap();
    fs::write(source.join(file), "text").unwrap();
    run(workspace.command("mount --cache cache --size 32M").args([&source, &point]));
    let warm = Outcome::of(opticache().arg("warm").arg(point.join(file)));
    let second = workspace.try_mount("disc mount --cache other");
    run(opticache().arg("unmount").arg(&point));
    assert_holds(&warm.succeeded().stdout, &["1 file,"]);
    second.refused(1, &["in use by", "m #1"]);
}

#[test]
fn status_draws_the_map_and_lists_every_mount() {
    let outcome = Sandbox::new().run(
        "opticache status --json 2>/dev/null
         opticache mount /dev/sr0 /media/cdrom
         opticache mount disc mount --cache cache --size 32M
         opticache warm /media/cdrom/film.bin >/dev/null
         opticache status",
    );
    assert!(outcome.stdout.starts_with("[]\n/media/cdrom from /dev/sr0\n"), "{outcome:#?}");
    assert_holds(
        &outcome.stdout,
        &["SAMPLE (", "########", "bypassed", "errors   none", "/mount from "],
    );
}

#[test]
fn watch_follows_a_mount_and_ends_with_it() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    let mut watch =
        workspace.command("status mount --watch --json").stdout(Stdio::piped()).spawn().unwrap();
    let mut misses = BufReader::new(watch.stdout.take().unwrap()).lines().map(|line| {
        serde_json::from_str::<Value>(&line.unwrap()).unwrap()["reads"]["misses"].as_u64().unwrap()
    });
    let before = misses.next().unwrap();
    fs::read(workspace.path("mount/film.bin")).unwrap();
    assert!(misses.by_ref().take(60).any(|now| now > before));
    workspace.run("unmount mount").succeeded();
    assert!(watch.wait().unwrap().success());
}

#[test]
fn warm_reports_what_it_read_and_has_nothing_to_read_again() {
    let workspace = warmed("SAMPLE");
    let again = workspace.run("warm mount/data/0 mount/data/1/ mount/film.bin").succeeded();
    assert_holds(&again.stdout, &["cached 21 files", "0 B read from the medium"]);
    wait_until_all_cached(&workspace);
}

#[test]
fn warm_shows_plain_progress_and_can_be_run_again_after_an_interruption() {
    let workspace = Workspace::new();
    let image = workspace.disc.file("long.bin", 5, 16 * MIB).iso("SAMPLE");
    let drive = Drive::new(&workspace.scratch, &image, Pace::Instant);
    workspace.mount(&format!("{} mount", drive.path().display()));
    let start = first_sector(&image, 5);
    drive.stall(start + 2000..start + 2001);
    let mut warm = workspace.command("warm mount").stderr(Stdio::piped()).spawn().unwrap();
    let line = BufReader::new(warm.stderr.as_mut().unwrap()).lines().next().unwrap().unwrap();
    warm.kill().and_then(|()| warm.wait()).unwrap();
    drive.heal();
    assert_holds(&line, &["opticache: warming ", " of 19.", " MiB ("]);
    workspace.run("warm mount").succeeded();
    wait_until_all_cached(&workspace);
}

#[test]
fn warm_names_unreadable_files_and_later_fetches_only_what_is_missing() {
    let workspace = Workspace::new();
    let image = workspace.disc.iso("SAMPLE");
    let drive = Drive::new(&workspace.scratch, &image, Pace::Instant);
    // An image is read in whole pages of two sectors.
    let start = first_sector(&image, 1100).next_multiple_of(2) + 500;
    drive.scratch(start..start + 2);
    workspace.mount(&format!("{} mount", drive.path().display()));
    let outcome = workspace.run("warm mount");
    assert_eq!(outcome.status, Some(1), "{outcome:#?}");
    assert_holds(&outcome.stderr, &["mount/film.bin\n", "1 file could not", "clean the disc"]);
    assert_holds(&workspace.run("status mount").stdout, &["2 bad sectors"]);

    drive.heal();
    assert_holds(
        &workspace.run("warm mount").succeeded().stdout,
        &["4.0 KiB read from the medium"],
    );
}

#[test]
fn pins_show_and_can_be_undone() {
    let workspace = warmed("SAMPLE");
    let pinned_bytes =
        || workspace.json("discs --cache cache")[0]["pinned_bytes"].as_u64().unwrap();
    assert_holds(
        &workspace.run("warm --pin mount/film.bin").succeeded().stdout,
        &["pinned 1 file"],
    );
    assert!(pinned_bytes() >= 2 * MIB);
    workspace.run("unpin mount").succeeded();
    assert_eq!(pinned_bytes(), 0);
}

#[test]
fn discs_lists_a_disc_as_soon_as_it_is_mounted() {
    let workspace = Workspace::new();
    workspace.disc.iso("MY DISC");
    workspace.mount("disc.iso mount");
    let id = workspace.json("status mount")["disc"]["id"].as_str().unwrap()[..8].to_owned();
    let table = workspace.run("discs --cache cache").succeeded().stdout;
    let [heading, row] = table.lines().collect::<Vec<_>>()[..] else { panic!("{table}") };
    assert_holds(heading, &["ID", "FORMAT", "SIZE", "CACHED", "PINNED", "LAST SEEN", "LABEL"]);
    assert!(row.starts_with(&format!("{id}  iso9660")) && row.ends_with("  MY DISC"), "{row}");
}

#[test]
fn discs_before_any_mount_is_empty_and_makes_nothing() {
    let outcome = Sandbox::new().run("opticache discs --json; test ! -e /var/cache/opticache");
    assert_eq!(outcome.stdout, "[]\n");
}

#[test]
fn shelf_shows_a_disc_beside_its_mount_and_after_its_image_is_gone() {
    let workspace = warmed("SAMPLE");
    workspace.scratch.directory("shelf");
    workspace.run("shelf shelf --cache cache").succeeded();
    assert_eq!(names(&workspace.path("shelf")), ["SAMPLE"]);
    workspace.run("unmount mount").succeeded();
    fs::remove_file(workspace.path("disc.iso")).unwrap();
    assert_same_tree(&workspace.path("shelf/SAMPLE"), &workspace.disc.root);
    assert_eq!(workspace.json("status shelf")["source"], "shelf");
    workspace.run("unmount shelf").succeeded();
}

#[test]
fn forget_wipes_a_disc_with_or_without_a_mount() {
    for is_mounted in [true, false] {
        let workspace = warmed("SAMPLE");
        workspace.run("unmount mount").succeeded();
        Tree::new(&workspace.scratch, "other").sample(2).iso("OTHER");
        workspace.mount("other.iso mount");
        if !is_mounted {
            workspace.run("unmount mount").succeeded();
        }
        workspace
            .run("forget sample absent --cache cache")
            .refused(1, &["absent", "opticache discs"]);
        assert!(film_offset(&workspace).is_some());
        assert_holds(
            &workspace.run("forget sample --cache cache").succeeded().stdout,
            &["forgot SAMPLE"],
        );
        assert_eq!(labels(&workspace), ["OTHER"]);
        assert_eq!(film_offset(&workspace), None);
    }
}

#[test]
fn check_finds_one_flipped_bit_with_or_without_a_mount() {
    let workspace = warmed("SAMPLE");
    assert_holds(&workspace.run("check --cache cache").succeeded().stdout, &["no damage"]);
    let cache = File::options().write(true).open(workspace.path("cache")).unwrap();
    cache.write_all_at(&[contents(1100, 1)[0] ^ 1], film_offset(&workspace).unwrap()).unwrap();
    cache.sync_all().unwrap();
    let mounted = workspace.run("check --cache cache");
    workspace.run("unmount mount").succeeded();
    for outcome in [mounted, workspace.run("check --cache cache")] {
        assert_eq!(outcome.status, Some(1), "{outcome:#?}");
        assert_holds(&outcome.stdout, &["1 damaged group,"]);
    }
}

#[test]
fn check_fails_if_one_of_its_files_is_missing() {
    let outcome = warmed("SAMPLE").run("check --cache cache --cache absent");
    assert_eq!(outcome.status, Some(1), "{outcome:#?}");
    assert_holds(&outcome.stderr, &["absent", "not every cache file"]);
}

#[test]
fn hostile_label_reaches_no_terminal() {
    let workspace = Workspace::new();
    Tree::new(&workspace.scratch, "A\x1b[2J\u{9b}\x07Z").sample(3);
    workspace.mount("A\x1b[2J\u{9b}\x07Z mount");
    workspace.run("warm mount").succeeded();
    let id = workspace.json("discs --cache cache")[0]["id"].as_str().unwrap().to_owned();
    let commands = [
        "status mount",
        "status mount --json",
        "discs --cache cache",
        "discs --cache cache --json",
    ];
    for words in
        commands.map(String::from).into_iter().chain([format!("forget {id} --cache cache")])
    {
        let text = workspace.run(&words).succeeded().stdout.replace('\n', "");
        assert!(text.contains("[2J") && !text.contains(char::is_control), "{words}: {text:?}");
    }
}

#[test]
fn eject_unmounts_a_covering_mount_and_the_disc_beneath() {
    let workspace = Workspace::new();
    let _disc = KernelMount::disc(&workspace.disc.erofs(), "erofs", &workspace.path("mount"));
    workspace.mount("mount");
    assert_same_tree(&workspace.path("mount"), &workspace.disc.root);
    assert_holds(&workspace.run("eject mount").succeeded().stderr, &["/dev/loop", "no tray"]);
    assert!(workspace.layers("mount").is_empty());
}

#[test]
fn eject_leaves_alone_what_is_not_a_disc_in_a_drive() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    let _memory = KernelMount::tmpfs(MIB, &workspace.scratch.directory("memory"));
    for source in ["disc.iso", "disc", "memory"] {
        workspace.mount(&format!("{source} mount"));
        workspace.run("eject mount").refused(1, &["opticache unmount"]);
        assert_eq!(workspace.layers("mount"), [OURS]);
        workspace.run("unmount mount").succeeded();
    }
    assert_eq!(workspace.layers("memory"), ["tmpfs"]);
}

#[test]
fn closed_output_is_no_crash() {
    let workspace = warmed("SAMPLE");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let outcome = Outcome::of(workspace.command("status mount --watch").stdout(writer));
    assert_eq!(outcome.succeeded().stderr, "");
}
