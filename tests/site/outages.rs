//! A site that fails in every way, under mounts that must not notice.

use std::fs;
use std::time::Duration;

use crate::machines::*;
use crate::support::relay::{Condition, Relay};
use crate::support::s3::S3;
use crate::support::site::Site;
use crate::support::tree::{assert_file, names};
use crate::support::*;

fn relayed(scratch: &Scratch) -> (Site<'_>, Relay) {
    let relay = Relay::new(S3::shared().endpoint());
    (Site::by_way_of(scratch, (S3::shared(), relay.endpoint()), "1G"), relay)
}

#[test]
fn failing_site_is_left_alone_until_it_is_back() {
    let scratch = Scratch::new();
    let (site, relay) = relayed(&scratch);
    let (tree, drive) = disc(&scratch, "DISC", 1);
    publish(&site.machine(), drive.path());
    let slow = Condition::Delayed(Duration::from_secs(3));
    let statuses = [403, 503].map(Condition::Status);
    for condition in [
        Condition::Refusing,
        Condition::Hanging,
        slow,
        Condition::Rubbish,
        Condition::CuttingBodies,
    ]
    .into_iter()
    .chain(statuses)
    {
        let mount = site.machine().mount(drive.path());
        relay.set(condition);
        assert_same_tree(&mount.join("data"), &tree.join("data"));
        wait_until("the site counts as down", || mount.status()["site"]["is_reachable"] == false);
        assert!(mount.figure("site/errors") > 0 && !mount.site_problem().is_empty());
        relay.take_counts();
        assert_file(&mount.join("film.bin"), 1100, 2 * MIB + 77);
        // Only the look whether it is back, and that one's repeats.
        assert!(relay.counts().requests() <= 6, "{:?}", relay.counts());
        assert!(!mount.log().contains(&S3::shared().environment()[1].1));
        relay.set(Condition::Healthy);
        wait_until("the site is back", || mount.site_problem().is_empty());
        mount.unmount();
    }
}

#[test]
fn site_that_is_down_from_the_start_gets_the_disc_later() {
    let scratch = Scratch::new();
    let (site, relay) = relayed(&scratch);
    let (tree, drive) = disc(&scratch, "LATE", 2);
    relay.set(Condition::Hanging);
    let machine = site.machine();
    let mount = machine.mount(drive.path());
    assert_same_tree(&mount.point, &tree.root);
    mount.unmount();

    relay.set(Condition::Refusing);
    let mount = machine.mount(drive.path());
    assert!(
        refusal(opticache().args(["warm", "--publish"]).arg(&mount.point))
            .contains("cannot be reached")
    );
    relay.set(Condition::Healthy);
    wait_until("the site is back", || mount.site_problem().is_empty());
    mount.finish_publishing();
    assert_same_tree(&site.shelf().join("LATE"), &tree.root);
}

#[test]
fn store_that_refuses_uploads_still_serves() {
    let scratch = Scratch::new();
    let site = Site::on_s3(&scratch, "1G");
    let [(known, drive), (unknown, other_drive)] =
        [("KNOWN", 3), ("UNKNOWN", 4)].map(|(label, seed)| disc(&scratch, label, seed));
    publish(&site.machine(), drive.path());
    let ticket = scratch.path("misled");
    let mut narrow = opticache();
    narrow.args(["site", "ticket", "--credentials-from-env"]).arg(&site.ticket).arg(&ticket);
    run(narrow.envs(S3::shared().read_only_environment()));
    let machine = site.outsider().flags(&["--site".as_ref(), ticket.as_os_str()]);

    let mount = machine.mount(other_drive.path());
    assert_same_tree(&mount.point, &unknown.root);
    wait_until("the refusal shows", || mount.site_problem().contains("refuses"));
    assert!(refusal(opticache().args(["warm", "--publish"]).arg(&mount.point)).contains("refuses"));
    mount.unmount();
    drive.take_counts();
    let mount = machine.mount(drive.path());
    assert_same_tree(&mount.point, &known.root);
    assert_spared(&drive, &mount);
    assert_eq!(site.labels(), ["KNOWN"]);
}

#[test]
fn full_site_fails_no_read() {
    let scratch = Scratch::new();
    let (site, (tree, drive)) = (Site::in_directory(&scratch, "1M"), disc(&scratch, "LARGE", 5));
    let mount = site.machine().mount(drive.path());
    assert_same_tree(&mount.point, &tree.root);
    wait_until("it shows as full", || mount.site_problem().contains("full"));
    mount.unmount();
    assert!(site.objects().iter().map(|it| it.metadata().unwrap().len()).sum::<u64>() <= MIB);
}

#[test]
fn directory_on_a_share_that_hangs_holds_up_no_read_and_no_unmount() {
    let scratch = Scratch::new();
    let nas = Share::new(&scratch, &scratch.directory("nas"));
    let site = Site::create(&scratch, nas.point.join("site"), "1G", |_| {});
    let (tree, drive) = disc(&scratch, "DISC", 6);
    publish(&site.machine(), drive.path());
    let mount = site.machine().mount(drive.path());
    nas.set(|now| now.hanging = true);
    assert_same_tree(&mount.point, &tree.root);
    assert!(mount.site_problem().contains("in time"), "{}", mount.status());
    run(opticache().arg("unmount").arg(&mount.point));
    nas.set(|now| now.hanging = false);
}

#[test]
fn site_is_not_asked_where_the_medium_is_faster() {
    let scratch = Scratch::new();
    let (site, relay) = relayed(&scratch);
    let image = Tree::new(&scratch, "tree").file("film", 7, 16 * MIB).iso("LOCAL");
    publish(&site.machine(), &image);
    relay.set(Condition::Delayed(Duration::from_millis(300)));
    let mount = site.machine().mount(&image);
    wait_until("the image is hashed", || mount.status()["site"]["id"].is_string());
    assert_file(&mount.join("film"), 7, 16 * MIB);
    // A busy machine may make the disk seem slow enough for one try.
    assert!(mount.figure("site/hit_bytes") <= 6 * MIB, "{}", mount.status());
}

#[test]
fn shelf_plays_what_it_has_cached_while_the_site_is_down() {
    let scratch = Scratch::new();
    let (site, relay) = relayed(&scratch);
    let (tree, drive) = disc(&scratch, "DISC", 8);
    publish(&site.machine(), drive.path());
    publish(&site.machine().flags(&["--share", "office"]), &tree.root);
    let machine = site.outsider();
    let read_some = |shelf: &Mount| {
        assert_eq!(names(&shelf.point), ["DISC", "office"]);
        ["DISC", "office"]
            .iter()
            .for_each(|it| assert_same_tree(&shelf.join(it).join("data"), &tree.join("data")));
    };
    let shelf = site.shelf_on(&machine);
    read_some(&shelf);
    shelf.unmount();

    relay.set(Condition::Refusing);
    let shelf = site.shelf_on(&machine);
    read_some(&shelf);
    assert_eq!(
        fs::read(shelf.join("DISC/film.bin")).unwrap_err().raw_os_error(),
        Some(libc::ENOMEDIUM)
    );
    assert!(shelf.site_problem().contains("cannot be reached"));
    relay.set(Condition::Healthy);
    wait_until("the rest can be read", || {
        ["DISC", "office"].iter().all(|it| fs::read(shelf.join(it).join("film.bin")).is_ok())
    });
    assert_same_tree(&shelf.join("DISC"), &tree.root);
}
