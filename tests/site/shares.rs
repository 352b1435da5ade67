//! Directories that machines know by the name of a share.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use crate::machines::*;
use crate::support::site::Site;
use crate::support::tree::{assert_file, names};
use crate::support::*;

/// With sshfs's clock, on which only a file's path, size and time tell its version.
fn distant(scratch: &Scratch, tree: &Tree) -> Share {
    let share = Share::new(scratch, &tree.root);
    share.set(|now| (now.coarse_clock, now.latency) = (true, Duration::from_millis(1)));
    share
}

#[test]
fn second_machine_gets_a_shares_files_from_the_site_wherever_it_has_mounted_that() {
    let (scratch, elsewhere) = (Scratch::new(), Scratch::new());
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let [here, there] = [&scratch, &elsewhere].map(|scratch| distant(scratch, tree.sample(1)));
    let first = on_share(&site).mount(&here.point);
    assert_same_tree(&first.point, &tree.root);
    first.finish_publishing();

    let second = on_share(&site).mount(&there.point);
    assert_same_tree(&second.point, &tree.root);
    let read_bytes = there.take_counts().read_bytes;
    assert!(
        read_bytes <= (second.figure("site/spot_checks") + 1) * 512 * KIB,
        "{read_bytes}: {}",
        second.status()
    );
    assert_same_tree(&site.shelf().join("office"), &tree.root);

    let other = site.machine().flags(&["--share", "another"]).mount(&there.point);
    let unnamed = site.machine().mount(&there.point);
    for mount in [&other, &unnamed] {
        assert_file(&mount.join("film.bin"), 1100, 2 * MIB + 77);
        assert_eq!(mount.figure("site/hits"), 0);
    }
    assert!(unnamed.site_problem().contains("--share") && unnamed.log().contains("--share"));
}

#[test]
fn written_file_is_published_once_settled_and_its_old_version_never_returns() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let share = distant(&scratch, tree.file("report", 1, 200 * KIB));
    let writer = on_share(&site).mount(&share.point);
    writer.publish("");
    let [old] = site.fragments().try_into().unwrap();
    let (replayed, shelf) = (fs::read(&old).unwrap(), site.shelf());
    assert_file(&shelf.join("office/report"), 1, 200 * KIB);

    fs::write(writer.join("report"), contents(2, 200 * KIB)).unwrap();
    wait_until("the shelf has the new version", || {
        fs::read(shelf.join("office/report")).is_ok_and(|it| it == contents(2, 200 * KIB))
    });
    writer.unmount();
    let [new] = site.fragments().try_into().unwrap();
    assert_ne!(new, old);
    let reader = on_share(&site).mount(&share.point);
    assert_file(&reader.join("report"), 2, 200 * KIB);
    assert_eq!(reader.figure("site/hit_bytes"), 200 * KIB);
    reader.unmount();

    fs::write(new, replayed).unwrap();
    let reader = on_share(&site).mount(&share.point);
    assert_file(&reader.join("report"), 2, 200 * KIB);
    assert!(reader.figure("site/hits") == 0 && reader.figure("site/damaged") > 0);
}

#[test]
fn file_that_takes_over_anothers_path_size_and_time_does_not_get_its_data() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    for (seed, path) in (1..).zip(["renamed", "next", "live/file", "staged/file", "rewritten"]) {
        tree.file(path, seed, 20 * KIB);
    }
    let share = distant(&scratch, &tree);
    publish(&on_share(&site), &share.point);
    let changer = on_share(&site).mount(&share.point);
    shell(&changer.point, "mv next renamed; mv live old; mv staged live");
    fs::write(changer.join("rewritten"), contents(6, 20 * KIB)).unwrap();
    File::open(changer.join("rewritten")).unwrap().set_modified(long_ago()).unwrap();
    assert_same_tree(&changer.point, &tree.root);
    changer.unmount();
    assert_same_tree(&on_share(&site).mount(&share.point).point, &tree.root);
}

