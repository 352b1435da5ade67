# shellcheck shell=bash
# Spin-up, resets and unplugging, under a mount of the drive and under one that covers the kernel's.
# Each step needs a read that misses, hence --no-warm.
export drive=usb

prepare() {
    sample_tree a 3
    sample_tree b 3
    master_iso a GAME
    master_iso b GAME
    first_sector a.iso /film.bin >film-start
}

reading_waits() {
    # Longer than `mount` waits.
    tray spinup 13
    tray insert a.iso
    mount_drive --no-warm
    status_has 'getting ready'
    cmp a/data/maps/1.map /media/cdrom/data/maps/1.map

    exec 3</media/cdrom/film.bin
    tray spinup 3
    tray reset
    cmp a/film.bin - <&3
    exec 3<&-

    tray force
    wait_until is_empty /media/cdrom
    tray insert b.iso
    opticache warm /media/cdrom
    shows_tree b
    tray spinup 0
    start_afresh
}

slow_failure_is_a_scratch() {
    local bad=$(($(<film-start) + 100)) warm
    tray insert a.iso
    tray bad $bad $((bad + 1))
    mount_drive --no-warm
    tray struggle 11
    opticache warm /media/cdrom/film.bin 2>/mnt/said &
    warm=$!
    # Both wait until the read has failed.
    wait_until sh -c 'tray log 1 | grep " read "'
    sleep 3
    tray reset
    tray struggle 0
    fails wait $warm
    grep '1 bad sector' /mnt/said
    tray bad
    start_afresh
}

replugging() {
    mount_drive --no-warm
    exec 3</media/cdrom/film.bin
    tray unplug
    wait_until status_has unplugged
    is_empty /media/cdrom
    tray plug
    wait_until shows_tree a
    says /dev/sr0 echo /dev/sr*
    cmp a/film.bin - <&3
    exec 3<&-
    start_afresh
}

covering() {
    tray insert a.iso rw
    mount -r /dev/sr0 /media/cdrom
    opticache mount /media/cdrom --size 64M --no-warm
    cmp a/data/maps/1.map /media/cdrom/data/maps/1.map
    # Opening it for writing is not yet a burn.
    perl -e 'sysopen(my $drive, "/dev/sr0", 2050) or die $!'
    cmp a/data/maps/9.map /media/cdrom/data/maps/9.map
    tray spinup 2
    tray reset
    cmp -n 100000 a/film.bin /media/cdrom/film.bin
    # This time another program hears of it first.
    tray reset
    wait_until head -c 0 /dev/sr0
    diff -r a/data /media/cdrom/data
    fails status_has problem

    # A twin: only the samples tell it apart.
    tray spinup 0
    exec 3</media/cdrom/film.bin
    tray insert b.iso
    fails dd if=/media/cdrom/film.bin of=/dev/null bs=4096 skip=700 count=1
    status_has 'taken out'
    exec 3<&-
    opticache unmount /media/cdrom
    umount /media/cdrom
}

scenario() {
    reading_waits
    slow_failure_is_a_scratch
    replugging
    covering
}
