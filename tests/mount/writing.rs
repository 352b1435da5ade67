//! Writing through to the source: every operation, its errors, and what stays cached.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::FileExt;

use nix::errno::Errno;
use nix::fcntl::{AT_FDCWD, FcntlArg, RenameFlags, fcntl, renameat2};

use crate::fixture::*;
use crate::support::tree::{assert_file, assert_range, drop_pages, read_range};
use crate::support::*;

#[test]
fn files_are_created_appended_to_and_truncated() {
    assert_like_a_plain_directory(
        "seq 100000 >file; md5sum file
         echo more >>file; tail -2 file
         truncate -s 5001 file; md5sum file
         truncate -s 300000 file; md5sum file
         printf middle | dd of=file bs=1 seek=2046 conv=notrunc status=none; md5sum file
         printf far | dd of=file bs=1 seek=900000 conv=notrunc status=none; md5sum file
         cp file copy; echo short >file; cat file
         refused dd if=/dev/null of=file conv=excl",
    );
}

#[test]
fn appenders_do_not_overwrite_each_other() {
    assert_like_a_plain_directory(
        "for writer in 1 2 3 4; do (for n in {1..100}; do echo line >>log; done) & done; wait; wc log",
    );
}

#[test]
fn fallocate_extends_punches_and_zeroes() {
    assert_like_a_plain_directory(
        "seq 100000 >file; md5sum file
         fallocate -l 1000000 file; md5sum file
         fallocate --keep-size -l 2000000 file; stat -c %s file
         fallocate --punch-hole -o 3000 -l 70000 file; md5sum file
         fallocate --zero-range -o 200000 -l 5000 file; md5sum file",
    );
}

#[test]
fn directories_links_and_special_files_are_made_and_removed() {
    assert_like_a_plain_directory(
        "mkdir -p a/b gone; echo text >a/b/file; refused rmdir a; rmdir gone
         ln -s a/b/file link; cat link; readlink link
         mkfifo pipe; mknod null c 1 3; stat -c '%F %t,%T' pipe null
         ln a/b/file hard; stat -c %h hard; rm a/b/file; stat -c %h hard; refused cat link",
    );
}

#[test]
fn attributes_are_changed() {
    assert_like_a_plain_directory(
        "echo text >file; ln -s file link
         chmod 4751 file; stat -c %a file; chown 12:34 file; chown -h 56:78 link
         touch -d @1234567890.123456789 file; touch -h -d @86400 link; stat -c '%a %u %g %y' file link
         setfattr -n user.one -v 1 file; setfattr -n user.two -v 2 file; setfattr -x user.one file
         getfattr -d file; refused setfattr -x user.one file",
    );
}

#[test]
fn rename_replaces_an_open_file_and_moves_cached_directories() {
    assert_like_a_plain_directory(
        "mkdir -p old/deep; seq 50000 >old/deep/file; seq 9 >target; cat old/deep/file target >/dev/null
         exec 3<target 4>>old/deep/file
         mv old new; echo more >&4; md5sum new/deep/file; refused ls old
         mv new/deep/file target; md5sum target; md5sum <&3
         mkdir -p old/deep; seq 7 50006 >old/deep/file; md5sum old/deep/file",
    );
}

#[test]
fn file_unlinked_while_open_can_still_be_used() {
    assert_like_a_plain_directory(
        "seq 50000 >file; exec 3<file 4>>file; rm file; ls -A
         echo new >file; echo more >&4; stat -L -c '%s %h' /dev/fd/3; md5sum <&3; cat file",
    );
}

#[test]
fn hard_links_see_each_others_writes() {
    assert_like_a_plain_directory(
        "seq 50000 >one; mkdir deep; ln one deep/two; md5sum one deep/two
         printf changed | dd of=one bs=1 seek=5000 conv=notrunc status=none; md5sum deep/two
         echo more >>deep/two; md5sum one; stat -c %s one",
    );
}

#[test]
fn rename_flags_are_honoured() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "source");
    let mount = Mounter::new(&scratch).mount(&tree.file("a", 1, MIB).file("b", 2, MIB).root);
    let rename = |flags| renameat2(AT_FDCWD, &mount.join("a"), AT_FDCWD, &mount.join("b"), flags);
    assert_same_tree(&mount.point, &tree.root);

    assert_eq!(rename(RenameFlags::RENAME_NOREPLACE), Err(Errno::EEXIST));
    rename(RenameFlags::RENAME_EXCHANGE).unwrap();
    for root in [&mount.point, &tree.root] {
        drop_pages(&File::open(root.join("a")).unwrap());
        assert_file(&root.join("a"), 2, MIB);
        assert_file(&root.join("b"), 1, MIB);
    }
}

