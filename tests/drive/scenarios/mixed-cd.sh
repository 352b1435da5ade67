# shellcheck shell=bash
# CDs with more than plain data: a game with music, an Enhanced CD and a Video CD.
export drive=usb
# shellcheck source=tests/drive/machine/cd.sh
. ../../machine/cd.sh

prepare() {
    mkdir game
    lines level 150000 >game/level.dat
    genisoimage -quiet -no-pad -R -V GAME -o game.iso game
    genisoimage -quiet -no-pad -R -V EXTRA -C 0,$((160 + 11400)) -o extra.iso game 2>/dev/null
    song music 160 >music.bin
    printf '%s\n' 'FILE game.iso BINARY' 'TRACK 01 MODE1/2048' 'INDEX 01 00:00:00' \
        'FILE music.bin BINARY' 'TRACK 02 AUDIO' 'PREGAP 00:02:00' 'INDEX 01 00:00:00' \
        'TRACK 03 AUDIO' 'INDEX 01 00:01:00' >game.cue
    sed 's/PREGAP 00:02:00/PREGAP 00:03:00/' game.cue >long-pause.cue
    printf '%s\n' 'FILE music.bin BINARY' 'TRACK 01 AUDIO' 'INDEX 01 00:00:00' 'REM SESSION 02' \
        'FILE extra.iso BINARY' 'TRACK 02 MODE1/2048' 'INDEX 01 00:00:00' >extra.cue
    ffmpeg -v error -f lavfi -i testsrc=d=1 -f lavfi -i sine=d=1 -target pal-vcd film.mpg
    vcdimager --quiet --iso-volume-label=FILM --cue-file=film.cue --bin-file=film.bin film.mpg >/dev/null
}

# has_game FOLDER
has_game() {
    as_user cmp game/level.dat "$1/level.dat"
    holds_samples "$1/track02.wav" 2
    holds_samples "$1/track03.wav" 3
}

# Two data frames are wrong when they are read whole, and have to be built anew.
game_with_music() {
    load game.cue
    rip 2
    rip 3
    copy_disc game
    tray c2 50 52
    mount_cd --raw
    as_user cmp $cd/disc.bin $copies/game
    as_user grep 'PREGAP 00:02:00' $cd/disc.cue
    unmount_cd
    tray c2
    mount_cd -o tracks
    lists $cd level.dat track0{2,3}.wav
    reads_nothing $cd/level.dat has_game $cd
    unmount_cd
}

# The data track ends before them, so that all of disc.bin can be read.
run_out_blocks_and_a_long_pause() {
    local sectors
    sectors=$(($(stat -c %s game.iso) / 2048))
    load long-pause.cue
    mount_cd --raw --cache /media/home/long-pause
    as_user cmp $cd/disc.bin $copies/game
    as_user grep 'PREGAP 00:03:00' $cd/disc.cue
    unmount_cd
    tray bad $((sectors - 2)) $((sectors + 150))
    load game.cue
    mount_cd --raw --cache /media/home/run-out
    as_user cat $cd/disc.bin >/dev/null
    as_user grep 'PREGAP 00:02:02' $cd/disc.cue
    unmount_cd
    tray bad
}

# has_extra FOLDER
has_extra() {
    as_user cmp game/level.dat "$1/level.dat"
    holds_samples "$1/track01.wav" 1
}

enhanced_cd() {
    load extra.cue
    # cdparanoia goes by where the kernel has last found a session.
    mount -r /dev/sr0 /media/cdrom
    umount /media/cdrom
    rip 1
    mount_cd -o tracks
    has_extra $cd
    unmount_cd
    tray fulltoc off
    mount_cd -o tracks
    reads_nothing $cd/level.dat has_extra $cd
    unmount_cd
    tray fulltoc on
}

video_cd() {
    load film.cue
    copy_disc film
    mount_cd
    as_user cat $cd/mpegav/avseq01.dat >seen.dat
    unmount_cd
    mount_cd --raw
    as_user cmp $cd/disc.bin $copies/film
    unmount_cd
}

has_all_three() {
    has_game /media/home/shelf/GAME
    has_extra /media/home/shelf/EXTRA
    as_user cmp seen.dat /media/home/shelf/FILM/mpegav/avseq01.dat
}

scenario() {
    seat_user
    game_with_music
    run_out_blocks_and_a_long_pause
    enhanced_cd
    video_cd
    on_the_shelf has_all_three
}

decoded() {
    ffmpeg -v error -i "$1" -f framemd5 -
}

judge() {
    decoded film.mpg >expected
    (($(grep -c '^0,' expected) == 25))
    decoded seen.dat | diff expected -
}
