# shellcheck shell=bash
# Helpers for a `scenario` that boots a real systemd, in namespaces of its own. It has no units but
# ours, the targets that they need, and those that the scenario borrows.

# Puts stage/ in its place, on an /etc that can be written to and that outlasts a reboot.
install_stage() {
    local target
    mkdir -p /mnt/{etc,work,sbin,units}
    mount -t overlay -o lowerdir=/etc,upperdir=/mnt/etc,workdir=/mnt/work overlay /etc
    mount -t tmpfs -o mode=755 tmpfs /etc/systemd/system
    cp -r stage/etc stage/sbin /mnt
    mount -t overlay -o lowerdir=/mnt/sbin:/sbin overlay /sbin
    mount -t tmpfs -o mode=755 tmpfs /usr/local/lib
    cp -r stage/usr/local/lib /usr/local
    for target in sysinit basic shutdown multi-user; do
        printf '[Unit]\nDefaultDependencies=no\nAllowIsolate=yes\n' >"/mnt/units/$target.target"
    done
}

# borrow_units TARGET UNIT...: the distribution's own, to be started with TARGET.
borrow_units() {
    local unit
    mkdir -p "/mnt/units/$1.wants"
    for unit in "${@:2}"; do
        cp "/lib/systemd/system/$unit" /mnt/units
        ln -s "../$unit" "/mnt/units/$1.wants"
    done
}

# Returns when all that is enabled has started.
boot_systemd() {
    container=test SYSTEMD_UNIT_PATH=/etc/systemd/system:/usr/local/lib/systemd/system:/mnt/units \
        unshare --pid --fork --kill-child --mount-proc=/proc sh -ec '
            mount -t tmpfs -o mode=755 tmpfs /run
            mount -t cgroup2 cgroup2 /sys/fs/cgroup
            exec /lib/systemd/systemd --system --unit=multi-user.target --log-target=null --show-status=no' &
    machine=$!
    wait_until pgrep -x systemd
    systemd=$(pgrep -x systemd)
    wait_until inside test -S /run/systemd/private
    inside systemctl is-system-running --wait
}

# Nothing gets to tidy up, and /run and all mounts are lost.
cut_power() {
    kill -KILL "$systemd"
    wait "$machine" || true
}

inside() {
    nsenter --target "$systemd" --pid --mount --wd="$PWD" "$@"
}

unit_has() {
    says "$3" inside systemctl show --value --property="$2" "$1"
}
