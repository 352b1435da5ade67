# shellcheck shell=bash
# Sectors that the drive does not deliver: a long scratched stretch, and a film that CSS protects.
# Idle reading would add to the failed reads that are counted.
export drive=usb

prepare() {
    sample_tree a 6
    master_iso a FILM
    first_sector a.iso /film.bin >film-start
}

# film_has FIRST COUNT: those sectors of the film are right.
film_has() {
    cmp -i $(($1 * 2048)) -n $(($2 * 2048)) a/film.bin /media/cdrom/film.bin
}

warm_fails_saying() {
    fails opticache warm "${@:2}" /media/cdrom 2>/mnt/said
    grep -e "$1" /mnt/said || { cat /mnt/said && false; }
}

scratched() {
    local bytes
    tray bad $((start + 500)) $((start + 2500))
    mount_drive --no-warm
    warm_fails_saying '3.9 MiB are left: 50 bad sectors'
    at_most "$(tray failures)" 70 "failed reads"
    warm_fails_saying '3.9 MiB are left: 98 bad sectors'
    bytes=$(tray reads)
    film_has 0 448
    film_has 2500 572
    diff -r a/data /media/cdrom/data
    says "$bytes" tray reads
    tray bad
    opticache warm /media/cdrom
    shows_tree a
    start_afresh
}

# scrambled MOUNT_COMMAND...
scrambled() {
    tray scrambled $((start + 500)) $((start + 2500))
    "$@"
    fails film_has 1000 2
    status_has 'CSS.*player'
    warm_fails_saying 'CSS.*player'
    status_has 'errors *none'
    tray scrambled
    film_has 1000 2
    fails status_has CSS
    opticache warm /media/cdrom
    tray scrambled $((start + 500)) $((start + 2500))
    shows_tree a
    start_afresh
}

pin_is_completed_after_a_player() {
    mount_drive --no-warm
    warm_fails_saying CSS --pin
    status_has missing
    tray scrambled
    perl -e 'sysopen(my $drive, "/dev/sr0", 2048) or die $!; sleep 3'
    wait_until fails status_has missing
    opticache unmount /media/cdrom
}

scenario() {
    local start
    start=$(<film-start)
    tray insert a.iso
    scratched
    scrambled mount_drive --no-warm
    mount -r /dev/sr0 /media/cdrom
    scrambled opticache mount /media/cdrom --size 64M --no-warm
    umount /media/cdrom
    pin_is_completed_after_a_player
}
