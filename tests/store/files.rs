//! Real files: creating, refusing, locking, resizing, and losing them while in use.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt, chown, lchown, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::Duration;

use crate::objects::{CHUNK, Map, Object, check, disc, span};
use crate::support::{KernelMount, MIB, NOBODY, Scratch, contents, run, wait_until};
use opticache::store::{Class, Notice, OpenError, Store, StoreOptions};
use opticache::units::Span;

fn sized(size_bytes: Option<u64>) -> StoreOptions {
    StoreOptions { size_bytes, holder: "/media/cdrom".into(), ..StoreOptions::default() }
}

fn open(path: &Path, size_bytes: Option<u64>) -> Result<(Store, Vec<Notice>), OpenError> {
    Store::open(&[path.into()], &sized(size_bytes))
}

fn store(path: &Path, size_bytes: u64) -> Store {
    open(path, Some(size_bytes)).unwrap().0
}

fn refusal(path: &Path) -> OpenError {
    open(path, Some(4 * MIB)).err().unwrap()
}

fn edit(path: &Path) -> File {
    File::options().write(true).open(path).unwrap()
}

fn names(directory: &Path) -> Vec<PathBuf> {
    fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()).collect()
}

#[test]
fn new_cache_is_private_allocated_whole_and_never_grows() {
    let scratch = Scratch::new();
    let (path, size_bytes) = (scratch.path("made/for/cache"), 5_000_001);
    let (store, notices) = open(&path, Some(size_bytes)).unwrap();
    assert_eq!(notices, [Notice::Created { path: path.clone(), size_bytes }]);
    let metadata = path.metadata().unwrap();
    assert_eq!(
        (metadata.mode() & 0o777, scratch.path("made").metadata().unwrap().mode() & 0o777),
        (0o600, 0o700)
    );
    assert!(metadata.blocks() * 512 >= size_bytes);
    let last = (0..5).map(|seed| Object::new(seed, 1000).store(&store)).last().unwrap();
    drop(store);
    let (store, notices) = open(&path, None).unwrap();
    last.assert_whole(&store);
    assert_eq!((notices, path.metadata().unwrap().len()), (vec![], size_bytes));
}

#[test]
fn default_size_is_a_tenth_of_the_free_space() {
    let scratch = Scratch::new();
    let _disk = KernelMount::tmpfs(100 * MIB, &scratch.directory("disk"));
    let (store, _) = open(&scratch.path("disk/cache"), None).unwrap();
    assert_eq!(store.stats().file_bytes, 10 * MIB);
    Object::new(1, 300).store(&store).assert_whole(&store);
}

#[test]
fn cache_that_does_not_fit_leaves_no_file() {
    let scratch = Scratch::new();
    let _disk = KernelMount::tmpfs(3 * MIB, &scratch.directory("disk"));
    assert!(matches!(refusal(&scratch.path("disk/cache")), OpenError::NoRoom { .. }));
    assert!(matches!(
        open(&scratch.path("disk/cache"), Some(4 * MIB - 1)),
        Err(OpenError::TooSmall { .. })
    ));
    assert!(names(&scratch.path("disk")).is_empty());
}

