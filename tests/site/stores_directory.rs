//! A directory as a store: shared between users, tampered with, unmounted, full or hung.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};
use std::path::Path;
use std::time::{Duration, SystemTime};

use nix::sys::stat::Mode;
use nix::unistd::mkfifo;
use opticache::site::bucket::{Fault, Put};

use crate::stores::{SHORT, Store, promptly, race_to_create, together};
use crate::support::{NOBODY, Scratch, Share, acting_as_nobody, shell, wait_until};

/// The simulated share has neither links nor a rename that refuses to replace.
fn on_share(scratch: &Scratch) -> (Share, Store) {
    let share = Share::new(scratch, &scratch.directory("server"));
    let store = Store::in_directory(&share.point).with_header();
    (share, store)
}

fn entries(root: &Path) -> Vec<String> {
    shell(root, "find . -mindepth 1 -printf '%P\\n' | sort").lines().map(Into::into).collect()
}

#[test]
fn missing_root_is_not_made() {
    let scratch = Scratch::new();
    let store = Store::in_directory(&scratch.path("none"));
    assert!(matches!(store.create("site", b"{}"), Err(Fault::Unreachable(_))));
    assert!(store.faults(SHORT * 100).iter().all(|fault| matches!(fault, Fault::Unreachable(_))));
    assert!(entries(scratch.root()).is_empty());
}

#[test]
fn bare_mount_point_is_not_written_to() {
    let scratch = Scratch::new();
    let store = Store::in_directory(scratch.root());
    assert_eq!(store.get("site"), Ok(None));
    assert!(matches!(store.put("data/a/one", b"1"), Err(Fault::Unreachable(_))));
    assert!(matches!(store.delete(&["data/a/one"]), Err(Fault::Unreachable(_))));
    assert!(entries(scratch.root()).is_empty());
}

#[test]
fn what_is_made_takes_the_owner_and_permissions_of_the_root() {
    let scratch = Scratch::new();
    let root = scratch.directory("store");
    chown(&root, Some(12), Some(34)).unwrap();
    fs::set_permissions(&root, Permissions::from_mode(0o2770)).unwrap();
    Store::in_directory(&root).with_header().put("data/a/one", b"1").unwrap();
    for (name, mode) in
        [("site", 0o660), ("data", 0o2770), ("data/a", 0o2770), ("data/a/one", 0o660)]
    {
        let status = fs::metadata(root.join(name)).unwrap();
        assert_eq!((status.uid(), status.gid(), status.mode() & 0o7777), (12, 34, mode), "{name}");
    }
}

#[test]
fn another_user_can_do_what_the_root_allows() {
    let scratch = Scratch::new();
    let (open, closed) = (scratch.directory("open"), scratch.directory("closed"));
    fs::set_permissions(&open, Permissions::from_mode(0o1777)).unwrap();
    for root in [&open, &closed] {
        Store::in_directory(root).with_header().put("data/a/one", b"1").unwrap();
    }
    // A store's threads take the user of the thread that starts them.
    acting_as_nobody(|| {
        let store = Store::in_directory(&open);
        assert_eq!(store.put("data/a/two", b"2"), Ok(true));
        assert_eq!(store.delete(&["data/a/one"]), Ok(()));
        let store = Store::in_directory(&closed);
        assert_eq!(store.get("data/a/one"), Ok(Some(b"1".into())));
        assert!(matches!(store.put("data/a/two", b"2"), Err(Fault::Refused(_))));
        assert!(matches!(store.delete(&["data/a/one"]), Err(Fault::Refused(_))));
    });
    assert_eq!(fs::metadata(open.join("data/a/two")).unwrap().uid(), NOBODY);
}

#[test]
fn only_regular_files_beneath_the_root_are_objects() {
    let scratch = Scratch::new();
    let (root, outside) = (scratch.directory("store"), scratch.directory("outside"));
    let store = Store::in_directory(&root).with_header();
    fs::write(outside.join("file"), "private").unwrap();
    symlink(outside.join("file"), root.join("link")).unwrap();
    symlink(&outside, root.join("away")).unwrap();
    mkfifo(&root.join("fifo"), Mode::S_IRWXU).unwrap();
    fs::create_dir(root.join("folder")).unwrap();
    for name in ["link", "away/file", "fifo", "fifo/one", "folder"] {
        assert_eq!(promptly(|| store.get(name)), Ok(None), "{name}");
    }
    assert_eq!(store.names(""), ["site"]);
    assert!(store.names("away/").is_empty() && store.folders("away/").is_empty());
    for name in ["away/file", "away/new/one", "fifo/one", "folder"] {
        assert!(matches!(store.create(name, b"1"), Err(Fault::Failed(_))), "{name}");
    }
    store.delete(&["away/file", "folder"]).unwrap();
    assert_eq!((store.create("link", b"1"), store.create("fifo", b"1")), (Ok(true), Ok(true)));
    assert_eq!(entries(&root), ["away", "fifo", "folder", "link", "site"]);
    assert_eq!(entries(&outside), ["file"]);
    assert_eq!(fs::read(outside.join("file")).unwrap(), b"private");
}

