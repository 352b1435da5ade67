# shellcheck shell=bash
# Helpers for the scenarios with audio and XA tracks. opticache runs as the ordinary user, who may read the
# drive but not write to it.

cd=/media/home/cdrom
# What other programs have read from the drive, for comparison.
copies=/media/home/copies

seat_user() {
    chmod 444 /dev/sr0
    as_user mkdir $copies /media/home/shelf
}

# load CUE: returns once the kernel has looked at the disc.
load() {
    tray insert "$1"
    wait_until drive_has_disc
}

# Idle reading would add to what is counted.
mount_cd() {
    as_user opticache mount /dev/sr0 $cd --size 16M --no-warm "$@"
}

unmount_cd() {
    as_user opticache unmount $cd
}

unmount_and_forget() {
    unmount_cd
    rm -r /media/home/.cache
}

# rip TRACK: cdparanoia's samples, under the track's number. The drive must have no faults.
rip() {
    cdparanoia --quiet --disable-paranoia --output-raw-little-endian --force-cdrom-device /dev/sr0 \
        "$1" "$copies/$1"
}

# copy_disc NAME: cdrdao's copy, with little-endian audio.
copy_disc() {
    cdrdao read-cd --read-raw --fast-toc -v 0 --device /dev/sr0 --driver generic-mmc:0x20000 \
        --datafile "$copies/$1" "$copies/$1.toc"
}

# holds_samples WAV NAME: its data chunk is that copy.
holds_samples() {
    # shellcheck disable=SC2016
    as_user perl -0777 -ne 's/\ARIFF.{4}WAVE.*?data(.{4})//s && length == unpack "V", $1 or die; print' "$1" |
        cmp - "$copies/$2"
}

# lists FOLDER NAME...
lists() {
    says "$(printf '%s\n' "${@:2}")" as_user ls "$1"
}

# reads_nothing CACHED_FILE COMMAND...: after the samples that recognise the disc, for which a hit waits.
reads_nothing() {
    local bytes
    as_user tail -c 1 "$1" >/dev/null
    shift
    bytes=$(tray reads)
    "$@"
    says "$bytes" tray reads
}

# on_the_shelf COMMAND...: runs it while the shelf is mounted and the drive is empty.
on_the_shelf() {
    tray force
    as_user opticache shelf /media/home/shelf
    "$@"
    as_user opticache unmount /media/home/shelf
}
