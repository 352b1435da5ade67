# shellcheck shell=bash
# `opticache eject` on both kinds of mount, and a drive that is empty or holds no filesystem.

prepare() {
    sample_tree a 1
    master_iso a GAME
    lines noise 1048576 >noise.img
}

reports_a_problem() {
    opticache status --json /media/cdrom | grep '"problem": *"'
}

scenario() {
    opticache mount /dev/sr0 /media/cdrom --size 64M --speed 4
    is_empty /media/cdrom
    opticache status --json /media/cdrom | grep '"disc": *null'

    insert_disc a.iso
    wait_until diff -r a /media/cdrom
    opticache eject /media/cdrom
    fails drive_has_disc
    wait_until is_empty /media/cdrom
    mountpoint /media/cdrom

    insert_disc noise.img
    wait_until reports_a_problem
    is_empty /media/cdrom
    insert_disc a.iso
    wait_until diff -r a /media/cdrom
    opticache unmount /media/cdrom

    mount -r /dev/sr0 /media/cdrom
    opticache mount /media/cdrom
    diff -r a /media/cdrom
    opticache eject /media/cdrom
    fails drive_has_disc
    fails mountpoint /media/cdrom
}
