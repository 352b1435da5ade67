//! Root's mount of a writable directory allows each user what the source would, and no more.

use std::fs::{self, File};
use std::os::unix::fs::symlink;

use nix::fcntl::{OFlag, openat};
use nix::sys::stat::Mode;

use crate::fixture::*;
use crate::support::tree::names;
use crate::support::*;

#[test]
fn new_files_belong_to_their_creator_under_the_umask() {
    assert_like_a_plain_directory(
        "mkdir -m 777 open
         user 'cd open; umask 027; echo text >file; mkdir folder; ln -s file link; mkfifo pipe'
         user 'cd open; umask 0; echo text >shared; umask 777; echo text >sealed'
         stat -c '%n %a %u:%g' open/*",
    );
}

#[test]
fn setgid_directory_hands_down_its_group() {
    assert_like_a_plain_directory(
        "mkdir project; chgrp 4321 project; chmod 2777 project
         user 'cd project; echo text >file; mkdir folder'; stat -c '%n %a %u:%g' project/*",
    );
}

#[test]
fn supplementary_group_grants_what_it_grants_on_the_source() {
    assert_like_a_plain_directory(
        "mkdir -m 770 team; chgrp 4321 team; refused user 'echo text >team/file'
         setpriv --reuid=65534 --regid=65534 --groups=4321 sh -ec 'echo text >team/file; chgrp 4321 team/file'
         stat -c '%u:%g' team/file",
    );
}

#[test]
fn access_control_lists_grant_deny_and_are_inherited() {
    assert_like_a_plain_directory(
        "echo text >granted; chmod 600 granted; setfacl -m u:65534:rw granted; user 'echo more >>granted'
         echo text >denied; setfacl -m u:65534:- denied; refused user 'cat denied'
         mkdir -m 777 folder; setfacl -d -m u:12:rwx,o::- folder
         user 'umask 077; echo text >folder/file; mkdir folder/inner'; getfacl -n folder/file folder/inner
         chmod 600 granted; refused user 'cat granted'",
    );
}

#[test]
fn write_or_truncation_by_a_user_clears_setuid() {
    assert_like_a_plain_directory(
        "for name in written truncated emptied; do echo text >$name; chmod 6777 $name; done
         user 'echo more >>written; truncate -s 2 truncated; : >emptied'
         stat -c '%n %a' written truncated emptied",
    );
}

#[test]
fn user_is_refused_what_the_source_would_refuse() {
    assert_like_a_plain_directory(
        "mkdir -m 700 private; mkdir -m 1777 sticky
         echo text | tee private/file sticky/file secret public >/dev/null; chmod 600 secret
         cat private/file secret; user 'echo text >sticky/own'
         for attempt in 'cat secret' 'cat private/file' 'ls private' 'echo more >>public' 'touch new' \\
             'rm -f public' 'chmod 777 public' 'touch -d @0 public' 'rm -f sticky/file' \\
             'mv -f sticky/own sticky/file' 'chown 0 sticky/own' 'mknod sticky/null c 1 3' \\
             'setfattr -n user.name -v 1 public' 'setfattr -n trusted.name -v 1 sticky/own'; do
             refused user \"$attempt\"
         done",
    );
}

#[test]
fn symlink_swapped_in_behind_the_mount_is_not_followed() {
    let scratch = Scratch::new();
    let (source, outside) = (Tree::new(&scratch, "source"), Tree::new(&scratch, "outside"));
    source.file("folder/file", 1, KIB).file("single", 1, KIB);
    outside.file("file", 2, KIB);
    let mount = Mounter::new(&scratch).flags(&["--revalidate", "3600s"]).mount(&source.root);
    let folder = File::open(mount.join("folder")).unwrap();
    assert!(mount.join("folder/file").is_file() && mount.join("single").is_file());

    fs::rename(source.join("folder"), source.join("moved")).unwrap();
    fs::remove_file(source.join("single")).unwrap();
    symlink(&outside.root, source.join("folder")).unwrap();
    symlink(outside.join("file"), source.join("single")).unwrap();

    // The caller follows no link itself, so only the daemon could reach the other directory.
    let root = File::open(&mount.point).unwrap();
    for (directory, name) in [(&folder, "file"), (&folder, "new"), (&root, "single")] {
        let flags = OFlag::O_WRONLY | OFlag::O_CREAT | OFlag::O_TRUNC | OFlag::O_NOFOLLOW;
        drop(openat(directory, name, flags, Mode::S_IRWXU));
    }
    assert_eq!(names(&outside.root), ["file"]);
    assert_bytes(&fs::read(outside.join("file")).unwrap(), &contents(2, KIB), "the outside file");
}
