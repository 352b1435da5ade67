//! Bad input gets one line with the cause and the way out, and nothing is lost or left behind.

use std::fs;

use crate::outcome::assert_holds;
use crate::sandbox::Sandbox;
use crate::support::{KernelMount, MIB, contents};
use crate::workspace::{OURS, Workspace};

#[test]
fn wrong_source_or_mount_point_makes_no_cache() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    let cases: [(&str, &[&str]); 8] = [
        ("absent mount", &["source absent does not exist", "give a directory"]),
        ("absent", &["source absent does not exist"]),
        ("disc absent", &["mount point absent does not exist", "mkdir"]),
        ("disc.iso", &["cannot be covered", "give a mount point"]),
        ("mount disc.iso", &["not a directory", "source first"]),
        ("disc disc/data", &["inside the source", "outside"]),
        ("disc.iso .", &["would hide its own source", "another mount point"]),
        ("disc/readme.txt/x mount", &["cannot reach disc/readme.txt/x: Not a directory"]),
    ];
    for (words, expected) in cases {
        workspace.try_mount(words).refused(1, expected);
    }
    assert!(!workspace.path("cache").exists());
}

#[test]
fn file_that_is_no_disc_is_refused_and_leaves_no_mount() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    workspace.run("unmount mount").succeeded();
    workspace.try_mount("disc/film.bin mount").refused(1, &["--raw"]);
    assert!(workspace.layers("mount").is_empty());
}

#[test]
fn empty_directory_where_a_disc_was_expected_is_a_warning() {
    let workspace = Workspace::new();
    assert_holds(&workspace.mount("mount").stderr, &["warning", "mount is empty"]);
    assert_eq!(workspace.layers("mount"), [OURS]);
}

#[test]
fn second_mount_at_one_place_is_refused() {
    let workspace = Workspace::new();
    workspace.mount("disc");
    workspace.run("mount disc --cache other").refused(1, &["already mounted", "opticache unmount"]);
    assert_eq!(workspace.layers("disc"), [OURS]);
}

#[test]
fn cache_that_is_in_use_without_the_other_files_names_its_mount() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    let holder = workspace.path("mount").display().to_string();
    workspace.try_mount("disc --cache other").refused(1, &["in use", &holder, "--cache"]);
}

#[test]
fn file_that_is_not_our_cache_is_left_alone() {
    let workspace = Workspace::new();
    fs::write(workspace.path("cache"), contents(7, MIB)).unwrap();
    for words in ["mount disc mount --size 32M", "discs", "check", "forget A", "shelf mount"] {
        workspace.run(&format!("{words} --cache cache")).refused(1, &["not an opticache cache"]);
    }
    assert!(fs::read(workspace.path("cache")).unwrap() == contents(7, MIB));
}

#[test]
fn cache_from_a_newer_version_is_left_alone() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    workspace.run("unmount mount").succeeded();
    let mut cache = fs::read(workspace.path("cache")).unwrap();
    for header in [0, cache.len() - 4096] {
        cache[header + 16..][..4].copy_from_slice(&999_u32.to_le_bytes());
    }
    fs::write(workspace.path("cache"), &cache).unwrap();
    workspace.try_mount("disc mount").refused(1, &["newer opticache", "upgrade"]);
    assert!(fs::read(workspace.path("cache")).unwrap() == cache);
}

#[test]
fn cache_under_the_mount_point_is_refused_even_through_a_symlink() {
    let workspace = Workspace::new();
    std::os::unix::fs::symlink("disc/data", workspace.path("link")).unwrap();
    for cache in ["disc/cache", "link/cache"] {
        let outcome = workspace.run(&format!("mount disc --size 32M --cache {cache}"));
        outcome.refused(1, &["under the mount point", "--cache"]);
        assert!(!workspace.path(cache).exists());
    }
}

#[test]
fn cache_without_room_is_refused_and_removed() {
    let workspace = Workspace::new();
    let _small = KernelMount::tmpfs(8 * MIB, &workspace.scratch.directory("small"));
    let outcome = workspace.run("mount disc mount --cache small/cache --size 1G");
    outcome.refused(1, &["no room", "1.0 GiB", "--size"]);
    assert_eq!(fs::read_dir(workspace.path("small")).unwrap().count(), 0);
}

#[test]
fn missing_cache_is_not_made_by_commands_that_only_use_one() {
    let workspace = Workspace::new();
    for words in ["discs", "check", "forget A", "shelf mount"] {
        workspace.run(&format!("{words} --cache cache")).refused(1, &["no cache at", "--cache"]);
    }
    assert!(!workspace.path("cache").exists());
}

#[test]
fn missing_fuse_device_is_named_before_a_cache_is_made() {
    let outcome = Sandbox::new().run(
        "umount /dev/fuse && rm /dev/fuse
         status 1 opticache mount disc mount
         test ! -e /var/cache/opticache",
    );
    outcome.refused(0, &["/dev/fuse is missing", "modprobe fuse"]);
}

#[test]
fn ordinary_user_covering_a_disc_is_offered_sudo_or_a_mount_point() {
    let workspace = Workspace::new();
    let _disc = KernelMount::disc(&workspace.disc.erofs(), "erofs", &workspace.path("mount"));
    workspace
        .run_as_nobody("mount mount")
        .refused(1, &["only root", "sudo", "mount point of your own"]);
    workspace.run_as_nobody("mount mount disc").refused(1, &["sudo", "directory of your own"]);
}

#[test]
fn option_for_another_kind_of_source_is_wrong_usage() {
    let workspace = Workspace::new();
    workspace.disc.iso("SAMPLE");
    let cases = [
        ("disc mount --raw", "raw is for a drive or an image, not for a directory"),
        ("disc mount -o uid=5", "uid is for a drive or an image"),
        ("disc.iso mount --speed 4", "speed is for a drive, not for an image"),
        ("disc.iso mount -o immutable", "immutable is for a directory"),
        ("disc mount -o alow_other", "did you mean 'allow_other'?"),
        ("disc mount --ram 512", "add a unit, as in 512M"),
        ("disc mount -o ram=lots", "ram=lots: give a size such as"),
    ];
    for (words, expected) in cases {
        workspace.try_mount(words).refused(2, &[expected]);
    }
    workspace.run("shelf mount -o size=1G").refused(2, &["not for the shelf"]);
    assert!(!workspace.path("cache").exists());
}

#[test]
fn wrong_command_line_exits_with_two() {
    let workspace = Workspace::new();
    for words in ["mont", "mount", "warm", "mount disc --sise 1G", "status a b"] {
        let outcome = workspace.run(words);
        assert_eq!((outcome.status, outcome.stdout.as_str()), (Some(2), ""), "{words}");
    }
}

#[test]
fn path_outside_our_mounts_is_named() {
    let workspace = Workspace::new();
    for command in ["unmount", "eject", "status", "warm", "unpin"] {
        workspace.run(&format!("{command} disc")).refused(1, &["disc is not", "opticache mount"]);
        workspace.run(&format!("{command} absent")).refused(1, &["absent: No such file"]);
    }
}
