# shellcheck shell=bash
# The unit beside the distribution's udev, udisks and gvfs, from `enable` through a reboot to the
# package's removal. `gio` shows what a file manager is told, and does what its buttons do.
export drive=usb
# shellcheck source=tests/drive/machine/systemd.sh
. ../../machine/systemd.sh

prepare() {
    sample_tree a 1
    master_iso a 'MY GAME'
    sample_tree b 1
    master_udf b FILM
    truncate -s 2M other.img
    mkfs.fat -S 2048 other.img >/dev/null
    song one 20 >album.bin
    printf '%s\n' 'FILE album.bin BINARY' 'TRACK 01 AUDIO' 'INDEX 01 00:00:00' >album.cue
    stage_installation
    echo size=16M >stage/etc/opticache.conf
    cp "$PROJECT/packaging/deb/prerm" .
}

set_up_machine() {
    install_stage
    : >/etc/fstab
    borrow_units sysinit.target systemd-udevd{.service,-control.socket,-kernel.socket} systemd-udev-trigger.service
    borrow_units multi-user.target dbus.{socket,service} udisks2.service systemd-user-sessions.service
    # udev gets the drive alone: the other devices take long, and later scenarios would feel it.
    mkdir /mnt/units/systemd-udev-trigger.service.d
    printf '%s\n' '[Service]' ExecStart= 'ExecStart=udevadm trigger --action=add /dev/sr0' \
        >/mnt/units/systemd-udev-trigger.service.d/drive.conf
    # What udev would set for all drives.
    echo 2000 >/sys/block/sr0/events_poll_msecs
    # A desktop at its quickest: it has udisks mount the disc as soon as udisks is there.
    printf '%s\n' '[Unit]' After=udisks2.service '[Service]' Type=oneshot \
        'ExecStart=-udisksctl mount --block-device /dev/sr0' >/mnt/units/automount.service
    ln -s ../automount.service /mnt/units/multi-user.target.wants
}

# The group stands for the right to the drive that logind gives to whoever sits at the machine.
in_session() {
    inside setpriv --reuid=65534 --regid=65534 --groups=cdrom env HOME=/media/home GVFS_DISABLE_FUSE=1 \
        DBUS_SESSION_BUS_ADDRESS=unix:path=/media/home/bus "$@"
}

log_in() {
    in_session dbus-daemon --session --fork --address=unix:path=/media/home/bus
}

# What gvfs offers, such as "Mount: sr0" and "Volume: FILM".
listed_places() {
    in_session gio mount --list | sed -n -E -e 's/ -> .*//' -e 's/^ *(Mount|Volume)\([0-9]+\)/\1/p' | sort
}

file_manager_lists() {
    says "$1" listed_places
}

udisks_mounts() {
    inside udisksctl mount --block-device /dev/sr0
    inside udisksctl unmount --block-device /dev/sr0
}

udisks_sees() {
    inside udisksctl info --block-device /dev/sr0 | grep "IdType: *$1\$"
}

udisks_refuses() {
    fails inside udisksctl mount --block-device /dev/sr0 2>/mnt/said
    grep 'not a mountable filesystem' /mnt/said
    fails inside findmnt --source /dev/sr0
}

tray_opens() {
    wait_until says 'disc=False locked=False' tray state
    wait_until udisks_sees ''
    says '' inside ls -A /media/sr0
    unit_has opticache@sr0 ActiveState active
}

enabling_takes_over_a_mounted_disc() {
    inside findmnt --mtab --source /dev/sr0 --options uhelper=udisks2
    wait_until file_manager_lists $'Mount: MY GAME\nVolume: MY GAME'
    inside systemctl enable --now opticache@sr0
    udisks_refuses
    in_session diff -r a /media/sr0
    wait_until file_manager_lists 'Mount: sr0'
}

# gvfs lists what is in /media by itself, but MOUNTPOINT may be anywhere.
mount_elsewhere_is_listed_too() {
    mkdir /mnt/elsewhere
    inside mount -t tmpfs tmpfs /mnt/elsewhere
    file_manager_lists 'Mount: sr0'
    inside /usr/local/lib/opticache/list-mount add /mnt/elsewhere
    wait_until file_manager_lists $'Mount: elsewhere\nMount: sr0'
    inside umount /mnt/elsewhere
}

