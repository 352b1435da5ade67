//! File handles, by which the NFS server knows a file after the kernel has dropped its inode.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::fixture::*;
use crate::support::sshfs::{Link, Sshfs};
use crate::support::*;

const STALE: &str = "Stale file handle";
const NO_MEMORY: [&str; 2] = ["--revalidate", "0s"];

for_both_kinds!(handles_of_a_disc_outlive_its_inodes);

/// In hexadecimal. Tests use no `unsafe`, so Perl makes the calls.
fn handle_of(path: &Path) -> String {
    let script = r#"my ($handle, $mount) = (pack('Ii x128', 128, 0), pack('i', 0));
        syscall(0 + shift, -100, my $path = shift, $handle, $mount, 0) == 0 or die $!;
        print unpack 'H*', $handle"#;
    let call = libc::SYS_name_to_handle_at.to_string();
    run(Command::new("perl").args(["-e", script, &call]).arg(path))
}

/// Has the kernel drop its inodes, as when memory is short. Gives the text of the file that the
/// handle leads to then, the path of a folder, or the error.
fn follow(mount: &Mount, handle: &str) -> String {
    run(Command::new("mount").args(["-i", "-o", "remount"]).arg(&mount.point));
    let script = r#"my ($call, $point, $handle) = @ARGV; open my $root, '<', $point or die $!;
        my $found = syscall(0 + $call, fileno $root, $handle = pack('H*', $handle), 0);
        $found >= 0 or print($!), exit;
        my $link = "/proc/self/fd/$found"; open my $file, '<&=', $found;
        print -d $link ? readlink($link) =~ s/^\Q$point\E//r : <$file>"#;
    let mut perl = Command::new("perl");
    perl.args(["-e", script, &libc::SYS_open_by_handle_at.to_string()]).env("LC_ALL", "C");
    run(perl.arg(&mount.point).arg(handle))
}

/// Holds `a/b/file`.
fn tree_with(scratch: &Scratch, name: &str, text: &str) -> Tree {
    let tree = Tree::new(scratch, name);
    shell(&tree.root, &format!("mkdir -p a/b; printf {text} >a/b/file; chmod -R a+rwX ."));
    tree
}

#[track_caller]
fn assert_handles_outlive_inodes(mount: &Mount) -> [String; 2] {
    let [file, folder] = ["a/b/file", "a/b"].map(|path| handle_of(&mount.join(path)));
    assert_eq!([follow(mount, &file), follow(mount, &folder)], ["text", "/a/b"]);
    // A client that looks the name up again must get the handle that it has.
    assert_eq!(follow(mount, &handle_of(&mount.join("a"))), "/a");
    assert_eq!(handle_of(&mount.join("a/b/file")), file);
    [file, folder]
}

fn handles_of_a_disc_outlive_its_inodes(kind: Kind) {
    let scratch = Scratch::new();
    let disc = Disc::new(&scratch, &tree_with(&scratch, "disc", "text"), kind);
    assert_handles_outlive_inodes(&disc.mount(&Mounter::new(&scratch)));
}

#[test]
fn handle_of_a_file_follows_renames_on_the_mount_and_ends_with_the_file() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    // ext4 gives a new file the inode that was freed last.
    let _stick = KernelMount::new_ext4(&scratch.path("stick.img"), &source);
    tree_with(&scratch, "source", "text");
    let mount = Mounter::new(&scratch).flags(&NO_MEMORY).mount(&source);
    let [file, folder] = assert_handles_outlive_inodes(&mount);

    fs::rename(mount.join("a"), mount.join("moved")).unwrap();
    assert_eq!([follow(&mount, &file), follow(&mount, &folder)], ["text", "/moved/b"]);

    shell(&source, "rm moved/b/file; printf other >moved/b/file");
    assert_eq!(follow(&mount, &file), STALE);
    assert_eq!(fs::read(mount.join("moved/b/file")).unwrap(), b"other");
    assert_eq!(follow(&mount, &file), STALE);
}

#[test]
fn handle_on_a_share_ends_when_its_file_may_have_been_replaced() {
    let scratch = Scratch::new();
    let (tree, link) = (tree_with(&scratch, "server", "text"), Link::with_round_trip_ms(0));
    let options = ["dir_cache=no", "attr_timeout=0", "entry_timeout=0"];
    let sshfs = Sshfs::mount(&tree.root, &scratch.directory("share"), link, &options);
    let mount = Mounter::new(&scratch).flags(&NO_MEMORY).mount(&sshfs.point);
    let [file, folder] = assert_handles_outlive_inodes(&mount);

    assert_eq!(follow(&mount, &folder), "/a/b");
    assert_eq!(follow(&mount, &handle_of(&mount.point)), "");
    shell(&tree.root, "rm -r a/b; mkdir a/b; printf another >a/b/file; touch -d @9 a/b");
    assert_eq!([follow(&mount, &file), follow(&mount, &folder)], [STALE; 2]);
}

#[test]
fn handle_fits_no_file_of_the_next_stick() {
    let scratch = Scratch::new();
    let source = scratch.directory("source");
    let first = KernelMount::ramfs(&source);
    tree_with(&scratch, "source", "text");
    let mount = Mounter::new(&scratch).flags(&NO_MEMORY).mount(&source);
    let file = handle_of(&mount.join("a/b/file"));

    drop(first);
    let _second = KernelMount::ramfs(&source);
    tree_with(&scratch, "source", "else");
    assert_eq!(fs::read(mount.join("a/b/file")).unwrap(), b"else");
    assert_eq!(follow(&mount, &file), STALE);
}

#[test]
fn handle_fits_no_file_of_a_disc_with_the_same_numbers() {
    let scratch = Scratch::new();
    let [first, second] = ["text", "else"].map(|text| tree_with(&scratch, text, text).iso("DISC"));
    let (drive, mounter) = (LoopDevice::new(&first), Mounter::new(&scratch));
    let mount = mounter.mount(&drive.path);
    let file = handle_of(&mount.join("a/b/file"));

    drive.swap(&second);
    wait_until("the second disc is shown", || {
        fs::read(mount.join("a/b/file")).is_ok_and(|text| text == b"else")
    });
    assert_ne!(follow(&mount, &file), "else");
    mount.unmount();

    let mount = mounter.mount(&drive.path);
    assert_eq!(fs::read(mount.join("a/b/file")).unwrap(), b"else");
    assert_eq!(follow(&mount, &file), STALE);
}
