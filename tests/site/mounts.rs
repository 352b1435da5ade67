//! Discs that one machine reads, and the others get from the site.

use std::fs;

use crate::machines::*;
use crate::support::cd::{Cd, music, samples_of};
use crate::support::site::Site;
use crate::support::tree::{assert_file, first_sector, names};
use crate::support::*;

fn disc_is_read_once(scratch: &Scratch, site: &Site) {
    let (tree, drive) = disc(scratch, "ONCE", 1);
    let first = site.machine().mount(drive.path());
    assert_same_tree(&first.point, &tree.root);
    first.finish_publishing();
    assert!(first.figure("site/upload_bytes") > 3 * MIB && first.figure("site/errors") == 0);
    first.unmount();

    drive.take_counts();
    let machine = site.machine();
    let second = machine.mount(drive.path());
    assert_same_tree(&second.point, &tree.root);
    assert_spared(&drive, &second);
    second.finish_publishing();
    assert_eq!(second.figure("site/uploads"), 0);
    second.unmount();

    let shelf = site.shelf();
    assert_same_tree(&shelf.join("ONCE"), &tree.root);
    shelf.unmount();
    // What came from the site is in the machine's own cache.
    assert_same_tree(&machine.shelf(&machine.point).join("ONCE"), &tree.root);
    assert_eq!(site.labels(), ["ONCE"]);
    run(&mut site.command("check"));
}

#[test]
fn disc_is_read_once_with_a_bucket() {
    let scratch = Scratch::new();
    disc_is_read_once(&scratch, &Site::on_s3(&scratch, "1G"));
}

#[test]
fn disc_is_read_once_with_a_directory() {
    let scratch = Scratch::new();
    disc_is_read_once(&scratch, &Site::in_directory(&scratch, "1G"));
}

#[test]
fn fragments_serve_without_the_rest_of_their_file() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let drive = Drive::new(&scratch, &tree.file("film", 1, 16 * MIB).iso("FILM"), Pace::Instant);
    let read_middle = |path: &std::path::Path| {
        let file = tree::open_without_read_ahead(path);
        tree::assert_range(&file, 1, 9 * MIB + 5, 100 * KIB);
    };
    let first = site.machine().mount(drive.path());
    read_middle(&first.join("film"));
    first.finish_publishing();
    first.unmount();

    let shelf = site.shelf();
    read_middle(&shelf.join("FILM/film"));
    let missing = fs::read(shelf.join("FILM/film")).unwrap_err();
    assert_eq!(missing.raw_os_error(), Some(libc::ENOMEDIUM));
    let second = site.machine().mount(drive.path());
    assert_file(&second.join("film"), 1, 16 * MIB);
    assert!(second.figure("site/hit_bytes") >= 100 * KIB);
    second.finish_publishing();
    wait_until("the shelf has the rest", || fs::read(shelf.join("FILM/film")).is_ok());
    assert_file(&shelf.join("FILM/film"), 1, 16 * MIB);
}

#[test]
fn two_machines_at_once_leave_one_whole_copy_that_never_changes() {
    let scratch = Scratch::new();
    let (site, (tree, drive)) = (Site::in_directory(&scratch, "1G"), disc(&scratch, "BOTH", 2));
    let mounts = [(); 2].map(|()| site.machine().mount(drive.path()));
    std::thread::scope(|scope| {
        mounts.iter().for_each(|mount| _ = scope.spawn(|| mount.publish("")))
    });
    mounts.into_iter().for_each(Mount::unmount);
    let contents = || Vec::from_iter(site.fragments().iter().map(|it| fs::read(it).unwrap()));
    let before = contents();
    assert!(before.concat().len() as u64 <= fs::metadata(drive.path()).unwrap().len() + 4 * KIB);

    let third = site.machine().mount(drive.path());
    assert!(third.publish("").contains("0 B uploaded"));
    assert_same_tree(&third.point, &tree.root);
    third.unmount();
    assert!(contents() == before, "a fragment has changed");
}

#[test]
fn disc_cached_before_there_was_a_site_is_published_from_the_cache() {
    let scratch = Scratch::new();
    let (site, (tree, drive)) = (Site::on_s3(&scratch, "1G"), disc(&scratch, "EARLIER", 3));
    let machine = site.outsider();
    let before = machine.mount(drive.path());
    before.warm();
    assert_eq!(before.status()["site"], serde_json::Value::Null);
    assert!(refusal(opticache().args(["warm", "--publish"]).arg(&before.point)).contains("--site"));
    before.unmount();
    site.join(&machine).mount(drive.path()).finish_publishing();
    assert_same_tree(&site.shelf().join("EARLIER"), &tree.root);
}

