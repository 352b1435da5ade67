# shellcheck shell=bash
# Seeds for what users, the kernel and other programs say. Each function fills the current folder.

# usage: counts NAME...
counts() { printf '"%s":1,' "$@" | sed 's/,$//'; }

seed_control_channel() {
    echo '"Status"' >status
    echo '{"Warm":{"paths":[{"Unix":[97]}],"pin":true}}' >warm
    echo '{"Forget":{"names":["A"]}}' >forget
    echo '{"Progress":{"done_bytes":1,"total_bytes":2}}' >progress
    tr -d ' \n' >report <<EOF
{"Status":{"mountpoint":"/m","source":"/s","pid":1,"problem":"none","map":[0.5,1],
"disc":{"id":"0123456789abcdef","label":"A","format":"udf",$(counts {size,cached,pinned}_bytes)},
"idle":{"state":"reading","left_bytes":1},"ram":{$(counts {used,limit}_bytes)},
"reads":{$(counts {ram,file}_hit{s,_bytes} misses medium_reads {miss,medium,bypassed}_bytes)},
"cache":{"files":["/c"],$(counts {capacity,used,pinned,queued,stored,shared,dropped}_bytes)},
"errors":{$(counts medium bad_sectors cache_{damage,io})},
"site":{"store":"/d","is_reachable":true,"publishes":true,"is_publishing":true,
$(counts {hit,download,upload}{s,_bytes} {queued,dropped}_bytes spot_checks errors damaged),
"tokens":{"is_held":true,"waiting_for":["den"],
$(counts mounts write_tokens grants recalls removals losses failed_writes)}}}}
EOF
}

seed_options() {
    local file='# A disc\nram = 1.5G # more\r\n--cache "/a #b"\niocharset=cp437,map=off\n'
    local pem='-----BEGIN CERTIFICATE-----\nMAA=\n-----END CERTIFICATE-----\n'
    { printf 'O\0size=20G,uid=0,mode=0644,session=1,x-a,ro' && part '' "$file"; } >image
    { printf 'O\5speed=4x,read_offset=-6,bs=512,codepage=932,sise' && part '' "$file"; } >drive
    { printf 'O\2trust=1h30m|~|' && echo admit=seek | iconv -t utf-16; } >directory
    printf '%s\0' Copticache mount --timeout=5s -o ro /dev/sr0 /m | head -c -1 >mount
    printf '%s\0' Copticache site create --size 1G s3://a/b | head -c -1 >site
    printf 'Q1.5 GiB' >size
    printf 'Q7d 1h30m' >duration
    printf Qiso8859-15 >charset
    { printf As3://bucket/prefix/ && part '' https://a.example:8333 us-east-1 "$pem"; } >store
    printf 'Ahttp://a.example:2379, http://[2001:db8::1]:2379' >servers
}

seed_system() {
    printf '%s\n' '21 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw' \
        '30 21 0:40 /a /media/a\040b ro - fuse.opticache /dev/sr0 ro,user_id=1000' >mounts
    printf '%s\n' '# A comment' '/dev/sr0 /media/a\040b/../c opticache noauto 0 0' >fstab
    printf '%s\n' 'State: T (stopped)' {Uid,Gid,Groups}': 0 1 2 3' \
        {SigPnd,ShdPnd,CapEff}': 0000000000000100' {SigBlk,SigIgn,SigCgt}': 0000000000000002' >status
    printf '%s\n' '0 100000 65536' 'fuse_connection: 41' >process
    printf '%s\0' sshfs -p 22 -o 'dir_cache=no,attr_timeout=1.5,fsname=a\054b' -oauto_cache -- h: /m >sshfs
}