#[test]
fn locks_exclude_other_holders() {
    let scratch = Scratch::new();
    let mount = Mounter::new(&scratch).mount(&scratch.directory("source"));
    let [first, second] = [(); 2].map(|()| File::create(mount.join("file")).unwrap());
    let lock_range = |file: &File, l_start| {
        let range =
            libc::flock { l_type: libc::F_WRLCK as i16, l_whence: 0, l_start, l_len: 10, l_pid: 0 };
        fcntl(file, FcntlArg::F_OFD_SETLK(&range)).map(drop)
    };
    first.lock().unwrap();
    assert!(second.try_lock().is_err());
    lock_range(&first, 0).unwrap();
    assert_eq!((lock_range(&second, 5), lock_range(&second, 10)), (Err(Errno::EAGAIN), Ok(())));

    drop(first);
    wait_until("the locks are free", || {
        second.try_lock().is_ok() && lock_range(&second, 5).is_ok()
    });
}

#[test]
fn option_ro_protects_a_writable_source() {
    let scratch = Scratch::new();
    let mount = Mounter::new(&scratch).flags(&["-o", "ro"]).mount(&scratch.directory("source"));
    assert_eq!(errno(fs::write(mount.join("file"), "text")), libc::EROFS);
}

#[test]
fn write_is_on_the_source_when_it_returns_and_fsync_follows_it() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, &tree);
    let mount = Mounter::new(&scratch).mount(&stick.point);
    let mut file = File::create(mount.join("file")).unwrap();

    file.write_all(&contents(1, 300_001)).unwrap();
    assert_file(&tree.join("file"), 1, 300_001);
    assert_eq!(stick.take_counts().written_bytes, 300_001);
    file.sync_all().unwrap();
    assert_eq!(stick.take_counts().syncs, 1);
}

#[test]
fn refused_write_gives_the_sources_error_and_is_not_served_later() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("file", 1, MIB));
    let mount = Mounter::new(&scratch).mount(&stick.point);
    let file = File::options().read(true).write(true).open(mount.join("file")).unwrap();
    assert_range(&file, 1, 0, MIB);

    for error in [libc::ENOSPC, libc::EDQUOT, libc::EROFS, libc::EIO] {
        stick.set(|now| (now.write_error, now.sync_error) = (Some(error), Some(error)));
        assert_eq!(errno(file.write_all_at(&contents(2, 8192), 4096)), error);
        assert_eq!(errno(file.sync_all()), error);
        drop_pages(&file);
        assert_range(&file, 1, 0, MIB);
    }
}

#[test]
fn error_that_the_source_reports_at_close_reaches_the_writer() {
    let scratch = Scratch::new();
    let stick = stick(&scratch, &Tree::new(&scratch, "stick"));
    let mount = Mounter::new(&scratch).mount(&stick.point);
    let mut file = File::create(mount.join("file")).unwrap();
    file.write_all(b"text").unwrap();

    stick.set(|now| now.close_error = Some(libc::EDQUOT));
    assert_eq!(nix::unistd::close(file), Err(Errno::EDQUOT));
}

#[test]
fn full_source_takes_what_fits_and_the_mount_shows_just_that() {
    let scratch = Scratch::new();
    let source = KernelMount::tmpfs(MIB, &scratch.directory("source"));
    let mount = Mounter::new(&scratch).mount(&source.point);
    assert_eq!(errno(fs::write(mount.join("file"), contents(1, 3 * MIB))), libc::ENOSPC);
    assert_same_tree(&mount.point, &source.point);
}

#[test]
fn what_was_written_is_read_back_without_the_medium() {
    let scratch = Scratch::new();
    let source = Share::new(&scratch, &scratch.directory("server"));
    let mount = Mounter::new(&scratch).flags(&["--ram", "0"]).mount(&source.point);
    let mut file = File::create(mount.join("file")).unwrap();
    contents(1, 3 * MIB + 5).chunks(100_000).for_each(|call| file.write_all(call).unwrap());
    drop_pages(&file);
    drop(file);

    assert_file(&mount.join("file"), 1, 3 * MIB + 5);
    assert_eq!(source.take_counts().read_bytes, 0);
}

#[test]
fn changing_appending_to_or_renaming_a_file_keeps_the_rest_cached() {
    const SIZE: u64 = 6 * MIB + 100;
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "stick");
    let stick = stick(&scratch, tree.file("folder/file", 1, SIZE));
    let mount = Mounter::new(&scratch).mount(&stick.point);
    assert_file(&mount.join("folder/file"), 1, SIZE);

    let steps = [
        (
            "printf new | dd of=folder/file bs=1 seek=3000001 conv=notrunc status=none",
            "folder/file",
        ),
        ("seq 1000 >>folder/file", "folder/file"),
        ("mv folder/file folder/renamed", "folder/renamed"),
        ("mv folder moved", "moved/renamed"),
    ];
    for (change, path) in steps {
        stick.take_counts();
        shell(&mount.point, change);
        let (file, expected) =
            (File::open(mount.join(path)).unwrap(), fs::read(tree.join(path)).unwrap());
        drop_pages(&file);
        assert_bytes(&read_range(&file, 0, expected.len() as u64).unwrap(), &expected, change);
        assert_at_most(stick.take_counts().read_bytes, 512 * KIB, change);
    }
}