#[test]
fn disc_that_is_larger_than_the_cache_is_published_whole() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let image = tree.sample(4).file("large", 4, 40 * MIB).iso("LARGE");
    let mount = site.machine().size("16M").mount(&image);
    let output = opticache().args(["warm", "--publish"]).arg(&mount.point).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert!(String::from_utf8_lossy(&output.stderr).contains("publishing"), "{output:?}");
    // It has returned, so nothing is left to a daemon that dies now.
    drop(mount);
    assert_same_tree(&site.shelf().join("LARGE"), &tree.root);
}

#[test]
fn scratched_copy_gives_what_it_has_and_a_sound_one_fills_the_hole() {
    let scratch = Scratch::new();
    let (site, (tree, drive)) = (Site::on_s3(&scratch, "1G"), disc(&scratch, "WORN", 5));
    let bad = first_sector(&tree.root.with_extension("iso"), 5100) + 301;
    let first = site.machine().mount(drive.path());
    drive.scratch(bad..bad + 1);
    assert!(
        refusal(opticache().args(["warm", "--publish"]).arg(&first.point)).contains("film.bin")
    );
    first.unmount();
    let shelf = site.shelf();
    assert_same_tree(&shelf.join("WORN/data"), &tree.join("data"));
    assert!(fs::read(shelf.join("WORN/film.bin")).is_err());

    drive.heal();
    publish(&site.machine(), drive.path());
    let worn = site.machine().mount(drive.path());
    drive.scratch(bad..bad + 1);
    assert_same_tree(&worn.point, &tree.root);
}

#[test]
fn covered_disc_is_shared_by_its_files() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    std::os::unix::fs::symlink("readme.txt", tree.sample(6).join("link")).unwrap();
    let drive = Drive::new(&scratch, &tree.erofs(), Pace::Instant);
    let visit = |check: &dyn Fn(&Mount)| {
        let machine = site.machine();
        let beneath = KernelMount::disc(drive.path(), "erofs", &machine.point);
        let mount = machine.mount(&beneath.point);
        assert_same_tree(&mount.point, &tree.root);
        check(&mount);
        mount.unmount();
    };
    visit(&Mount::finish_publishing);
    visit(&|mount| assert!(mount.figure("site/hit_bytes") > 2 * MIB, "{}", mount.status()));
    let shelf = site.shelf();
    let [name] = names(&shelf.point).try_into().unwrap();
    assert_same_tree(&shelf.join(name), &tree.root);
}

#[test]
fn mixed_cd_plays_from_the_site_with_its_files_and_tracks() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let image = fs::read(tree.sample(7).iso("GAME")).unwrap();
    let cd = Cd::default().mode1(&image).audio_after_pause(1, 150, 600).audio(2, 700);
    let (sheet, drive) = cd.in_drive(&scratch, "game");
    let machine = || site.machine().flags(&["-o", "tracks"]);
    publish(&machine(), &sheet);
    let check = |root: &std::path::Path| {
        assert_same_tree(&root.join("data"), &tree.join("data"));
        assert_bytes(&samples_of(&root.join("track03.wav")), &music(2, 700), "the track");
    };
    check(&site.shelf().join("GAME"));
    check(&machine().mount(&sheet).point);
    assert!(site.discs()[0]["cddb_id"].is_string());
    drop(drive);
}

#[test]
fn shelf_shows_each_view_that_a_disc_was_published_under() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let image = fs::read(tree.file("game", 1, 100 * KIB).iso("GAME")).unwrap();
    let (sheet, _drive) = Cd::default().mode1(&image).audio(2, 700).in_drive(&scratch, "game");
    for flags in [&["--raw"][..], &[], &["-o", "tracks"], &[]] {
        publish(&site.machine().flags(flags), &sheet);
    }
    let shelf = site.shelf();
    assert_eq!(names(&shelf.point), ["GAME", "GAME#2", "GAME#3"]);
    assert_same_tree(&shelf.join("GAME"), &tree.root);
    assert_bytes(&samples_of(&shelf.join("GAME#2/track02.wav")), &music(2, 700), "the track");
    let raw = site.outsider().flags(&["--raw"]).mount(&sheet);
    assert_same_tree(&shelf.join("GAME#3"), &raw.point);
}