#[test]
fn abandoned_temporary_files_are_never_listed_and_go_with_a_later_write() {
    let scratch = Scratch::new();
    let store = Store::in_directory(scratch.root()).with_header();
    let long_ago = SystemTime::now() - Duration::from_secs(7 * 24 * 3600);
    File::create(scratch.directory("data/a").join(".unfinished-new")).unwrap();
    let old = File::create(scratch.directory("data/b").join(".unfinished-old")).unwrap();
    old.set_modified(long_ago).unwrap();
    File::open(scratch.directory("data/.unfinished-folder"))
        .unwrap()
        .set_modified(long_ago)
        .unwrap();
    let before = entries(scratch.root());
    assert_eq!(store.names(""), ["site"]);
    assert_eq!(store.folders("data/"), ["a", "b"]);
    assert_eq!(entries(scratch.root()), before);
    store.put("one", b"1").unwrap();
    assert_eq!(
        entries(scratch.root()),
        ["data", "data/a", "data/a/.unfinished-new", "one", "site"]
    );
}

#[test]
fn one_of_many_creators_wins_while_the_folders_are_being_made() {
    let scratch = Scratch::new();
    let store = Store::in_directory(scratch.root()).with_header();
    for round in 0..20 {
        race_to_create(&store, &format!("data/{round}/a/one"), 8);
    }
    assert!(!entries(scratch.root()).iter().any(|name| name.contains("unfinished")));
}

#[test]
fn emptied_folders_go_without_failing_a_put_or_a_listing() {
    let scratch = Scratch::new();
    let store = Store::in_directory(scratch.root()).with_header();
    together(4, |index| {
        let name = format!("data/a/b/{index}");
        for _ in 0..100 {
            assert_eq!(store.create(&name, b"1"), Ok(true));
            assert!(store.names("data/").contains(&name));
            store.delete(&[&name]).unwrap();
        }
    });
    assert_eq!(entries(scratch.root()), ["site"]);
}

#[test]
fn share_without_links_still_keeps_the_first_object() {
    let scratch = Scratch::new();
    let (share, store) = on_share(&scratch);
    assert_eq!(store.create("data/a/one", b"1"), Ok(true));
    assert_eq!(store.create("data/a/one", b"2"), Ok(false));
    assert_eq!(store.get("data/a/one"), Ok(Some(b"1".into())));
    assert_eq!(entries(&share.backing), ["data", "data/a", "data/a/one", "site"]);
}

#[test]
fn listing_reads_only_the_folders_of_its_prefix() {
    let scratch = Scratch::new();
    let (share, store) = on_share(&scratch);
    store.put("data/a/one", b"1").unwrap();
    store.put("data/b/one", b"1").unwrap();
    share.set(|conditions| conditions.unlistable = Some("b"));
    assert_eq!(store.names("data/a"), ["data/a/one"]);
    assert_eq!(store.folders("data/"), ["a", "b"]);
    assert!(store.list("data/").is_err());
    share.set(|conditions| conditions.unlistable = Some("data"));
    assert_eq!(store.names("data/b/"), ["data/b/one"]);
}

#[test]
fn full_or_failing_share_leaves_the_old_object_and_no_litter() {
    let scratch = Scratch::new();
    let (share, store) = on_share(&scratch);
    store.put("one", b"old").unwrap();
    for (write_error, sync_error) in [(Some(libc::ENOSPC), None), (None, Some(libc::EDQUOT))] {
        share.set(|it| (it.write_error, it.sync_error) = (write_error, sync_error));
        assert!(matches!(store.put("one", b"new"), Err(Fault::Full(_))));
    }
    share.set(|conditions| conditions.write_error = Some(libc::EROFS));
    assert!(matches!(store.put("one", b"new"), Err(Fault::Refused(_))));
    assert_eq!(store.get("one"), Ok(Some(b"old".into())));
    assert_eq!(entries(&share.backing), ["one", "site"]);
}

#[test]
fn hung_share_is_late_and_nothing_piles_up_for_its_return() {
    let scratch = Scratch::new();
    let (share, store) = on_share(&scratch);
    share.set(|conditions| conditions.hanging = true);
    assert!(promptly(|| store.faults(SHORT)).iter().all(|fault| *fault == Fault::Late));
    let put = |index: usize| store.bucket.put(&index.to_string(), b"1", Put::Replace, SHORT);
    assert_eq!(promptly(|| together(100, put)), vec![Err(Fault::Late); 100]);
    share.set(|conditions| conditions.hanging = false);
    assert_eq!(store.put("one", b"1"), Ok(true));
    assert_eq!(store.names(""), ["one", "site"]);
}

#[test]
fn put_that_was_given_up_does_not_undo_a_later_one() {
    let scratch = Scratch::new();
    let (share, store) = on_share(&scratch);
    share.set(|conditions| conditions.holding_syncs = true);
    assert_eq!(store.bucket.put("one", b"earlier", Put::Replace, SHORT * 3), Err(Fault::Late));
    Store::in_directory(&share.backing).put("one", b"later").unwrap();
    share.set(|conditions| conditions.holding_syncs = false);
    let is_tidy = || fs::read_dir(&share.backing).unwrap().count() == 2;
    wait_until("the temporary file is gone", is_tidy);
    assert_eq!(fs::read(share.backing.join("one")).unwrap(), b"later");
}
