# shellcheck shell=bash
# One mount of the drive follows A, a larger B of the same label, and A again, under a reader that
# never stops. First as root, then as an ordinary user.

prepare() {
    sample_tree a 2
    sample_tree b 3
    touch a/only-a b/only-b
    master_iso a GAME
    master_iso b GAME
}

# Whatever one pass over the film gets, whole or cut short by an error, must start one disc's film.
keep_reading() {
    local size
    until [[ -e /mnt/stop ]]; do
        "${who[@]}" dd if="$point/film.bin" bs=64K iflag=direct >/mnt/got 2>/dev/null || true
        size=$(stat -c %s /mnt/got)
        cmp -s -n "$size" /mnt/got /mnt/a/film.bin || cmp -n "$size" /mnt/got /mnt/b/film.bin
    done
}

shows() {
    "${who[@]}" diff -r "/mnt/$1" "$point"
}

# follow_swaps POINT WHO...
follow_swaps() {
    local point=$1 who=("${@:2}") disc reader bytes
    rm -f /mnt/stop
    pull_disc
    "${who[@]}" opticache mount /dev/sr0 "$point" --size 64M
    "${who[@]}" ls -A "$point" >/mnt/listing
    [[ ! -s /mnt/listing ]]

    keep_reading &
    reader=$!
    # The first two leave as soon as they show, so that misses are under way at the swap.
    for disc in a b; do
        insert_disc $disc.iso
        wait_until "${who[@]}" test -e "$point/only-$disc"
    done
    for disc in a b a; do
        bytes=$(drive_bytes)
        insert_disc $disc.iso
        wait_until "${who[@]}" test -e "$point/only-$disc"
        shows $disc
    done
    at_most $(($(drive_bytes) - bytes)) $((512 * 1024)) "bytes read on the return of a"
    touch /mnt/stop
    wait $reader

    press_eject
    wait_until "${who[@]}" test ! -e "$point/film.bin"
    "${who[@]}" opticache unmount "$point"

    # With no disc to ask, the shelf shows exactly what was stored under each.
    "${who[@]}" opticache shelf "$point"
    for disc in a b; do
        "${who[@]}" diff -r /mnt/$disc "$(dirname "$("${who[@]}" find "$point" -name only-$disc)")"
    done
    "${who[@]}" opticache unmount "$point"
}

scenario() {
    cp -r a b /mnt
    follow_swaps /media/cdrom env
    follow_swaps /media/home/cdrom as_user
}