#[test]
fn publishing_again_mends_a_record_that_is_damaged_or_gone() {
    let scratch = Scratch::new();
    let (site, (_tree, drive)) = (Site::in_directory(&scratch, "1G"), disc(&scratch, "KEPT", 1));
    let mount = site.machine().mount(drive.path());
    run(opticache().args(["warm", "--publish", "--pin"]).arg(&mount.point));
    let record = site.store.join("catalog").join(site.discs()[0]["id"].as_str().unwrap());
    let harms: [&dyn Fn(); 2] = [&|| patch(&record, 0), &|| fs::remove_file(&record).unwrap()];
    for harm in harms {
        harm();
        assert!(refusal(&mut site.command("check")).contains("damaged or gone"));
        mount.publish("");
        assert_eq!(site.labels(), ["KEPT"]);
    }
}

#[test]
fn pin_that_a_new_cache_makes_takes_the_place_of_the_old_one() {
    let scratch = Scratch::new();
    let (site, (_tree, drive)) = (Site::in_directory(&scratch, "1G"), disc(&scratch, "KEPT", 1));
    let machine = site.machine();
    let pinned = || {
        let mount = machine.mount(drive.path());
        run(opticache().args(["warm", "--publish", "--pin"]).arg(&mount.point));
        mount
    };
    pinned().unmount();
    run(opticache().args(["forget", "KEPT", "--cache"]).arg(&machine.caches[0]));
    let mount = pinned();
    assert_ne!(site.discs()[0]["pinned_bytes"], 0);
    mount.unpin("");
    mount.unmount();
    assert_eq!(site.discs()[0]["pinned_bytes"], 0);
}

#[test]
fn pin_on_the_site_outlasts_an_interrupted_warm() {
    let scratch = Scratch::new();
    let (site, (_tree, drive)) = (Site::in_directory(&scratch, "1G"), disc(&scratch, "KEPT", 1));
    let mount = site.machine().flags(&["--no-warm"]).mount(drive.path());
    mount.finish_publishing();
    drive.set_pace(Pace::TimesLife(0.05));
    let mut warm =
        opticache().args(["warm", "--publish", "--pin"]).arg(&mount.point).spawn().unwrap();
    wait_until("some is pinned here", || mount.figure("disc/pinned_bytes") > 0);
    warm.kill().and_then(|()| warm.wait()).unwrap();
    drive.set_pace(Pace::Instant);
    mount.unmount();
    assert_ne!(site.discs()[0]["pinned_bytes"], 0);
}

#[test]
fn pin_that_the_cache_has_no_room_for_is_taken_back_from_the_site() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "disc"));
    let image = tree.file("film", 1, 9 * MIB).file("note", 2, KIB).iso("LARGE");
    let mount = site.machine().size("8M").mount(&image);
    mount.publish("note");
    // With no pin at all in the cache, the site's would go in any case.
    mount.pin("note");
    refusal(opticache().args(["warm", "--publish", "--pin"]).arg(mount.join("film")));
    assert_eq!(site.discs()[0]["pinned_bytes"], 0);
}

#[test]
fn reading_machines_publish_nothing() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let [(known, drive), (unknown, other_drive)] =
        [("KNOWN", 8), ("UNKNOWN", 9)].map(|(label, seed)| disc(&scratch, label, seed));
    publish(&site.machine(), drive.path());
    let state = || {
        Vec::from_iter(
            site.objects().into_iter().map(|it| (it.metadata().unwrap().modified().unwrap(), it)),
        )
    };
    let before = state();
    let read_only = site.narrowed(&["--read-only"]);
    for (machine, reason) in [
        (read_only.machine(), "read-only"),
        (site.machine().flags(&["--no-publish"]), "--no-publish"),
    ] {
        drive.take_counts();
        let mount = machine.mount(drive.path());
        assert_same_tree(&mount.point, &known.root);
        assert_spared(&drive, &mount);
        mount.unmount();
        let mount = machine.mount(other_drive.path());
        assert_same_tree(&mount.point, &unknown.root);
        assert!(
            refusal(opticache().args(["warm", "--publish"]).arg(&mount.point)).contains(reason)
        );
        mount.unmount();
    }
    let shelf = read_only.shelf();
    assert_same_tree(&shelf.join("KNOWN"), &known.root);
    shelf.unmount();
    assert_eq!(state(), before);
}

