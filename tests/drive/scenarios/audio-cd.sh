# shellcheck shell=bash
# An audio CD against cdparanoia and cdrdao, in drives with offsets, jitter, and with and without C2.
export drive=usb
# shellcheck source=tests/drive/machine/cd.sh
. ../../machine/cd.sh

# Ten frames are hidden before track 1. Track 2 starts at frame 300, after a pause, and ends at 600.
prepare() {
    { song one 200 && silence 100 && song two 300 && song three 80; } >album.bin
    cat >album.cue <<'END'
TITLE "Album"
PERFORMER "The Testers"
FILE "album.bin" BINARY
  TRACK 01 AUDIO
    TITLE "The first song"
    INDEX 00 00:00:00
    INDEX 01 00:00:10
  TRACK 02 AUDIO
    INDEX 00 00:02:50
    INDEX 01 00:04:00
  TRACK 03 AUDIO
    INDEX 01 00:08:00
END
    grep -v -e TITLE -e PERFORMER album.cue >untitled.cue
}

# has_tracks FOLDER
has_tracks() {
    local track
    for track in 1 2 3; do holds_samples "$1/track0$track.wav" $track; done
}

equals_the_rippers_copies() {
    local bytes seeks
    mount_cd
    lists $cd track0{1,2,3}.wav
    bytes=$(tray reads) seeks=$(tray seeks)
    as_user opticache warm $cd
    at_most $(($(tray reads) - bytes)) $(($(stat -c %s album.bin) * 11 / 10)) "bytes read with C2"
    at_most $(($(tray seeks) - seeks)) 32 "seeks with C2, nearly all for the jitter test"
    reads_nothing $cd/track01.wav has_tracks $cd
    as_user grep -a -c 'The first song' $cd/track01.wav
    unmount_cd
    mount_cd --raw
    reads_nothing $cd/track01.wav as_user cmp --ignore-initial=$((10 * 2352)) $cd/disc.bin $copies/album
    as_user cmp $cd/disc.bin $copies/album
    unmount_cd
    on_the_shelf has_tracks '/media/home/shelf/The Testers - Album'
    rm -r /media/home/.cache
    load album.cue
}

# Nor is any of the damage kept: the drive would not be asked again.
damage_gives_errors() {
    tray pointers "$1"
    tray c2 450 451
    tray flaky 100 104
    mount_cd
    holds_samples $cd/track01.wav 1
    fails as_user cat $cd/track02.wav >/dev/null 2>/mnt/said
    grep 'Input/output error' /mnt/said
    tray c2
    as_user opticache warm $cd/track02.wav
    holds_samples $cd/track02.wav 2
    unmount_and_forget
    tray pointers on
}

jitter_and_offset_are_corrected() {
    tray offset 667
    tray jitter 6
    mount_cd --read-offset -667
    has_tracks $cd
    unmount_and_forget
    tray jitter 0
    tray offset 0
}

track_is_not_spliced_from_two_drives() {
    local bytes
    mount_cd
    as_user head -c 100000 $cd/track02.wav >/dev/null
    unmount_cd
    tray offset 48
    tray pointers refused
    mount_cd
    bytes=$(tray reads)
    holds_samples $cd/track02.wav 2
    (($(tray reads) > bytes + 100000))
    unmount_cd
}

# Both meet the disc before any of its audio is cached.
mounts_with_two_offsets_share_no_audio() {
    tray offset 6
    mount_cd
    as_user mkdir /media/home/exact
    as_user opticache mount /dev/sr0 /media/home/exact --read-offset -6 --no-warm
    as_user opticache warm --pin $cd/track02.wav
    holds_samples /media/home/exact/track02.wav 2
    as_user opticache unmount /media/home/exact
    unmount_and_forget
    tray offset 0
}

# No audio is cached of the first, so only its titles tell them apart.
disc_without_titles_gets_none_from_another() {
    mount_cd
    load untitled.cue
    # A listing that the mount's own notice of the swap falls into gets ESTALE.
    wait_until lists $cd track0{1,2,3}.wav
    as_user opticache warm $cd/track03.wav
    as_user opticache discs | grep 'Audio CD'
    unmount_and_forget
    load album.cue
}

scenario() {
    local track
    seat_user
    load album.cue
    for track in 1 2 3; do rip $track; done
    copy_disc album
    equals_the_rippers_copies
    damage_gives_errors on
    damage_gives_errors off
    jitter_and_offset_are_corrected
    mounts_with_two_offsets_share_no_audio
    disc_without_titles_gets_none_from_another
    track_is_not_spliced_from_two_drives
}
