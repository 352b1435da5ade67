# shellcheck shell=bash
# Helpers for a scenario in which the guest plays several machines: the kernel's NFS server, its
# clients and etcd, all on the loopback.

exported=/mnt/exported
etcd_url=http://127.0.0.1:2379

# For `prepare`. Other scenarios boot faster without these modules.
stage_nfs() {
    cp -r "$KIT/nfs-modules" .
}

start_loopback() {
    busybox ip link set lo up
}

# Exports $exported, an empty tmpfs.
start_nfs_server() {
    local module name
    for module in nfs-modules/*.ko; do
        name=$(basename "${module#*/*-}" .ko)
        [[ -d /sys/module/${name//-/_} ]] || busybox insmod "$module"
    done
    start_loopback
    mkdir $exported
    mount -t tmpfs -o mode=755 tmpfs $exported
    mount -t tmpfs tmpfs /var/lib/nfs
    mkdir /var/lib/nfs/v4recovery
    touch /var/lib/nfs/{etab,rmtab}
    mount -t nfsd nfsd /proc/fs/nfsd
    rpcbind
    # With fsid=0 it is also the root for version 4.
    exportfs -i -o rw,fsid=0,no_root_squash,no_subtree_check 127.0.0.0/8:$exported
    rpc.mountd
    rpc.nfsd 4
    # There are no earlier clients to wait 90 seconds for.
    echo Y >/proc/fs/nfsd/v4_end_grace
    echo Y >/proc/fs/lockd/nlm_end_grace
}

# Its threads would outlast the scenario. Unmount the clients first, or they wait for it.
stop_nfs_server() {
    rpc.nfsd 0
    exportfs -f
}

# mount_nfs VERSION MACHINE DIRECTORY: as machine number MACHINE, with the default attribute caching.
# `nosharecache` gives it caches of its own. For version 4 it also needs its own host name and server
# address, or the server sees one client, and recalls no delegation when another mount writes.
mount_nfs() {
    local path=/ options=vers=$1,nosharecache
    [[ $1 != 3 ]] || path=$exported options+=,nolock
    mkdir -p "$3"
    # shellcheck disable=SC2016
    unshare --uts sh -ec 'echo "$0" >/proc/sys/kernel/hostname; exec mount.nfs "$@"' \
        "machine$2" "127.0.0.$2:$path" "$3" -o "$options"
}

# One member, with no password. It takes a while: wait until `etcd_is_ready`.
start_etcd() {
    start_loopback
    etcd --data-dir /mnt/etcd --listen-client-urls $etcd_url --advertise-client-urls $etcd_url \
        --listen-peer-urls http://127.0.0.1:2380 --initial-advertise-peer-urls http://127.0.0.1:2380 \
        --initial-cluster default=http://127.0.0.1:2380 --logger zap --log-level error &
}

etcd_is_ready() {
    [[ $(busybox wget -q -O - $etcd_url/health) == *'"health":"true"'* ]]
}
