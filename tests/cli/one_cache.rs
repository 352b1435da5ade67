//! Which cache a mount gets: root's with the files of the first release's services, none on a disk
//! that is missing or hangs, and none of another user's.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::outcome::assert_holds;
use crate::sandbox::Sandbox;
use crate::support::command::{PATIENCE, output_within};
use crate::support::{KernelMount, Share, as_nobody, run, shell};
use crate::workspace::Workspace;

#[test]
fn roots_cache_takes_in_the_files_of_the_first_releases_services() {
    let outcome = Sandbox::new().run(
        "mkdir folder own shelf /media/folder; echo kept >folder/note; echo apart >own/note
         opticache mount /dev/sr0 /media/cdrom --cache /var/cache/opticache/sr0 --size 40M
         opticache warm --pin /media/cdrom
         opticache unmount /media/cdrom
         opticache mount own --cache /var/cache/opticache/films --size 8M
         opticache warm own
         opticache unmount own
         opticache discs | grep SAMPLE
         opticache check

         opticache mount /dev/sr0 /media/cdrom --cache /var/cache/opticache/cache --size 16M
         opticache mount folder /media/folder
         opticache warm /media/cdrom /media/folder
         opticache unmount /media/cdrom
         opticache unmount /media/folder
         opticache shelf shelf
         diff -r disc shelf/SAMPLE
         echo shelf: $(ls shelf) $(cat shelf/folder/note)
         echo sizes: $(cd /var/cache/opticache; stat -c %s cache sr0)",
    );
    let stdout = outcome.stdout;
    assert_holds(&stdout, &["shelf: SAMPLE folder kept\n", "sizes: 16777216 41943040\n"]);
    let again = stdout.lines().find(|line| line.starts_with("/media/cdrom: cached")).unwrap();
    assert_holds(again, &["; 0 B read"]);
}

#[test]
fn cache_keeps_its_size_beside_a_mount_and_is_resized_right_after_a_plain_umount() {
    let workspace = Workspace::new();
    let size = || fs::metadata(workspace.path("cache")).unwrap().len() >> 20;
    workspace.mount("disc mount");
    workspace.scratch.directory("second");
    let beside = workspace.mount("disc second --size 16M");
    assert_holds(&beside.stderr, &["stays at 32.0 MiB", "/mount uses it"]);
    workspace.run("unmount second").succeeded();
    assert_eq!(size(), 32);

    // A file that has just been changed keeps the daemon for a while.
    shell(workspace.scratch.root(), "echo new >mount/new; umount mount");
    workspace.mount("disc second --size 16M");
    assert_eq!(size(), 16);
}

#[test]
fn cache_is_not_made_where_its_disk_should_be_mounted() {
    let outcome = Sandbox::new().run(
        r#"mkdir bare remembered listed /mnt/disk /media/alice /run/media; touch listed/stray
         refused() {
             status 1 opticache mount disc mount --size 8M --cache "$1"
             test ! -e "$1"
         }
         mount -n -t tmpfs tmpfs remembered
         opticache mount disc mount --size 8M --cache remembered/cache
         opticache unmount mount
         umount -n remembered
         refused remembered/cache
         echo "/dev/sdz $PWD/listed ext4 nofail" >fstab
         refused listed/cache
         ln -s listed/away dangling
         refused dangling/cache
         status 1 opticache mount dangling mount
         mv /var/cache/opticache /var/cache/aside
         ln -s "$PWD/listed/away" /var/cache/opticache
         status 1 opticache mount disc mount --size 8M
         rm /var/cache/opticache
         mv /var/cache/aside /var/cache/opticache
         test "$(ls listed)" = stray
         for file in bare/opticache/cache /mnt/disk/cache /run/media/gone/cache /media/alice/USB/cache; do
             refused $file
         done
         test -z "$(find bare remembered /mnt/disk /media/alice -mindepth 1)"

         touch remembered/cache
         for files in remembered/cache new/folder/cache "/mnt/disk/cache --cache second"; do
             opticache mount disc mount --size 8M --cache $files
             opticache unmount mount
         done"#,
    );
    let stderr = outcome.stderr;
    assert_eq!(stderr.matches("which is not mounted").count(), 9, "{stderr}");
    assert_holds(&stderr, &["listed; mount that first"]);
}

#[test]
fn cache_on_a_disk_that_hangs_is_given_up_after_the_timeout() {
    let workspace = Workspace::new();
    let disk = Share::new(&workspace.scratch, &workspace.scratch.directory("backing"));
    workspace.run("mount disc mount --cache backing/cache --size 8M").succeeded();
    workspace.run("unmount mount").succeeded();
    disk.set(|now| now.hanging = true);
    let outcome = workspace.run("mount disc mount --cache share/cache --timeout 1s");
    disk.set(|now| now.hanging = false);
    outcome.refused(1, &["share/cache does not answer", "--cache"]);
}

#[test]
fn cache_on_a_frozen_filesystem_is_given_up_after_the_timeout() {
    let workspace = Workspace::new();
    let _disk =
        KernelMount::new_ext4(&workspace.path("disk.img"), &workspace.scratch.directory("disk"));
    shell(workspace.scratch.root(), "fsfreeze --freeze disk");
    let mut mount = workspace.command("mount disc mount --cache disk/cache --size 8M --timeout 1s");
    let output = output_within(PATIENCE, &mut mount);
    shell(workspace.scratch.root(), "fsfreeze --unfreeze disk");
    assert_holds(&String::from_utf8_lossy(&output.unwrap().stderr), &["cache does not answer"]);
}

#[test]
fn another_user_gets_nothing_from_the_mount_that_writes_the_cache() {
    let workspace = Workspace::new();
    workspace.mount("disc mount");
    fs::set_permissions(workspace.path("cache"), fs::Permissions::from_mode(0o666)).unwrap();
    let address = fs::read(workspace.path("cache")).unwrap()[5128..5144].try_into().unwrap();
    let name = format!("opticache/cache/{:032x}", u128::from_le_bytes(address));
    let script = r#"
        my $leader = IO::Socket::UNIX->new(Peer => "\0$ARGV[0]") or die $!;
        print read($leader, my $greeting, 4);"#;
    let words = ["-MIO::Socket::UNIX", "-e", script, &name];
    assert_eq!(run(std::process::Command::new("perl").args(words)), "4");
    assert_eq!(run(as_nobody("perl").args(words)), "0");
}