#[test]
fn file_that_is_not_ours_is_never_written() {
    let scratch = Scratch::new();
    let path = scratch.path("file");
    drop(store(&path, 4 * MIB));
    let archive = [contents(1, 4096), fs::read(&path).unwrap()].concat();
    for bytes in [b"x".to_vec(), contents(1, 5 * MIB), vec![0; 5 << 20], archive] {
        fs::write(&path, &bytes).unwrap();
        assert!(matches!(refusal(&path), OpenError::NotOurs { .. }));
        assert!(fs::read(&path).unwrap() == bytes);
    }
    nix::unistd::mkfifo(&scratch.path("fifo"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    assert!(matches!(refusal(&scratch.path("fifo")), OpenError::NotOurs { .. }));
    assert!(matches!(
        Store::open_read_only(&[scratch.path("fifo")]),
        Err(OpenError::NotOurs { .. })
    ));
}

#[test]
fn newer_version_is_left_alone() {
    let scratch = Scratch::new();
    let path = scratch.path("cache");
    drop(store(&path, 4 * MIB));
    (0..2).for_each(|copy| edit(&path).write_all_at(&[2], Map(4 * MIB).header(copy) + 16).unwrap());
    let before = fs::read(&path).unwrap();
    assert!(matches!(refusal(&path), OpenError::Newer { version: 2, .. }));
    assert!(fs::read(&path).unwrap() == before);
}

#[test]
fn nothing_is_created_through_a_planted_link() {
    let scratch = Scratch::new();
    let target = scratch.directory("target");
    fs::write(scratch.path("empty"), "").unwrap();
    symlink(target.join("cache"), scratch.path("dangling")).unwrap();
    symlink("empty", scratch.path("to-empty")).unwrap();
    symlink("loop", scratch.path("loop")).unwrap();
    symlink(&target, scratch.path("planted")).unwrap();
    lchown(scratch.path("planted"), Some(NOBODY), None).unwrap();
    for name in ["dangling", "to-empty", "loop", "planted/cache"] {
        assert!(matches!(refusal(&scratch.path(name)), OpenError::Symlink { .. }), "{name}");
    }
    assert!(names(&target).is_empty() && scratch.path("empty").metadata().unwrap().len() == 0);
}

#[test]
fn own_links_are_followed_and_a_file_named_twice_opens_once() {
    let scratch = Scratch::new();
    symlink(scratch.directory("real"), scratch.path("folder")).unwrap();
    symlink("folder/../real/cache", scratch.path("file")).unwrap();
    let (store, _) =
        Store::open(&[scratch.path("folder/cache"), scratch.path("file")], &sized(Some(4 * MIB)))
            .unwrap();
    assert_eq!(store.paths(), [scratch.path("folder/cache")]);
    assert_eq!(names(&scratch.path("real")), [scratch.path("real/cache")]);
}

#[test]
fn cache_of_another_user_is_refused() {
    let scratch = Scratch::new();
    fs::write(scratch.path("cache"), "").unwrap();
    chown(scratch.path("cache"), Some(NOBODY), None).unwrap();
    assert!(matches!(refusal(&scratch.path("cache")), OpenError::OtherOwner { .. }));
}

#[test]
fn second_writer_is_told_the_holder_or_waits_for_its_last_flush() {
    let scratch = Scratch::new();
    let path = scratch.path("cache");
    let first = store(&path, 4 * MIB);
    assert!(matches!(refusal(&path), OpenError::InUse { holder, .. } if holder == "/media/cdrom"));
    let patient = StoreOptions { lock_wait: Duration::from_secs(60), ..sized(None) };
    let second = thread::spawn(move || Store::open(&[path], &patient).unwrap().0);
    let object = Object::new(1, 9).put(&first);
    first.close().unwrap();
    object.assert_whole(&second.join().unwrap());
}

#[test]
fn reader_follows_the_writer_even_across_a_resize() {
    let scratch = Scratch::new();
    let paths = [scratch.path("cache")];
    assert!(matches!(Store::open_read_only(&paths), Err(OpenError::Missing { .. })));
    let writer = store(&paths[0], 4 * MIB);
    let (reader, _) = Store::open_read_only(&paths).unwrap();
    assert!(!reader.refresh());
    let first = Object::new(1, 200).store(&writer);
    assert!(!reader.put(first.run(0, 1)) && reader.forget(disc(0).id).is_err());
    wait_until("the reader sees a change", || reader.refresh());
    first.assert_whole(&reader);
    drop(writer);
    let second = Object::new(2, 200).copy_on(1).store(&store(&paths[0], 8 * MIB));
    wait_until("the reader sees the new file", || reader.refresh());
    [first, second].iter().for_each(|object| object.assert_whole(&reader));
}

#[test]
fn unusable_file_among_several_is_skipped() {
    let scratch = Scratch::new();
    fs::write(scratch.path("foreign"), "x").unwrap();
    let (store, notices) =
        Store::open(&[scratch.path("foreign"), scratch.path("cache")], &sized(Some(4 * MIB)))
            .unwrap();
    assert!(matches!(notices[..], [Notice::Skipped { .. }, Notice::Created { .. }]));
    assert_eq!(store.paths(), [scratch.path("cache")]);
}

#[test]
fn cache_on_a_disk_gone_read_only_does_not_stop_a_mount() {
    let scratch = Scratch::new();
    let _disk = KernelMount::tmpfs(8 * MIB, &scratch.directory("disk"));
    let path = scratch.path("disk/cache");
    drop(store(&path, 4 * MIB));
    wait_until("the disk is read-only", || {
        Command::new("mount")
            .args(["-o", "remount,ro"])
            .arg(scratch.path("disk"))
            .output()
            .unwrap()
            .status
            .success()
    });
    let (store, notices) = open(&path, None).unwrap();
    assert!(matches!(notices[..], [Notice::Skipped { .. }]) && store.paths().is_empty());
}

#[test]
fn cut_file_keeps_what_is_left_and_gets_its_length_back() {
    let map = Map(4 * MIB);
    let cuts =
        [(map.0 - 1, 4), (map.group(2) + 5, 2), (map.group_record(1, 0), 0), (100, 0), (0, 0)];
    for ((length, chunks_left), while_open) in
        cuts.into_iter().flat_map(|cut| [(cut, false), (cut, true)])
    {
        let scratch = Scratch::new();
        let path = scratch.path("cache");
        let mut cache = store(&path, map.0);
        let object = Object::chunks(1, 4).store(&cache);
        edit(&path).set_len(length).unwrap();
        if while_open {
            cache.register(disc(1));
            cache.flush().unwrap();
            assert!(cache.stats().damaged > 0);
        } else {
            drop(cache);
            cache = store(&path, map.0);
        }
        assert_eq!(object.readable(&cache), chunks_left * CHUNK, "cut to {length}");
        object.store(&cache);
        drop(cache);
        let (cache, notices) = open(&path, None).unwrap();
        object.assert_whole(&cache);
        assert!(notices.is_empty() && check(&cache).is_clean());
        assert_eq!(path.metadata().unwrap().len(), map.0);
    }
}

#[test]
fn file_cut_under_a_reader_is_a_miss() {
    let scratch = Scratch::new();
    let store = store(&scratch.path("cache"), 4 * MIB);
    let object = Object::chunks(1, 2).store(&store);
    edit(&scratch.path("cache")).set_len(MIB).unwrap();
    assert_eq!((object.readable(&store), store.stats().io_errors), (0, 1));
    store.flush().unwrap();
    object.store(&store).assert_whole(&store);
}

#[test]
fn deleted_file_works_until_it_is_closed() {
    let scratch = Scratch::new();
    let store = store(&scratch.path("cache"), 4 * MIB);
    let before = Object::new(1, 200).store(&store);
    fs::remove_file(scratch.path("cache")).unwrap();
    [before, Object::new(2, 200).store(&store)]
        .iter()
        .for_each(|object| object.assert_whole(&store));
}

#[test]
fn growing_keeps_everything_and_shrinking_keeps_pins_then_the_newest() {
    let scratch = Scratch::new();
    let path = scratch.directory("disk").join("cache");
    let cache = store(&path, 8 * MIB);
    let pinned = Object::new(1, 130).pinned().store(&cache);
    let listing = Object::new(2, 3).class(Class::Directory).store(&cache);
    let film = Object::chunks(3, 15).store(&cache);
    let copy = pinned.copy_on(1).store(&cache);
    drop(cache);
    let (cache, notices) = open(&path, Some(16 * MIB)).unwrap();
    assert_eq!(
        notices,
        [Notice::Resized { path: path.clone(), from_bytes: 8 * MIB, size_bytes: 16 * MIB }]
    );
    assert!(matches!(refusal(&path), OpenError::InUse { .. }));
    [pinned, listing, film, copy].iter().for_each(|object| object.assert_whole(&cache));
    drop(cache);
    let cache = store(&path, 4 * MIB);
    [pinned, listing, copy].iter().for_each(|object| object.assert_whole(&cache));
    assert_eq!(cache.cached(film.key, Span::ALL), [span(11 * CHUNK, 15 * CHUNK)]);
    assert!(check(&cache).is_clean());
    let metadata = path.metadata().unwrap();
    assert_eq!(
        (metadata.len(), metadata.mode() & 0o777, names(&scratch.path("disk"))),
        (4 * MIB, 0o600, vec![path])
    );
}

#[test]
fn shrinking_keeps_what_was_used_and_then_what_was_read_idly_first() {
    let scratch = Scratch::new();
    let path = scratch.path("cache");
    let cache = store(&path, 8 * MIB);
    let used = Object::chunks(1, 2).store(&cache);
    let idle = Object::chunks(2, 15).class(Class::Idle).store(&cache);
    drop(cache);
    let cache = store(&path, 4 * MIB);
    used.assert_whole(&cache);
    let kept = (Map(4 * MIB).groups() - 2) * CHUNK;
    assert_eq!(cache.cached(idle.key, Span::ALL), [span(0, kept)]);
}

#[test]
fn resize_that_cannot_be_done_changes_nothing() {
    let scratch = Scratch::new();
    let _disk = KernelMount::tmpfs(14 * MIB, &scratch.directory("disk"));
    let path = scratch.path("disk/cache");
    let object = Object::chunks(1, 6).pinned().store(&store(&path, 8 * MIB));
    assert!(matches!(refusal(&path), OpenError::PinsDoNotFit { .. }));
    assert!(matches!(open(&path, Some(10 * MIB)), Err(OpenError::NoRoomToResize { .. })));
    assert_eq!(names(&scratch.path("disk")), std::slice::from_ref(&path));
    object.assert_whole(&store(&path, 8 * MIB));
}

#[test]
fn leftover_of_an_interrupted_resize_is_removed_and_a_stranger_is_not() {
    let scratch = Scratch::new();
    let (path, leftover) = (scratch.path("cache"), scratch.path("cache.resizing"));
    let object = Object::chunks(1, 2).store(&store(&path, 4 * MIB));
    fs::write(&leftover, &fs::read(&path).unwrap()[..9000]).unwrap();
    object.assert_whole(&store(&path, 4 * MIB));
    assert!(!leftover.exists());
    fs::write(&leftover, "mine").unwrap();
    assert!(open(&path, Some(8 * MIB)).is_err());
    assert_eq!(fs::read(&leftover).unwrap(), b"mine");
}

/// A writable loop device over a new file.
struct Partition(PathBuf);

impl Partition {
    fn holding(backing: &Path, bytes: &[u8]) -> Self {
        fs::write(backing, bytes).unwrap();
        Self(run(Command::new("losetup").args(["--find", "--show"]).arg(backing)).trim().into())
    }
}

impl Drop for Partition {
    fn drop(&mut self) {
        run(Command::new("losetup").arg("--detach").arg(&self.0));
    }
}

#[test]
fn blank_partition_becomes_a_cache_of_fixed_size() {
    let scratch = Scratch::new();
    let partition = Partition::holding(&scratch.path("backing"), &vec![0; 8 << 20]);
    let object = Object::new(1, 300).store(&open(&partition.0, None).unwrap().0);
    let (store, notices) = open(&partition.0, Some(4 * MIB)).unwrap();
    assert_eq!(notices, [Notice::KeptSize { path: partition.0.clone(), size_bytes: 8 * MIB }]);
    object.assert_whole(&store);
}

#[test]
fn partition_that_holds_anything_else_is_refused() {
    let scratch = Scratch::new();
    let mut stray_byte = vec![0; 8 << 20];
    stray_byte[5_000_000] = 1;
    // A filesystem made over an old cache leaves the second header where it was.
    drop(store(&scratch.path("cache"), 8 * MIB));
    let mut reformatted = fs::read(scratch.path("cache")).unwrap();
    reformatted[..4096].copy_from_slice(&contents(1, 4096));
    for (name, bytes) in [("stray", stray_byte), ("reformatted", reformatted)] {
        let partition = Partition::holding(&scratch.path(name), &bytes);
        assert!(matches!(refusal(&partition.0), OpenError::NotOurs { .. }));
        assert!(fs::read(&partition.0).unwrap() == bytes);
    }
}
