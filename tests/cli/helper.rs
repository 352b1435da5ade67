//! `mount.opticache` under the real mount(8) and umount(8).

use crate::outcome::assert_holds;
use crate::sandbox::Sandbox;

#[test]
fn mount_with_a_type_shows_a_sensible_source_and_size() {
    let outcome = Sandbox::new().run(
        "mount -t opticache /dev/sr0 /media/cdrom -o size=20M
         diff -r disc /media/cdrom
         findmnt -rno SOURCE,FSTYPE /media/cdrom
         stat -c %s /var/cache/opticache/cache
         df -BM --output=size /media/cdrom | tail -n 1 | tr -d ' '
         umount /media/cdrom
         status 1 findmnt /media/cdrom",
    );
    assert_eq!(outcome.stdout, "opticache:/dev/sr0 fuse.opticache\n20971520\n4M\n");
}

#[test]
fn fstab_line_mounts_once_and_unmounts() {
    let outcome = Sandbox::new().run(
        "options=size=20M,user,nofail,_netdev,noatime,x-systemd.device-timeout=5,comment=x
         echo /dev/sr0 /media/cdrom opticache $options 0 0 >fstab
         echo $PWD/disc /mnt opticache noauto,ro,cache=$PWD/cache,size=20M 0 0 >>fstab
         mount -a
         mount -a
         findmnt -rno TARGET -t fuse.opticache
         mount /mnt
         diff -r /mnt /media/cdrom
         status 1 touch /mnt/new
         umount /media/cdrom /mnt
         mount /media/cdrom
         umount /media/cdrom
         status 1 grep fuse.opticache /proc/mounts",
    );
    assert_eq!(outcome.stdout, "/media/cdrom\n");
}

#[test]
fn exit_statuses_and_flags_are_those_of_mount() {
    let outcome = Sandbox::new().run(
        "status 1 mount -t opticache /dev/sr0 /media/cdrom -o sise=20M
         status 1 /sbin/mount.opticache /dev/sr0
         status 32 mount -t opticache /dev/sr9 /media/cdrom
         mount -f -v -n -t opticache /dev/sr0 /media/cdrom
         status 1 findmnt /media/cdrom
         test ! -e /var/cache/opticache
         env -i /sbin/mount.opticache /dev/sr0 /media/cdrom -s -o rw,sise=20M
         status 32 mount -t opticache disc.iso /media/cdrom
         diff -r disc /media/cdrom",
    );
    assert_holds(&outcome.stdout, &["mounting /dev/sr0 on /media/cdrom"]);
    assert_holds(
        &outcome.stderr,
        &["did you mean 'size'?", "/dev/sr9 does not exist", "already mounted"],
    );
}

/// The lists are those of udisks 2.9 for `iso9660` and `udf`, with all that it lets a caller add.
#[test]
fn options_that_udisks_passes_are_accepted_and_heeded() {
    let outcome = Sandbox::new().run(
        "always=nodev,nosuid,uid=1000,gid=100,iocharset=utf8,uhelper=udisks2
         added=exec,noexec,atime,noatime,nodiratime,relatime,strictatime,lazytime,rw,ro,sync,dirsync
         iso9660=mode=0400,dmode=0500,norock,nojoliet
         udf=utf8,umask=077,unhide,undelete
         for options in $always,$iso9660 $always,$udf,$added,x-gvfs-show; do
             /sbin/mount.opticache /dev/sr0 /media/cdrom -o size=20M,$options
             stat -c %u:%g:%a /media/cdrom
             opticache unmount /media/cdrom
         done",
    );
    assert_eq!(outcome.stdout, "1000:100:500\n1000:100:700\n");
}
