//! Which media are one to a site, and what happens when two have passed for one.

use std::fs;

use crate::machines::*;
use crate::support::site::Site;
use crate::support::tree::{drop_pages, first_sector, names};
use crate::support::*;

fn id_on_site(mount: &Mount) -> String {
    let id = || mount.status()["site"]["id"].as_str().map(str::to_owned);
    wait_until("the medium is identified", || id().is_some());
    id().unwrap()
}

#[test]
fn copies_of_an_image_are_one_medium_and_a_patched_one_is_another() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let image = tree.sample(1).iso("GAME");
    let (copy, patched) = (scratch.path("copy.iso"), copy_of(&image, "patched.iso"));
    fs::copy(&image, &copy).unwrap();
    patch(&patched, first_sector(&image, 1101) * SECTOR + 9);
    let device = LoopDevice::new(&copy);
    let mounts = [&image, &copy, &device.path, &patched].map(|it| site.machine().mount(it));
    mounts.iter().for_each(|mount| _ = mount.publish(""));
    let [original, copied, looped, other] = mounts.each_ref().map(id_on_site);
    assert!(original == copied && original == looped && original != other);

    let shelf = site.shelf();
    assert_eq!(names(&shelf.point).len(), 2);
    assert_same_tree(&shelf.join(format!("GAME-{}", &original[..8])), &tree.root);
    let [mounted, shelved] = [mounts[3].point.clone(), shelf.join(format!("GAME-{}", &other[..8]))];
    assert_same_tree(&shelved, &mounted);
    assert_eq!(fs::read(shelved.join("readme.txt")).unwrap()[9], !contents(1101, 10)[9]);
}

#[test]
fn patched_image_on_a_share_never_gets_its_originals_bytes() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let (server, image) = (scratch.directory("server"), tree.sample(2).iso("GAME"));
    let original = copy_of(&image, "server/game.iso");
    fs::create_dir(server.join("patched")).unwrap();
    patch(&copy_of(&original, "patched/game.iso"), first_sector(&image, 2101) * SECTOR);
    // As on sshfs, nothing but its place tells the copy from the original.
    let share = Share::new(&scratch, &server);
    share.set(|now| now.coarse_clock = true);
    publish(&site.machine(), &share.point.join("game.iso"));
    let mount = site.machine().mount(&share.point.join("patched/game.iso"));
    assert_eq!(fs::read(mount.join("readme.txt")).unwrap()[0], !contents(2101, 1)[0]);
    assert_eq!(mount.figure("site/hits"), 0);
}

#[test]
fn image_that_is_patched_under_a_loop_device_is_not_published_from_the_old_cache() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let (image, machine) = (tree.sample(3).iso("GAME"), site.machine());
    publish(&machine, &LoopDevice::new(&image).path);
    patch(&image, (first_sector(&image, 3100) + 333) * SECTOR);
    let device = LoopDevice::new(&image);
    let mount = machine.mount(&device.path);
    mount.publish("");
    let shelf = site.shelf();
    let film = fs::read(shelf.join(format!("GAME-{}/film.bin", &id_on_site(&mount)[..8]))).unwrap();
    assert_eq!(film[333 * SECTOR as usize], !contents_at(3100, 333 * SECTOR, 1)[0]);
}

#[test]
fn twin_with_other_contents_is_another_medium() {
    let scratch = Scratch::new();
    let (site, (first, drive)) = (Site::on_s3(&scratch, "1G"), disc(&scratch, "TWIN", 4));
    publish(&site.machine(), drive.path());
    // The drive goes on showing the same size and times.
    let twin = Tree::new(&scratch, "twin");
    fs::write(first.root.with_extension("iso"), fs::read(twin.sample(5).iso("TWIN")).unwrap())
        .unwrap();
    let mount = site.machine().mount(drive.path());
    assert_same_tree(&mount.point, &twin.root);
    assert_eq!(mount.figure("site/hits"), 0);
}

#[test]
fn mismatch_withdraws_the_medium_everywhere_until_it_is_forgotten() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let image = tree.file("film", 6, 400 * KIB).iso("TWIN");
    let (drive, offset) =
        (Drive::new(&scratch, &image, Pace::Instant), (first_sector(&image, 6) + 150) * SECTOR);
    // A twin that differs where nobody looks at first.
    patch(&image, offset);
    publish(&site.machine(), drive.path());
    patch(&image, offset);
    let (driveless, right) = (site.outsider(), contents(6, 400 * KIB));
    let shelf = site.shelf_on(&driveless);
    assert_ne!(fs::read(shelf.join("TWIN/film")).unwrap(), right);
    let pinner = site.machine().flags(&["--no-publish"]);
    let pinned = pinner.mount(drive.path());
    pinned.pin("");
    drop(pinned);

    let holder = site.machine().mount(drive.path());
    fs::read(holder.join("film")).unwrap();
    wait_until("the spot check objects", || holder.site_problem().contains("withdrawn"));
    wait_until("the holder has its own bytes", || {
        fs::read(holder.join("film")).is_ok_and(|it| it == right)
    });
    wait_until("the shelf drops it", || {
        names(&shelf.point).is_empty() && driveless.discs().is_empty()
    });
    assert!(
        refusal(opticache().args(["warm", "--publish"]).arg(&holder.point)).contains("withdrawn")
    );
    let newcomer = site.machine().mount(drive.path());
    assert_same_tree(&newcomer.point, &tree.root);
    assert_eq!(newcomer.figure("site/hits"), 0);

    run(site.command("forget").arg("TWIN"));
    holder.publish("");
    wait_until("the shelf has it again", || fs::read(shelf.join("TWIN/film")).is_ok());
    assert_same_tree(&shelf.join("TWIN"), &tree.root);
    // It was away all that time.
    let returned = pinner.mount(drive.path());
    wait_until("the pinned copy is mended", || {
        fs::File::open(returned.join("film")).iter().for_each(drop_pages);
        fs::read(returned.join("film")).is_ok_and(|it| it == right)
    });
    wait_until("it is pinned again", || returned.figure("disc/missing_pinned_bytes") == 0);
}

#[test]
fn damaged_cut_swapped_and_foreign_fragments_are_misses() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let (tree, drive) = disc(&scratch, "HARMED", 7);
    publish(&site.machine(), drive.path());
    let own = site.fragments();
    publish(&site.machine(), disc(&scratch, "OTHER", 8).1.path());
    let foreign = Vec::from_iter(site.fragments().into_iter().filter(|it| !own.contains(it)));
    patch(&own[2], 1000);
    fs::File::options().write(true).open(&own[3]).unwrap().set_len(100 * KIB).unwrap();
    let [fourth, fifth] = [4, 5].map(|index| fs::read(&own[index]).unwrap());
    fs::write(&own[4], fifth).unwrap();
    fs::write(&own[5], &fourth).unwrap();
    fs::copy(&foreign[6], &own[6]).unwrap();
    fs::write(&own[7], [fs::read(&own[7]).unwrap(), vec![0]].concat()).unwrap();
    fs::write(&own[8], b"").unwrap();
    let shelf = site.shelf();
    assert!(fs::read(shelf.join("HARMED/film.bin")).is_err());

    let mount = site.machine().mount(drive.path());
    assert_same_tree(&mount.point, &tree.root);
    assert!(
        mount.figure("site/damaged") >= 7 && mount.figure("site/hits") > 0,
        "{}",
        mount.status()
    );
    mount.finish_publishing();
    run(&mut site.command("check"));
    assert_same_tree(&site.shelf().join("HARMED"), &tree.root);
}