#[test]
fn only_what_every_user_may_read_is_published() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let paths = ["open", "later/file", "own", "group", "denied", "closed/file", "unlisted/file"];
    (1..).zip(paths).for_each(|(seed, path)| _ = tree.file(path, seed, 10 * KIB));
    shell(
        &tree.root,
        "chmod 600 own; chmod 604 group; setfacl -m u:nobody:- denied; chmod 750 closed; chmod 711 unlisted",
    );
    let mount = on_share(&site).mount(&tree.root);
    assert_same_tree(&mount.point, &tree.root);
    mount.finish_publishing();
    assert!(mount.publish("").contains("but for 5 files that not every user may read"));
    assert!(
        refusal(opticache().args(["warm", "--publish"]).arg(mount.join("own")))
            .contains("not every user")
    );
    let shelf = site.shelf();
    assert_eq!(names(&shelf.join("office")), ["later", "open"]);
    assert_eq!(site.fragments().len(), 2);

    fs::set_permissions(mount.join("later"), Permissions::from_mode(0o700)).unwrap();
    wait_until("the folder has left the site", || {
        site.fragments().len() == 1 && names(&shelf.join("office")) == ["open"]
    });
    fs::set_permissions(&mount.point, Permissions::from_mode(0o750)).unwrap();
    wait_until("all has left the site", || site.fragments().is_empty());
    wait_until("the shelf shows nothing of it", || fs::read(shelf.join("office/open")).is_err());
}

#[test]
fn bare_mount_point_takes_nothing_from_the_site() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::on_s3(&scratch, "1G"), Tree::new(&scratch, "tree"));
    publish(&on_share(&site), &tree.sample(2).root);
    let bare = on_share(&site).mount(&scratch.directory("unmounted"));
    bare.finish_publishing();
    assert_same_tree(&site.shelf().join("office"), &tree.root);
    let before = site.discs().remove(0);
    fs::write(bare.join("astray"), "words").unwrap();
    bare.publish("");
    let after = site.discs().into_iter().find(|it| it["id"] == before["id"]).unwrap();
    assert_eq!(after["cached_bytes"], before["cached_bytes"]);
}

#[test]
fn share_that_is_emptied_through_a_mount_is_emptied_on_the_site() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let mount = on_share(&site).mount(&tree.file("file", 1, KIB).file("in/folder", 2, KIB).root);
    mount.publish("");
    shell(&mount.point, "rm -r ./*");
    mount.unmount();
    assert!(site.fragments().is_empty() && names(&site.shelf().join("office")).is_empty());
}

#[test]
fn file_is_published_under_each_of_its_names_and_strays_are_cleared() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    shell(&tree.file("one", 1, 10 * KIB).root, "mkdir in; ln one in/other");
    let mount = on_share(&site).mount(&tree.root);
    mount.publish("");
    let fragments = site.fragments();
    assert_eq!(fragments.len(), 2);
    let medium = fragments[0].ancestors().nth(2).unwrap();
    fs::create_dir_all(medium.join("00")).unwrap();
    fs::copy(&fragments[0], medium.join(format!("00/{}.00000000", "0".repeat(32)))).unwrap();
    mount.publish("");
    assert_eq!(site.fragments(), fragments);
    assert_same_tree(&site.shelf().join("office"), &tree.root);
}

#[test]
fn spot_check_drops_an_outdated_file_that_the_site_gave_and_no_longer_has() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let share = distant(&scratch, tree.file("file", 1, 200 * KIB));
    publish(&on_share(&site), &share.point);
    patch(&tree.join("file"), 100 * KIB);
    let reader = on_share(&site).mount(&share.point);
    assert_file(&reader.join("file"), 1, 200 * KIB);
    site.fragments().iter().for_each(|fragment| fs::remove_file(fragment).unwrap());
    wait_until("the share's bytes are served", || {
        fs::read(reader.join("file")).unwrap() == fs::read(tree.join("file")).unwrap()
    });
    assert_eq!(reader.site_problem(), "");
}

#[test]
fn share_is_not_withdrawn_for_a_fragment_that_is_deleted_while_a_spot_check_compares_it() {
    let scratch = Scratch::new();
    let (site, tree) = (Site::in_directory(&scratch, "1G"), Tree::new(&scratch, "tree"));
    let share = distant(&scratch, tree.file("file", 1, 200 * KIB));
    publish(&on_share(&site), &share.point);
    // As after another mount's `mv`, which deletes the old fragment a moment later.
    patch(&tree.join("file"), 100 * KIB);
    share.set(|now| now.holding_reads = true);
    let reader = on_share(&site).mount(&share.point);
    assert_file(&reader.join("file"), 1, 200 * KIB);

    // Only a spot check reads the share, and it has the site's fragment by then.
    share.wait_until_stuck();
    site.fragments().iter().for_each(|fragment| fs::remove_file(fragment).unwrap());
    share.set(|now| now.holding_reads = false);
    wait_until("the check is over", || {
        !reader.site_problem().is_empty()
            || fs::read(reader.join("file")).unwrap() == fs::read(tree.join("file")).unwrap()
    });
    assert_eq!(reader.site_problem(), "");
}
