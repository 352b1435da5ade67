//! Each medium is known for itself, whatever it shares with another.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::fixture::*;
use crate::support::tree::{assert_file, first_sector};
use crate::support::*;

for_both_kinds!(first_disc_is_still_cached_after_two_others);

fn first_disc_is_still_cached_after_two_others(kind: Kind) {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let discs = [1, 2, 3].map(|seed| {
        let tree = Tree::new(&scratch, &format!("disc{seed}"));
        (Disc::new(&scratch, tree.sample(seed).file(format!("only{seed}"), seed, KIB), kind), tree)
    });
    for (disc, tree) in &discs {
        disc.read_all(&mounter, tree);
    }
    for (disc, tree) in &discs {
        assert_at_most(disc.read_all(&mounter, tree), RECOGNITION_BYTES, "bytes on its return");
    }
    assert_eq!(mounter.discs().len(), 3);
}

/// Twins have the same label, names, sizes and times; only their file data differs. They take turns
/// in a loop device, which opticache reads itself unless `filesystem` names a kernel driver.
fn assert_twins_are_told_apart(master: fn(&Tree) -> PathBuf, filesystem: Option<&str>) {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let twins = [1, 2].map(|seed| {
        let tree = Tree::new(&scratch, &format!("twin{seed}"));
        // Whole blocks, so that no file data is packed in among the structure.
        tree.file("film", seed, 2 * MIB).file("data/level", seed + 10, 128 * KIB);
        (Drive::new(&scratch, &master(&tree), Pace::Instant), tree)
    });
    let visit = |drive: &Drive, action: &dyn Fn(&Path)| {
        let device = LoopDevice::new(drive.path());
        let beneath = filesystem.map(|kind| KernelMount::disc(drive.path(), kind, &mounter.point));
        drive.take_counts();
        let mount = mounter.mount(beneath.as_ref().map_or(&device.path, |beneath| &beneath.point));
        action(&mount.point);
        mount.unmount();
        drive.bytes()
    };
    // Little of the first is cached when the second arrives: the hardest case for sampling.
    visit(&twins[0].0, &|root| assert_file(&root.join("data/level"), 11, 128 * KIB));
    for (drive, tree) in twins.iter().rev() {
        visit(drive, &|root| assert_same_tree(root, &tree.root));
    }
    for (drive, tree) in twins.iter().rev() {
        let bytes = visit(drive, &|root| assert_same_tree(root, &tree.root));
        assert_at_most(bytes, MIB, "bytes on a twin's return");
    }
    assert_eq!(mounter.discs().len(), 2);
}

#[test]
fn iso_9660_twins_in_a_drive_are_told_apart() {
    assert_twins_are_told_apart(|tree| tree.iso("TWIN"), None);
}

#[test]
fn erofs_twins_are_told_apart() {
    assert_twins_are_told_apart(Tree::erofs, Some("erofs"));
}

#[test]
fn squashfs_twins_are_told_apart() {
    assert_twins_are_told_apart(Tree::squashfs, Some("squashfs"));
}

#[test]
fn twin_directories_in_turn_at_one_path_are_told_apart() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    for seed in [1, 2, 1] {
        let medium = KernelMount::tmpfs(16 * MIB, &scratch.directory("medium"));
        Tree::new(&scratch, "medium").sample(seed);
        let mount = mounter.mount(&medium.point);
        assert_same_tree(&mount.point, &medium.point);
        mount.unmount();
    }
}

#[test]
fn image_patched_in_one_sector_is_a_new_disc() {
    let scratch = Scratch::new();
    let image = Tree::new(&scratch, "disc").file("film", 1, 4 * MIB).iso("DISC");
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&image);
    assert_file(&mount.join("film"), 1, 4 * MIB);
    mount.unmount();

    let (file, offset) = (File::options().write(true).open(&image).unwrap(), 777 * SECTOR);
    let modified = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(b"patched", first_sector(&image, 1) * SECTOR + offset).unwrap();
    file.set_modified(modified).unwrap();

    let mut expected = contents(1, 4 * MIB);
    expected[offset as usize..][..7].copy_from_slice(b"patched");
    assert_bytes(&fs::read(mounter.mount(&image).join("film")).unwrap(), &expected, "film");
}
