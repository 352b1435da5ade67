# shellcheck shell=bash
# An ordinary user mounts a `user` line of fstab with mount(8), so through the helper and fusermount3.

prepare() {
    sample_tree a 1
    master_iso a GAME
}

scenario() {
    local point=/media/home/cdrom cache=/media/home/cache
    mkdir /run/helpers
    ln -s "$(command -v opticache)" /run/helpers/mount.opticache
    echo "/dev/sr0 $point opticache user,noauto,cache=$cache,size=16M 0 0" >/run/fstab
    mount --bind /run/fstab /etc/fstab
    insert_disc a.iso
    wait_until drive_has_disc

    mount --bind /run/helpers /sbin
    as_user mount "$point"
    wait_until as_user diff -r a "$point"
    [[ $(stat -c %U:%a "$cache") == nobody:600 ]]
    [[ $(findmnt -rno FSTYPE,SOURCE "$point") == "fuse.opticache opticache:/dev/sr0" ]]
    fails ls "$point"
    opticache status "$point" | grep -q GAME
    as_user umount "$point"

    # The user's daemon must leave through fusermount3 as well: on request, on a signal, and dead.
    as_user opticache mount /dev/sr0 "$point" --cache "$cache"
    as_user opticache unmount "$point"
    as_user opticache mount /dev/sr0 "$point" --cache "$cache"
    kill -KILL "$(daemon_of "$point")"
    as_user opticache mount /dev/sr0 "$point" --cache "$cache"
    kill -TERM "$(daemon_of "$point")"
    wait_until fails findmnt "$point"

    mount --bind /dev/null "$(command -v fusermount3)"
    fails as_user opticache mount /dev/sr0 "$point" 2>message
    grep -q "install the fuse3 package" message
}

daemon_of() {
    opticache status --json "$1" | grep -oP '"pid":\K\d+'
}
