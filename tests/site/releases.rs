//! A cache file and a site as each release since 0.2 wrote them, with a medium of every kind.
//!
//! Before a release, `OPTICACHE_KEEP_FIXTURES=1 cargo test --test site this_version` keeps what it
//! writes, to be added to [`RELEASES`]. Never write a release's files again, nor change the media.

use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use crate::support::cd::{Cd, music, samples_of};
use crate::support::command::says;
use crate::support::releases::{pack, unpack};
use crate::support::site::Site;
use crate::support::*;

const RELEASES: [&str; 1] = ["0.2.0"];
const LABELS: [&str; 5] = ["ALBUM", "FILM", "GAME", "office", "pressed"];

fn cache_fixture(release: &str) -> PathBuf {
    format!("{}/tests/mount/fixtures/release-{release}.gz", env!("CARGO_MANIFEST_DIR")).into()
}

fn site_fixture(release: &str) -> PathBuf {
    format!("{}/tests/site/fixtures/release-{release}.tar.gz", env!("CARGO_MANIFEST_DIR")).into()
}

/// What is on the medium with this label.
fn files(scratch: &Scratch, label: &str) -> Tree {
    let (tree, seed) =
        (Tree::new(scratch, label), label.len() as u64 + u64::from(label.as_bytes()[0]));
    tree.file("first.dat", seed, 5000).file("folder/deep/note.txt", seed + 1000, 70);
    if label == "office" {
        tree.file("folder/unpinned", 1, 100);
        fs::hard_link(tree.join("first.dat"), tree.join("folder/second name")).unwrap();
        symlink("folder/deep/note.txt", tree.join("link")).unwrap();
        fs::set_permissions(tree.join("first.dat"), PermissionsExt::from_mode(0o755)).unwrap();
    }
    tree
}

/// One machine pins and publishes all the media.
fn write(scratch: &Scratch) -> (Mounter, Site<'_>) {
    let site = Site::in_directory(scratch, "1G");
    let machine = site.join(&site.outsider()).size("8M");
    let keep =
        |mount: &Mount| run(opticache().args(["warm", "--publish", "--pin"]).arg(&mount.point));
    let data_track = fs::read(files(scratch, "ALBUM").iso("ALBUM")).unwrap();
    let album = Cd::default().mode1(&data_track).audio(1, 9).line("TITLE \"Café\"").audio(2, 7);
    let pressed = files(scratch, "pressed").erofs();
    let pressed = KernelMount::disc(&pressed, "erofs", &scratch.directory("media/pressed"));
    for (source, flags) in [
        (album.write(scratch, "album"), &["-o", "tracks"][..]),
        (files(scratch, "FILM").udf("FILM"), &[]),
        (files(scratch, "GAME").iso("GAME"), &["-o", "norock"]),
        (pressed.point.clone(), &[]),
    ] {
        let mount = machine.flags(flags).mount(&source);
        keep(&mount);
        mount.unmount();
    }
    let office = machine.flags(&["--share", "office", "--trust", "1d"]);
    let office = office.mount(&files(scratch, "office").root);
    keep(&office);
    office.unpin("folder/unpinned");
    office.unmount();
    (machine, site)
}

fn assert_shelf(shelf: Mount) {
    let expected = Scratch::new();
    assert_eq!(tree::names(&shelf.point), LABELS);
    for label in ["FILM", "GAME", "pressed"] {
        assert_same_tree(&shelf.join(label), &files(&expected, label).root);
    }
    let album = files(&expected, "ALBUM");
    assert_same_tree(&shelf.join("ALBUM/folder"), &album.join("folder"));
    for (name, seed, frames) in [("track02.wav", 1, 9), ("track03.wav", 2, 7)] {
        assert_bytes(&samples_of(&shelf.join("ALBUM").join(name)), &music(seed, frames), name);
    }
    let office = files(&expected, "office");
    for path in ["first.dat", "link", "folder/deep", "folder/second name"] {
        assert_same_tree(&shelf.join("office").join(path), &office.join(path));
    }
    assert_eq!(tree::names(&shelf.join("office/folder")), tree::names(&office.join("folder")));
    assert_eq!(fs::metadata(shelf.join("office/first.dat")).unwrap().mode() & 0o555, 0o555);
    shelf.unmount();
}

/// All that is pinned outlasts a disc that is larger than the cache.
fn assert_cache(scratch: &Scratch, cache: &Path) {
    let mounter = Mounter::new(scratch).with_caches(&[cache]).without_size();
    says(&mut mounter.command("check"), 0, "no damage");
    assert_shelf(mounter.shelf(&scratch.directory("shelf")));
    for disc in mounter.discs() {
        assert!(disc["pinned_bytes"] != 0 && disc["missing_pinned_bytes"] == 0, "{disc}");
    }
    let flood = Tree::new(scratch, "flood");
    let mount = mounter.flags(&["--admit", "always"]).mount(&flood.file("all", 0, 24 * MIB).root);
    tree::assert_file(&mount.join("all"), 0, 24 * MIB);
    mount.unmount();
    run(mounter.command("forget").arg("flood"));
    assert_shelf(mounter.shelf(&scratch.directory("shelf")));
}

fn assert_site(site: &Site) {
    assert_eq!(site.labels(), LABELS);
    site.discs().iter().for_each(|disc| assert_ne!(disc["pinned_bytes"], 0, "{disc}"));
    says(&mut site.command("check"), 0, "no damage");
    assert_shelf(site.shelf());
}

#[test]
fn cache_file_of_each_release_is_whole_and_keeps_its_pins() {
    for release in RELEASES {
        let scratch = Scratch::new();
        unpack(&fs::read(cache_fixture(release)).unwrap(), &scratch.path("cache"));
        assert_cache(&scratch, &scratch.path("cache"));
    }
}

#[test]
fn site_of_each_release_is_whole_and_keeps_its_pins() {
    for release in RELEASES {
        let scratch = Scratch::new();
        run(Command::new("tar").arg("-xf").arg(site_fixture(release)).current_dir(scratch.root()));
        let (ticket, store) = (scratch.path("ticket"), scratch.path("store"));
        let text = fs::read_to_string(&ticket).unwrap();
        fs::write(&ticket, text.replace("STORE", store.to_str().unwrap())).unwrap();
        assert_site(&Site::of(&scratch, &ticket, &store));
    }
}

#[test]
fn this_version_writes_what_is_expected_of_the_releases() {
    let scratch = Scratch::new();
    let (machine, site) = write(&scratch);
    if env::var_os("OPTICACHE_KEEP_FIXTURES").is_some() {
        keep_as_fixtures(&scratch, &machine.caches[0], &site);
    }
    assert_site(&site);
    assert_cache(&scratch, &machine.caches[0]);
}

fn keep_as_fixtures(scratch: &Scratch, cache: &Path, site: &Site) {
    let (release, folder) = (env!("CARGO_PKG_VERSION"), scratch.directory("fixture"));
    pack(cache, &cache_fixture(release));
    run(Command::new("cp").arg("-r").arg(&site.store).arg(folder.join("store")));
    fs::copy(&site.ticket, folder.join("ticket")).unwrap();
    let text = fs::read_to_string(&site.ticket).unwrap();
    fs::write(folder.join("ticket"), text.replace(site.store.to_str().unwrap(), "STORE")).unwrap();
    let mut tar = Command::new("tar");
    run(tar.arg("-czf").arg(site_fixture(release)).args(["store", "ticket"]).current_dir(folder));
}
