# shellcheck shell=bash
# The installed unit under a real systemd: ready when started, visible outside its sandbox,
# able to open the tray, back after a crash, and gone when stopped.

prepare() {
    sample_tree a 1
    master_iso a GAME
    MAKEFLAGS='' make --silent -C "$PROJECT" install BINARY="$PWD/../../opticache" DESTDIR="$PWD/stage" \
        SYSCONFDIR=/run/etc
    # Every option that the file suggests.
    sed -i -e 's/^#\([a-z]\)/\1/' -e 's/20G/16M/' stage/run/etc/opticache.conf
}

# With no units but ours and the targets that every service needs.
start_systemd() {
    local target
    mount -t tmpfs -o mode=755 tmpfs /run
    mount -t cgroup2 cgroup2 /sys/fs/cgroup
    cp -r stage/run/etc /run
    cp -r stage/usr/local/lib/systemd/system /run/units
    for target in sysinit basic shutdown default; do
        printf '[Unit]\nDefaultDependencies=no\nAllowIsolate=yes\n' >"/run/units/$target.target"
    done
    container=test SYSTEMD_UNIT_PATH=/run/units unshare --pid --fork --kill-child \
        --mount-proc=/proc /lib/systemd/systemd --system --log-target=null &
    wait_until pgrep -x systemd
    systemd=$(pgrep -x systemd)
    wait_until inside systemctl is-active default.target
}

inside() {
    nsenter --target "$systemd" --pid --mount --wd="$PWD" "$@"
}

scenario() {
    start_systemd
    inside systemctl start opticache@sr0
    [[ $(inside findmnt -rno FSTYPE /media/sr0) == fuse.opticache ]]
    [[ $(stat -c %s /var/cache/opticache/sr0) == 16777216 ]]

    insert_disc a.iso
    wait_until inside diff -r a /media/sr0
    inside opticache eject /media/sr0
    fails drive_has_disc

    insert_disc a.iso
    inside systemctl kill --signal=KILL opticache@sr0
    wait_until fails inside systemctl is-active opticache@sr0
    inside systemctl restart opticache@sr0
    wait_until inside diff -r a /media/sr0

    inside systemctl stop opticache@sr0
    [[ $(inside systemctl show --value --property=Result opticache@sr0) == success ]]
    fails inside findmnt /media/sr0
}