#[test]
fn ticket_for_one_disc_opens_that_disc_alone() {
    let scratch = Scratch::new();
    let site = Site::on_s3(&scratch, "1G");
    let [(lent, drive), (kept, other_drive)] =
        [("LENT", 10), ("KEPT", 11)].map(|(label, seed)| disc(&scratch, label, seed));
    [&drive, &other_drive].iter().for_each(|drive| publish(&site.machine(), drive.path()));
    let guest = site.narrowed(&["--disc", "LENT"]);
    let shelf = guest.shelf();
    assert_eq!(names(&shelf.point), ["LENT"]);
    assert_same_tree(&shelf.join("LENT"), &lent.root);

    drive.take_counts();
    let mount = guest.machine().mount(drive.path());
    assert_same_tree(&mount.point, &lent.root);
    assert_spared(&drive, &mount);
    let mount = guest.machine().mount(other_drive.path());
    assert_same_tree(&mount.point, &kept.root);
    assert_eq!(
        (mount.figure("site/hits"), mount.site_problem()),
        (0, "the ticket is for other media".into())
    );
}

#[test]
fn store_shows_no_name_label_or_content() {
    let scratch = Scratch::new();
    let (site, (tree, drive)) =
        (Site::in_directory(&scratch, "1G"), disc(&scratch, "TELLTALE", 12));
    publish(&site.machine(), drive.path());
    publish(&site.machine().flags(&["--share", "TELLTALE"]), &tree.root);
    let secrets =
        [b"TELLTALE".to_vec(), b"readme".to_vec(), b"film.bin".to_vec(), contents(12100, 16)];
    assert!(site.fragments().len() > 50);
    for path in site.objects() {
        let name = path.strip_prefix(&site.store).unwrap().as_os_str().as_encoded_bytes();
        let shown = [name, &fs::read(&path).unwrap()].concat();
        assert!(secrets.iter().all(|it| memchr::memmem::find(&shown, it).is_none()), "{path:?}");
    }
}

#[test]
fn full_site_drops_the_disc_longest_unused_and_never_a_pinned_one() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "11M");
    let discs = ["PINNED", "READ", "UNREAD", "NEW", "LAST"].map(|label| {
        disc(&scratch, label, label.len() as u64 * 7 + u64::from(label.as_bytes()[0]))
    });
    let pinner = site.machine().mount(discs[0].1.path());
    run(opticache().args(["warm", "--publish", "--pin"]).arg(&pinner.point));
    discs[1..3].iter().for_each(|(_, drive)| publish(&site.machine(), drive.path()));
    let shelf = site.shelf();
    assert_same_tree(&shelf.join("READ"), &discs[1].0.root);
    shelf.unmount();
    publish(&site.machine(), discs[3].1.path());
    assert_eq!(site.labels(), ["NEW", "PINNED", "READ"]);

    pinner.unpin("");
    pinner.unmount();
    publish(&site.machine(), discs[4].1.path());
    assert_eq!(site.labels(), ["LAST", "NEW", "READ"]);
    assert!(site.objects().iter().map(|it| it.metadata().unwrap().len()).sum::<u64>() <= 11 * MIB);

    let large = Tree::new(&scratch, "large").file("film", 1, 12 * MIB).iso("LARGE");
    let mount = site.machine().flags(&["--no-warm"]).mount(&large);
    assert!(
        refusal(opticache().args(["warm", "--publish"]).arg(&mount.point)).contains("do not fit")
    );
    assert!(["LAST", "NEW", "READ"].iter().all(|label| site.labels().contains(&label.to_string())));
}

#[test]
fn without_a_site_no_network_socket_is_opened() {
    let scratch = Scratch::new();
    let (site, (tree, drive)) = (Site::on_s3(&scratch, "1G"), disc(&scratch, "ALONE", 13));
    let network_sockets = |machine: &Mounter| {
        let mount = machine.mount(drive.path());
        assert_same_tree(&mount.point, &tree.root);
        mount.warm();
        let table = ["tcp", "tcp6", "udp", "udp6"]
            .map(|it| fs::read_to_string(format!("/proc/net/{it}")).unwrap_or_default())
            .concat();
        let descriptors = fs::read_dir(format!("/proc/{}/fd", mount.pid())).unwrap();
        let targets = descriptors.filter_map(|it| fs::read_link(it.ok()?.path()).ok());
        let inodes =
            targets.filter_map(|it| Some(it.to_str()?.strip_prefix("socket:[")?.replace(']', "")));
        inodes
            .filter(|inode| table.lines().any(|line| line.split_whitespace().nth(9) == Some(inode)))
            .count()
    };
    assert_eq!(network_sockets(&site.outsider()), 0);
    assert!(network_sockets(&site.machine()) > 0);
}