file_manager_ejects() {
    fails inside setpriv --reuid=65534 --regid=65534 --clear-groups umount /media/sr0
    tray state | grep disc=True
    # shellcheck disable=SC2016
    in_session sh -c 'exec 3<"$0/film.bin"; gio mount --unmount "$0"' /media/sr0
    tray_opens
}

button_ejects_the_next_disc() {
    tray insert b.iso
    wait_until udisks_sees udf
    udisks_refuses
    in_session diff -r b /media/sr0
    file_manager_lists 'Mount: sr0'
    # udev has locked the door, so the drive only reports the press.
    fails tray eject
    tray_opens
}

desktop_keeps_a_disc_that_we_cannot_show() {
    local drive_object
    tray insert other.img
    wait_until udisks_sees vfat
    udisks_mounts
    drive_object=$(inside udisksctl info --block-device /dev/sr0 | grep -oP "Drive: *'\K[^']*")
    inside busctl call org.freedesktop.UDisks2 "$drive_object" org.freedesktop.UDisks2.Drive Eject 'a{sv}' 0
    tray_opens
}

# audio_is_listed AUTOMOUNTS
audio_is_listed() {
    in_session gio mount --list --detail | sed -n '/activation_root=cdda:/,/should_automount/p' |
        grep "should_automount=$1"
}

audio_cd_is_shown_and_not_opened_by_the_desktop() {
    tray insert album.cue
    wait_until audio_is_listed 0
    inside udisksctl info --block-device /dev/sr0 | grep 'HintAuto: *false'
    wait_until in_session cmp --ignore-initial=44:0 /media/sr0/track01.wav album.bin
}

# moment_of UNIT EVENT
moment_of() {
    inside systemctl show --value --property="$2TimestampMonotonic" "$1"
}

boot_claims_the_drive_before_the_desktop() {
    local claimed unit
    cut_power
    tray insert a.iso
    boot_systemd
    # The claim could win the race against the desktop by luck.
    claimed=$(moment_of opticache-desktop@sr0 ActiveEnter)
    for unit in udisks2 systemd-user-sessions; do
        at_most "$claimed" "$(moment_of $unit InactiveExit)" "when the drive was claimed, against $unit's start"
    done
    unit_has automount ExecMainStatus 1
    udisks_refuses
    inside diff -r a /media/sr0
}

disabling_after_a_crash_gives_the_drive_back() {
    inside systemctl kill --signal=KILL opticache@sr0
    wait_until unit_has opticache@sr0 SubState auto-restart
    udisks_refuses
    inside systemctl disable --now opticache@sr0
    fails inside findmnt /media/sr0
    wait_until inside udisksctl mount --block-device /dev/sr0
    inside udisksctl unmount --block-device /dev/sr0
}

# Debian's installer writes such a line, and udisks then runs mount(8) as the user.
link_names_a_drive_that_is_mounted_from_fstab() {
    local links unit
    echo '/dev/sr0 /media/cdrom udf,iso9660 user,noauto 0 0' >/etc/fstab
    in_session mount /media/cdrom
    links=(/dev/disk/by-id/usb-*)
    unit=$(systemd-escape --template=opticache@.service "${links[0]#/dev/}")
    inside systemctl start "$unit"
    udisks_refuses
    says opticache:/dev/sr0 inside findmnt -rno SOURCE --types fuse.opticache
}

removing_the_package_gives_the_drive_back() {
    # A build machine may forbid packages to stop services.
    [[ ! -e /sbin/policy-rc.d ]] || inside mount --bind /bin/true /sbin/policy-rc.d
    inside env DPKG_ROOT= ./prerm remove
    fails inside findmnt --list --types fuse.opticache
    says '' inside systemctl list-units --no-legend 'opticache*.service'
    wait_until inside udisksctl mount --block-device /dev/sr0
}

scenario() {
    set_up_machine
    tray insert a.iso
    boot_systemd
    log_in
    enabling_takes_over_a_mounted_disc
    mount_elsewhere_is_listed_too
    file_manager_ejects
    button_ejects_the_next_disc
    desktop_keeps_a_disc_that_we_cannot_show
    audio_cd_is_shown_and_not_opened_by_the_desktop
    boot_claims_the_drive_before_the_desktop
    disabling_after_a_crash_gives_the_drive_back
    link_names_a_drive_that_is_mounted_from_fstab
    removing_the_package_gives_the_drive_back
}
