# shellcheck shell=bash
# The installed unit under a real systemd with no udev: ready when started, visible outside its
# sandbox, able to open the tray, back after a crash, gone when stopped, on one cache with
# another, on a site, and open to overrides.
# shellcheck source=tests/drive/machine/systemd.sh
. ../../machine/systemd.sh

prepare() {
    sample_tree a 1
    master_iso a GAME
    sample_tree b 2
    master_iso b OTHER
    stage_installation
    # Every option that the file suggests.
    sed -i -e 's/^#\([a-z]\)/\1/' -e 's/20G/16M/' stage/etc/opticache.conf
}

life_with_defaults() {
    inside systemctl start opticache@sr0
    says fuse.opticache inside findmnt -rno FSTYPE /media/sr0
    says 16777216 stat -c %s /var/cache/opticache/cache

    insert_disc a.iso
    wait_until inside diff -r a /media/sr0
    inside opticache warm --publish /media/sr0
    inside opticache eject /media/sr0
    fails drive_has_disc
    mkdir /mnt/shelf
    inside opticache shelf /mnt/shelf --site /etc/opticache.ticket --cache /mnt/driveless -o size=16M
    inside diff -r a /mnt/shelf/GAME
    inside opticache unmount /mnt/shelf

    insert_disc a.iso
    inside systemctl kill --signal=KILL opticache@sr0
    wait_until fails inside systemctl is-active opticache@sr0
    inside systemctl restart opticache@sr0
    wait_until inside diff -r a /media/sr0

    inside systemctl stop opticache@sr0
    unit_has opticache@sr0 Result success
    fails inside findmnt /media/sr0
    fails inside grep opticache /run/mount/utab
}

units_share_roots_cache_and_an_old_units_file() {
    local loop
    loop=$(losetup --find --show --read-only b.iso)
    inside opticache mount "$loop" /media/sr0 --cache /var/cache/opticache/sr1 --size 8M
    inside opticache warm --pin /media/sr0
    inside opticache unmount /media/sr0

    inside systemctl start opticache@sr0
    inside systemctl start "opticache@${loop#/dev/}"
    inside opticache warm /media/sr0
    inside systemctl stop opticache@sr0
    inside diff -r b "/media/${loop#/dev/}"
    inside opticache status --json "/media/${loop#/dev/}" | grep '"misses":0,'
    inside opticache unpin "/media/${loop#/dev/}"
    inside opticache discs | grep GAME
    inside systemctl stop "opticache@${loop#/dev/}"
    says 8388608 stat -c %s /var/cache/opticache/sr1
    losetup --detach "$loop"
}

# Nothing listens there, but a sandbox without a network would fail otherwise.
unit_may_reach_a_server() {
    local store='"store": {"kind": "s3", "endpoint": "http://127.0.0.1:9000", "region": "r",
        "bucket": "discs", "prefix": "", "credentials": {"access_key_id": "i", "secret_access_key": "s"}}'
    local ticket
    ticket=$(</etc/opticache.ticket)
    echo "${ticket%%\"store\"*}$store${ticket#*\}}" >/etc/opticache.ticket
    busybox ip link set lo up
    inside systemctl start opticache@sr0
    inside diff -r a /media/sr0
    wait_until inside sh -c 'opticache status /media/sr0 | grep -i "connection refused"'
    inside systemctl stop opticache@sr0
}

overrides_are_heeded() {
    mkdir /etc/systemd/system/opticache@sr0.service.d
    mkdir '/mnt/my disc'
    ln -s 'my disc' '/mnt/my link'
    printf '%s\n' size=20M noexec >/mnt/options
    printf '%s\n' '[Service]' 'Environment="MOUNTPOINT=/mnt/my link" CACHE=/mnt/cache OPTIONS_FILE=/mnt/options' \
        >/etc/systemd/system/opticache@sr0.service.d/override.conf
    inside systemctl daemon-reload
    inside systemctl start opticache@sr0
    inside diff -r a '/mnt/my disc'
    says 20971520 stat -c %s /mnt/cache
    inside findmnt --mtab --mountpoint '/mnt/my disc' --options ro,nosuid,nodev,+noexec,x-gvfs-show

    inside systemctl kill --signal=KILL opticache@sr0
    wait_until unit_has opticache@sr0 SubState auto-restart
    inside systemctl stop opticache@sr0
    fails inside findmnt --list --types fuse.opticache
}

mount_in_the_way_is_left_alone() {
    inside opticache mount a.iso '/mnt/my disc' --cache /mnt/cache
    fails inside systemctl start opticache@sr0
    inside systemctl stop opticache@sr0
    inside diff -r a '/mnt/my disc'
}

scenario() {
    install_stage
    opticache site create /etc/opticache.ticket --store /mnt/site
    boot_systemd
    life_with_defaults
    units_share_roots_cache_and_an_old_units_file
    unit_may_reach_a_server
    overrides_are_heeded
    mount_in_the_way_is_left_alone
}
