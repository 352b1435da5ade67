# shellcheck shell=bash
# tools/check-drive with data discs, as root at a terminal: it passes, fails, refuses and cleans up.
# shellcheck source=tests/drive/machine/checklist.sh
. ../../machine/checklist.sh

prepare() {
    local disc
    for disc in a b; do
        mkdir $disc
        lines "$disc film" 300000 >$disc/secret-film
        lines "$disc map" 3000 >$disc/$'secret\nmap'
        master_iso $disc SECRET
    done
    # It shows the twin of the disc in the drive, and keeps nothing.
    # shellcheck disable=SC2016
    stage_checklist opticache \
        '[[ $1 != mount ]] || { set -- mount b.iso "${@:3}"; rm -f /var/cache/opticache-check.*/cache; }'
}

# at_terminal USER: the function USER types.
at_terminal() {
    "$1" | script --quiet --return --flush --command ./check-drive /dev/null
}

# Fails if the report ends without that prompt.
prompted() {
    local pattern=">> $1|"$'\nresult'
    until [[ $(</mnt/report) =~ $pattern ]]; do sleep 1; done
    [[ ${BASH_REMATCH[0]} == '>>'* ]]
}

swap_discs() {
    prompted 'Have another' && echo &&
        prompted 'Put the other' && fails drive_has_disc && insert_disc b.iso && echo &&
        prompted 'Open the tray' && press_eject && insert_disc a.iso && echo &&
        fails prompted 'anything more'
}

interrupt() {
    prompted 'Have another' && printf '\3'
}

refuses() {
    exits_with 2 "${@:2}"
    reported "check-drive: $1"
}

scenario() {
    mkdir -p /dev/pts
    mount -t devpts devpts /dev/pts
    refuses 'there is no drive' ./check-drive /dev/sr9
    refuses 'there is no disc' ./check-drive
    insert_disc a.iso
    wait_until drive_has_disc
    chmod 660 /dev/sr0
    refuses 'you may not read' as_user ./check-drive

    exits_with 0 at_terminal swap_discs
    reported 'drive QEMU QEMU DVD-ROM' 'pass mount and list [0-9.]+ s iso9660' \
        "pass files equal the kernel's [0-9.]+ s 2 equal" "pass sectors equal the kernel's [0-9.]+ s 4 equal" \
        'pass remount' 'pass eject' 'pass another disc' 'pass first disc'
    fails grep -i secret /mnt/report
    left_nothing

    OPTICACHE=faulty/opticache exits_with 130 at_terminal interrupt
    reported 'FAIL files equal' 'FAIL sectors equal' 'FAIL remount'
    left_nothing
}
