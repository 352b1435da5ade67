//! Shares over real sshfs, which shows each machine the attributes of up to 20 seconds ago.

use std::fs;
use std::time::Duration;

use crate::machines::on_share;
use crate::support::command::holds_within;
use crate::support::site::Site;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::tree::{assert_file, names};
use crate::support::*;

fn client(scratch: &Scratch, tree: &Tree, name: &str) -> Sshfs {
    Sshfs::mount(&tree.root, &scratch.directory(name), Link::with_round_trip_ms(1), &[])
}

fn hand_to_server(tree: &Tree, date: &str) {
    shell(&tree.root, &format!("chown -R nobody .; find . -exec touch -d {date} {{}} +"));
}

#[test]
fn what_is_written_into_a_folder_that_another_machine_has_closed_is_never_published() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    hand_to_server(tree.file("closed/inner/old", 1, 10 * KIB), "2020-01-01");
    let share = client(&scratch, &tree, "share");
    let (mount, shelf) = (on_share(&site).mount(&share.point), site.shelf());
    shell(&mount.point, "ls -lR");
    mount.finish_publishing();

    shell(&tree.root, "chmod 700 closed");
    fs::write(mount.join("closed/inner/secret"), contents(2, 100 * KIB)).unwrap();
    shell(&mount.point, "cd closed/inner; cp secret backdated; touch -d 2020-01-01 backdated");
    assert_file(&mount.join("closed/inner/old"), 1, 10 * KIB);
    // Meanwhile another share loses its disk, which must take nothing from the site.
    let (other_site, lost) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "lost"));
    hand_to_server(lost.file("folder/file", 4, 10 * KIB), "2020-01-01");
    let other_share = client(&scratch, &lost, "other");
    let other_mount = on_share(&other_site).mount(&other_share.point);
    other_mount.publish("");
    shell(&lost.root, "rm -r folder");

    fs::write(mount.join("public"), contents(3, 20 * KIB)).unwrap();
    let is_settled = || {
        let sizes =
            Vec::from_iter(site.fragments().iter().flat_map(fs::metadata).map(|it| it.len()));
        let listed = fs::read_dir(shelf.join("office/closed/inner")).into_iter().flatten();
        assert!(listed.flatten().all(|it| it.file_name() == "old"));
        assert!(sizes.iter().all(|size| *size < 100 * KIB));
        sizes.len() == 1 && names(&shelf.join("office")) == ["public"]
    };
    assert!(holds_within(Duration::from_secs(90), is_settled));
    assert_file(&shelf.join("office/public"), 3, 20 * KIB);
    assert!(!holds_within(Duration::from_secs(3), || other_site.fragments().is_empty()));
    assert_file(&other_site.shelf().join("office/folder/file"), 4, 10 * KIB);
}

#[test]
fn machine_whose_client_is_behind_takes_nothing_newer_from_the_site() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    for (seed, path) in (1..).zip(["rewritten", "closed", "removed"]) {
        hand_to_server(tree.file(path, seed, 10 * KIB), "2020-01-01");
    }
    let [behind, ahead] = ["behind", "ahead"].map(|name| client(&scratch, &tree, name));
    let machine = on_share(&site).flags(&["--trust", "1h"]);
    let mount = machine.mount(&behind.point);
    mount.publish("");
    mount.unmount();

    hand_to_server(tree.file("rewritten", 4, 10 * KIB).file("new", 5, 10 * KIB), "2021-01-01");
    shell(&tree.root, "chmod 600 closed; rm removed");
    crate::machines::publish(&on_share(&site), &ahead.point);
    let mount = machine.mount(&behind.point);
    shell(&mount.point, "ls -l");
    mount.finish_publishing();
    mount.unmount();

    let shelf = site.shelf();
    assert_eq!(names(&shelf.join("office")), ["new", "rewritten"]);
    assert_file(&shelf.join("office/rewritten"), 4, 10 * KIB);
    assert_file(&shelf.join("office/new"), 5, 10 * KIB);
    assert_eq!(site.fragments().len(), 2);
}

#[test]
fn new_file_waits_only_as_long_as_its_client_remembers() {
    let scratch = Scratch::new();
    let machines =
        ["dir_cache=no", "dir_cache=no,attr_timeout=60", "dir_cache=yes"].map(|options| {
            let tree = Tree::new(&scratch, &format!("tree {options}"));
            shell(&tree.root, "chown nobody .");
            let link = Link::with_round_trip_ms(1);
            let share = Sshfs::mount(&tree.root, &scratch.directory(options), link, &[options]);
            let site = Site::in_directory(&scratch, "1G");
            (on_share(&site).mount(&share.point), share, site)
        });
    for (mount, ..) in machines.iter().rev() {
        fs::write(mount.join("new"), contents(1, 20 * KIB)).unwrap();
    }
    let is_published = |index: usize| !machines[index].2.fragments().is_empty();
    assert!(holds_within(Duration::from_secs(18), || is_published(0)));
    assert!(!holds_within(Duration::from_secs(1), || is_published(1) || is_published(2)));
}
