# shellcheck shell=bash
# A multi-disc installer: a file held open gives its own disc's bytes or an error while another disc
# is in the drive, and works again when its disc returns. The two discs are twins.

prepare() {
    sample_tree a 24
    sample_tree b 24
    master_iso a INSTALL
    master_iso b INSTALL
}

# block NUMBER: 64 KiB of standard input, past the page cache and wherever the descriptor stands.
block() {
    perl -e 'sysseek(STDIN, $ARGV[0] << 16, 0); defined(sysread(STDIN, $_, 65536)) or die "$!\n"; print' "$1"
}

held_block_is_right() {
    dd iflag=nocache count=0 status=none <&3
    block "$1" <&3 >/mnt/got && block "$1" <a/film.bin | cmp - /mnt/got
}

shows() {
    cmp "$1/data/maps/1.map" /media/cdrom/data/maps/1.map
}

scenario() {
    insert_disc a.iso
    # The blocks that are to fail must not be cached.
    mount_drive --no-warm
    wait_until shows a
    exec 3</media/cdrom/film.bin
    held_block_is_right 0

    insert_disc b.iso
    fails block 300 <&3 >/dev/null
    wait_until shows b
    held_block_is_right 0
    fails block 340 <&3 >/dev/null
    block 340 </media/cdrom/film.bin | cmp - <(block 340 <b/film.bin)

    press_eject
    wait_until is_empty /media/cdrom
    held_block_is_right 0
    fails block 340 <&3 >/dev/null

    insert_disc a.iso
    wait_until shows a
    held_block_is_right 300
    held_block_is_right 340
    exec 3<&-
    opticache unmount /media/cdrom
}
