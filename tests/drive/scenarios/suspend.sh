# shellcheck shell=bash
# What docs/limits.md says of suspend, and its way out. The kernel freezes all processes as it does
# for a suspend, and thaws them again at once.
# shellcheck source=tests/drive/machine/systemd.sh
. ../../machine/systemd.sh

prepare() {
    sample_tree a 1
    master_iso a GAME
    stage_installation
    echo size=16M >stage/etc/opticache.conf
    # shellcheck disable=SC2016
    sed -n '/^```ini/,/^```$/{/```/!p}' "$PROJECT/docs/limits.md" >way-out.conf
}

set_up_machine() {
    install_stage
    borrow_units suspend.target systemd-suspend.service sleep.target
    borrow_units multi-user.target dbus.{socket,service}
    echo freezer >/sys/power/pm_test
    echo 0 >/sys/module/suspend/parameters/pm_test_delay
    echo 2000 >/sys/power/pm_freeze_timeout
}

suspends() {
    inside systemctl start systemd-suspend
}

# With O_DIRECT each read is a request, and among four readers one is always waiting for its answer.
start_readers() {
    # shellcheck disable=SC2016
    inside systemd-run --unit=readers --slice=user.slice perl -MFcntl=O_DIRECT -e '
        fork; fork;
        sysopen(my $film, "/media/sr0/film.bin", O_DIRECT) or die $!;
        open(my $sign, ">", "/mnt/reading");
        while (1) { sysseek($film, 0, 0); sysread($film, my $bytes, 65536) or die $! }'
    wait_until test -e /mnt/reading
}

scenario() {
    set_up_machine
    insert_disc a.iso
    boot_systemd
    inside systemctl start opticache@sr0
    wait_until inside diff -r a /media/sr0
    suspends

    start_readers
    wait_until fails suspends
    dmesg | grep 'Freezing of tasks failed'

    install -D way-out.conf /etc/systemd/system/systemd-suspend.service.d/override.conf
    inside systemctl daemon-reload
    suspends
    unit_has readers ActiveState active
    unit_has readers FreezerState running
    inside systemctl stop readers
    inside diff -r a /media/sr0
}
