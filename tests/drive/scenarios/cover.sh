# shellcheck shell=bash
# Covering discs that the kernel has mounted: ISO 9660 twins, UDF and a third party's, each twice.

prepare() {
    sample_tree a 2
    sample_tree b 2
    sample_tree film 2
    master_iso a GAME
    master_iso b GAME
    master_udf film FILM
    cp /usr/lib/grub-rescue/grub-rescue-cdrom.iso grub.iso
}

# visit NAME TYPE: reads the disc as an ordinary user, and leaves the drive's share in `bytes`.
visit() {
    insert_disc "$1.iso"
    wait_until drive_has_disc
    mount -r -t "$2" /dev/sr0 /media/cdrom
    bytes=$(drive_bytes)
    opticache mount /media/cdrom --size 64M
    [[ $(findmnt -no FSTYPE /media/cdrom | tail -1) == fuse.opticache ]]
    as_user diff -r "/mnt/$1" /media/cdrom
    opticache unmount /media/cdrom
    bytes=$(($(drive_bytes) - bytes))
    [[ $(findmnt -no FSTYPE /media/cdrom) == "$2" ]]
    umount /media/cdrom
}

scenario() {
    local bytes disc
    cp -r a b film /mnt
    mkdir /mnt/grub
    mount -r -o loop grub.iso /mnt/grub

    for disc in a:iso9660 b:iso9660 film:udf grub:iso9660; do
        visit "${disc%:*}" "${disc#*:}"
        ((bytes > 1048576))
    done
    for disc in a:iso9660 b:iso9660 film:udf grub:iso9660; do
        visit "${disc%:*}" "${disc#*:}"
        at_most "$bytes" $((512 * 1024)) "bytes read on the return of $disc"
    done
    [[ $(opticache discs --json | grep -o '"id"' | wc -l) == 4 ]]
}
