# shellcheck shell=bash
# Two machines on one NFS share, of version 3 and then 4.2. On their bare mounts each misses the
# other's changes. Through opticache with tokens, each sees them at once.

# shellcheck source=tests/drive/machine/nfs.sh
. ../../machine/nfs.sh

prepare() {
    stage_nfs
    cp "$PROJECT/tests/drive/coherence.py" .
}

check_coherence() {
    python3 -I -S coherence.py "$@"
}

# A few checks are enough here, and the guest is slow. Each must find something old, both ways: an
# error would not show that it can tell old from new.
bare_mounts_are_stale() {
    fails check_coherence "$@" overwrite chmod interleaved_appends >/mnt/findings
    says 6 grep -c ^stale: /mnt/findings || { cat /mnt/findings && false; }
}

holds_tokens() {
    opticache status "$1" --json | tr -d ' \n' | grep '"tokens":{[^}]*"is_held":true'
}

# Each version has a folder and a site of its own, so that neither finds what the other has left.
mounts_with_tokens_are_coherent() {
    local place=/mnt/$1 machine
    mkdir "$place"/{store,cached1,cached2}
    opticache site create "$place/ticket" --store "$place/store" --tokens $etcd_url
    for machine in 1 2; do
        opticache mount "$place/nfs$machine/$1" "$place/cached$machine" --site "$place/ticket" \
            --share office --cache "$place/cache$machine" --size 16M
    done
    for machine in 1 2; do wait_until holds_tokens "$place/cached$machine"; done
    check_coherence "$place"/cached{1,2}
}

# leave VERSION MACHINE
leave() {
    opticache unmount "/mnt/$1/cached$2"
    wait_until umount "/mnt/$1/nfs$2"
}

scenario() {
    local version machine job leaving=()
    start_etcd
    start_nfs_server
    for version in 3 4.2; do
        mkdir "$exported/$version"
        for machine in 1 2; do mount_nfs $version $machine /mnt/$version/nfs$machine; done
        bare_mounts_are_stale /mnt/$version/nfs{1,2}
    done
    # The server must take the two mounts of version 4 for two machines.
    says 2 grep -c . <(ls /proc/fs/nfsd/clients)

    wait_until etcd_is_ready
    for version in 3 4.2; do
        echo "Through opticache, on NFS $version:"
        mounts_with_tokens_are_coherent $version
        # Unmounting takes seconds, so the next version does not wait for it.
        for machine in 1 2; do
            leave $version $machine &
            leaving+=($!)
        done
    done
    for job in "${leaving[@]}"; do wait "$job"; done
    stop_nfs_server
}
