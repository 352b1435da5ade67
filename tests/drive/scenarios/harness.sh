# shellcheck shell=bash
# The machine itself, without opticache: the tray, the door lock and the byte count all work.

prepare() {
    sample_tree a 1
    master_iso a GAME
}

scenario() {
    local before
    fails drive_has_disc
    insert_disc a.iso
    wait_until drive_has_disc
    before=$(drive_bytes)
    mount -r /dev/sr0 /media/cdrom
    as_user diff -r a /media/cdrom
    (($(drive_bytes) - before > 1048576))
    fails press_eject
    umount /media/cdrom
    wait_until press_eject
    fails drive_has_disc
}
