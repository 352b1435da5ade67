//! The shelf of a writable directory follows its changes, and shows nobody more than it did.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use crate::fixture::*;
use crate::support::tree::names;
use crate::support::*;

/// Makes a source by a script, and mounts and warms it.
fn warmed(scratch: &Scratch, script: &str) -> (PathBuf, Mounter, Mount) {
    let (source, mounter) = (scratch.directory("source"), Mounter::new(scratch));
    shell(&source, &format!("umask 022; chmod 755 .; {script}"));
    let mount = mounter.mount(&source);
    mount.warm();
    (source, mounter, mount)
}

fn read_as_nobody(path: &Path) -> Result<String, ErrorKind> {
    acting_as_nobody(|| fs::read_to_string(path)).map_err(|error| error.kind())
}

#[test]
fn renamed_folders_take_their_contents_along() {
    let scratch = Scratch::new();
    let (source, mounter, mount) = warmed(
        &scratch,
        "mkdir -p current next photos/deep
         echo old >current/file; echo new >next/file; seq 100000 >photos/deep/picture",
    );
    shell(&mount.point, "mv current previous; mv next current; mv photos album");
    mount.unmount();
    assert_same_tree(&only_folder(&mounter.shelf(&mounter.point)), &source);
}

#[test]
fn files_of_a_private_folder_do_not_show_in_a_public_one_that_takes_its_name() {
    let scratch = Scratch::new();
    let (_, mounter, mount) =
        warmed(&scratch, "mkdir -m 700 work; echo secret >work/pay; printf text >public");
    shell(&mount.point, "mv work old-work; mkdir -m 755 work");
    mount.unmount();

    let shelf = mounter.public_shelf(&mounter.point);
    let read = |path| read_as_nobody(&only_folder(&shelf).join(path));
    assert_eq!(read("public"), Ok("text".into()));
    assert_eq!(read("work/pay"), Err(ErrorKind::NotFound));
    assert_eq!(read("old-work/pay"), Err(ErrorKind::PermissionDenied));
    assert!(names(&only_folder(&shelf).join("work")).is_empty());
}

#[test]
fn root_made_private_is_private_on_the_shelf() {
    let scratch = Scratch::new();
    let (_, mounter, mount) = warmed(&scratch, "printf text >diary");
    shell(&mount.point, "chmod 700 .");
    mount.unmount();

    let shelf = mounter.public_shelf(&mounter.point);
    let diary = only_folder(&shelf).join("diary");
    assert_eq!(fs::read_to_string(&diary).unwrap(), "text");
    assert_eq!(read_as_nobody(&diary), Err(ErrorKind::PermissionDenied));
}

#[test]
fn running_shelf_follows_a_replaced_symlink() {
    let scratch = Scratch::new();
    let (source, mounter, mount) =
        warmed(&scratch, "for name in one two six; do printf $name >$name; done; ln -s one link");
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    let link = only_folder(&shelf).join("link");
    assert_eq!(fs::read_to_string(&link).unwrap(), "one");

    for (root, target) in [(&mount.point, "two"), (&source, "six")] {
        shell(root, &format!("ln -sfn {target} link"));
        wait_until(&format!("the link leads to {target}"), || {
            fs::read_to_string(&link).is_ok_and(|text| text == target)
        });
    }
}

#[test]
fn running_shelf_follows_a_chmod() {
    let scratch = Scratch::new();
    let (source, mounter, mount) = warmed(&scratch, "mkdir folder; printf text >folder/file");
    let shelf = mounter.public_shelf(&scratch.directory("shelf"));
    let file = only_folder(&shelf).join("folder/file");
    assert_eq!(read_as_nobody(&file), Ok("text".into()));

    for path in ["folder/file", "folder", "."] {
        for (closed_in, opened_in) in [(&mount.point, &source), (&source, &mount.point)] {
            shell(closed_in, &format!("chmod 700 {path}"));
            wait_until(&format!("{path} is refused after a chmod in {closed_in:?}"), || {
                read_as_nobody(&file) == Err(ErrorKind::PermissionDenied)
            });
            shell(opened_in, &format!("chmod 755 {path}"));
            // A chmod outside may make the cached data doubtful, but the file can be opened.
            wait_until(&format!("{path} is allowed after a chmod in {opened_in:?}"), || {
                read_as_nobody(&file) != Err(ErrorKind::PermissionDenied)
            });
        }
    }
}

#[test]
fn private_folder_above_the_source_keeps_others_off_its_shelf() {
    let scratch = Scratch::new();
    let (home, mounter) = (scratch.directory("home"), Mounter::new(&scratch));
    shell(&home, "umask 022; mkdir papers; printf text >papers/diary");
    let denied = Err(ErrorKind::PermissionDenied);
    for (change, expected) in [
        ("chmod 700 .", denied),
        ("chown 65534 .", Ok("text")),
        ("chown 0 .; chmod 711 .", Ok("text")),
    ] {
        shell(&home, change);
        let mount = mounter.mount(&home.join("papers"));
        mount.warm();
        mount.unmount();
        let shelf = mounter.public_shelf(&mounter.point);
        assert_eq!(
            read_as_nobody(&only_folder(&shelf).join("diary")),
            expected.map(String::from),
            "{change}"
        );
    }
}

#[test]
fn chmod_deep_in_a_folder_that_is_moved_outside_reaches_the_shelf_by_the_unmount() {
    for change in ["chmod 600 a/b/c/pay; mv a z", "mv a z; chmod 600 z/b/c/pay"] {
        let scratch = Scratch::new();
        let (source, mounter, mount) = warmed(&scratch, "mkdir -p a/b/c; printf text >a/b/c/pay");
        shell(&source, change);
        mount.unmount();
        let shelf = mounter.public_shelf(&mounter.point);
        let pay = only_folder(&shelf).join("z/b/c/pay");
        assert_eq!(read_as_nobody(&pay), Err(ErrorKind::PermissionDenied), "{change}");
    }
}

#[test]
fn folder_above_the_source_that_is_closed_during_the_mount_keeps_others_off_its_shelf() {
    for change in ["chmod 700 .", "chgrp 65534 .; chmod 705 .", "setfacl -m u:65534:- ."] {
        let scratch = Scratch::new();
        let (home, mounter) = (scratch.directory("home"), Mounter::new(&scratch));
        shell(&home, "umask 022; chmod 755 .; mkdir papers; printf text >papers/diary");
        let mount = mounter.mount(&home.join("papers"));
        mount.warm();
        shell(&home, change);
        mount.unmount();
        let shelf = mounter.public_shelf(&mounter.point);
        for folder in [home.join("papers"), only_folder(&shelf)] {
            let read = read_as_nobody(&folder.join("diary"));
            assert_eq!(read, Err(ErrorKind::PermissionDenied), "{change}");
        }
    }
}
