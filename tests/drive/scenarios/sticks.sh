# shellcheck shell=bash
# Writable vfat and exFAT sticks: two with the same label, names, sizes and times, in turn at one
# mount point, changed through the mount and behind its back.

prepare() {
    sample_tree a 2
    sample_tree b 2
}

plug() {
    device=$(losetup --find --show "/mnt/$1.img")
    mount "$device" /media/stick
}

unplug() {
    umount /media/stick
    losetup --detach "$device"
}

stick_bytes() {
    local fields
    read -r -a fields <"/sys/block/${device##*/}/stat"
    echo $((fields[2] * 512))
}

# change DIRECTORY TEXT: overwrites keep the size, and follow each other within one tick of FAT's clock.
change() {
    local version
    for version in 1 2; do
        echo "$2 $version" | dd of="$1/data/maps/1.map" conv=notrunc status=none
        grep -q "$2 $version" "$1/data/maps/1.map"
    done
    echo "$2" >>"$1/data/maps/2.map"
    mkdir "$1/$2"
    mv "$1/data/sounds/${#2}.wav" "$1/$2/Moved With A Long Name.wav"
}

# visit NAME TEXT: leaves what reading everything took from the stick in `bytes`.
visit() {
    local copy
    plug "$1"
    opticache mount /media/stick --size 64M
    bytes=$(stick_bytes)
    diff -r "/mnt/$1" /media/stick
    bytes=$(($(stick_bytes) - bytes))
    if cp /media/stick/data/maps/1.map /media/stick/data/maps/1.MAP; then
        echo "cp took two spellings of a name for two files"
        return 1
    fi
    change /media/stick "$2"
    change "/mnt/$1" "$2"
    diff -r "/mnt/$1" /media/stick
    opticache unmount /media/stick

    diff -r "/mnt/$1" /media/stick
    for copy in "/mnt/$1" /media/stick; do
        echo "elsewhere $2" | dd of="$copy/data/maps/1.map" conv=notrunc status=none
    done
    unplug
}

scenario() {
    local format stick device bytes
    mkdir /media/stick
    for format in vfat exfat; do
        for stick in a b; do
            rm -rf "/mnt/${stick:?}" /mnt/$stick.img
            cp -a $stick /mnt
            truncate -s 16M /mnt/$stick.img
            mkfs.$format -n STICK /mnt/$stick.img
            plug $stick
            cp -r --preserve=timestamps /mnt/$stick/. /media/stick
            unplug
        done
        visit a one
        visit b four
        visit a three
        at_most "$bytes" 1048576 "bytes read on the return of the first $format stick"
    done
}
