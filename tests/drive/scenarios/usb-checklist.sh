# shellcheck shell=bash
# tools/check-drive with an audio CD, as an ordinary user with no terminal. One run shows that
# it finds a right track equal and a wrong one different.
export drive=usb
# shellcheck source=tests/drive/machine/checklist.sh
. ../../machine/checklist.sh

prepare() {
    song album 120 >album.bin
    cat >album.cue <<'END'
TITLE "Secret"
FILE "album.bin" BINARY
  TRACK 01 AUDIO
    TITLE "Secret data"
    INDEX 01 00:00:00
  TRACK 02 AUDIO
    INDEX 01 00:01:00
END
    # The second track comes one sample off.
    # shellcheck disable=SC2016
    stage_checklist /usr/bin/cdparanoia '[[ $* != *" 2-2"* ]] || set -- --sample-offset 1 "$@"'
}

scenario() {
    chmod 1777 /tmp
    tray insert album.cue
    wait_until drive_has_disc
    exits_with 1 as_user env PATH="$PWD/faulty:$PATH" ./check-drive
    reported 'drive [^,]*, firmware [^,]*, USB' 'pass mount and list [0-9.]+ s audio' \
        "FAIL audio equals cdparanoia's [0-9.]+ s 1 equal, 1 different" 'pass remount' \
        'skipped eject and swap' 'result FAILED'
    fails grep -i secret /mnt/report
    left_nothing
}
