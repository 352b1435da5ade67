#compdef opticache

autoload -U is-at-least

_opticache() {
    typeset -A opt_args
    typeset -a _arguments_options
    local ret=1

    if is-at-least 5.2; then
        _arguments_options=(-s -S -C)
    else
        _arguments_options=(-s -C)
    fi

    local context curcontext="$curcontext" state line
    _arguments "${_arguments_options[@]}" : \
'-h[Print help]' \
'--help[Print help]' \
'-V[Print version]' \
'--version[Print version]' \
":: :_opticache_commands" \
"*::: :->opticache" \
&& ret=0
    case $state in
    (opticache)
        words=($line[1] "${words[@]}")
        (( CURRENT += 1 ))
        curcontext="${curcontext%:*:*}:opticache-command-$line[1]:"
        case $line[1] in
            (mount)
_arguments "${_arguments_options[@]}" : \
'*--cache=[The cache file; repeat it for several disks \[default\: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache\]]:FILE:_files' \
'--size=[The size of each cache file; an existing one is resized \[default\: for a new one, 10G or a tenth of the free space, whichever is less\]]:SIZE:_default' \
'--ram=[The size of the cache in memory; 0 turns it off \[default\: 64M\]]:SIZE:_default' \
'--admit=[Which reads the cache file stores; auto stores all but streams that would push out other data \[default\: auto\]]:MODE:(auto always rate seek seek-rate)' \
'--critical-rate=[Sequential reading faster than this counts as a stream \[default\: 128K/s\]]:RATE:_default' \
'--critical-time=[How much of the start of a stream is always stored \[default\: 5s\]]:TIME:_default' \
'--speed=[Slow a noisy drive to N times the disc'\''s single speed (drives)]:N:_default' \
'--read-offset=[Correct the drive'\''s audio offset of N samples, as rippers do (drives) \[default\: 0, or what fits the audio that is cached\]]:N:_default' \
'--revalidate=[How long names and attributes are reused without asking the source (directories) \[default\: 1s\]]:TIME:_default' \
'--trust=[Open a cached file without asking the source, until TIME after it was last asked (directories) \[default\: 0s\]]:TIME:_default' \
'--timeout=[How long a caller waits for the source before it gets an error \[default\: 60s\]]:TIME:_default' \
'--site=[Share a cache with other machines\: read from the site that the file TICKET opens, and give it what is read here]:TICKET:_files' \
'--share=[With --site\: the name by which all machines know this network share (directories, and images on a share)]:NAME:_default' \
'--options-file=[Read more mount options from FILE, one a line]:FILE:_files' \
'*-o+[Mount options, such as ro,uid=1000; every long flag also works here]:OPTIONS:_default' \
'--warm[Read each medium whole into the cache while it is idle, even if that pushes out other data \[default\: only a slow disc, and only where that pushes out nothing in use\]]' \
'--no-warm[Do not read a slow disc into the cache while it is idle]' \
'--raw[Show the whole disc as one file, disc.iso, and a CD with audio or XA tracks also as disc.cue and disc.bin (drives and images)]' \
'--immutable[Promise that the source never changes, so that it is not asked again (directories)]' \
'--no-publish[With --site\: only read from it]' \
'--foreground[Stay in the foreground, and log to standard error]' \
'-h[Print help]' \
'--help[Print help]' \
':source -- A directory, a drive, or an image (.iso, .cue, .bin, .chd, .ccd, .mds or .nrg):_files' \
'::mountpoint -- Where to show it; without this, a directory is mounted on top of itself:_files' \
&& ret=0
;;
(unmount)
_arguments "${_arguments_options[@]}" : \
'-h[Print help]' \
'--help[Print help]' \
':mountpoint -- An opticache mount or shelf, also one that a crash left dead:_files' \
&& ret=0
;;
(eject)
_arguments "${_arguments_options[@]}" : \
'-h[Print help]' \
'--help[Print help]' \
':mountpoint -- An opticache mount; that of a drive stays, while that of a directory is unmounted along with the disc or stick beneath it:_files' \
&& ret=0
;;
(status)
_arguments "${_arguments_options[@]}" : \
'--json[Print one line of JSON\: an object, or an array if no mount is named]' \
'--watch[Print it again every second]' \
'-h[Print help]' \
'--help[Print help]' \
'::mountpoint -- An opticache mount; without this, every one that you have access to:_files' \
&& ret=0
;;
(discs)
_arguments "${_arguments_options[@]}" : \
'*--cache=[The cache file; repeat it for several disks \[default\: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache\]]:FILE:_files' \
'(--cache)--site=[Work on the site that the file TICKET opens, in place of the cache]:TICKET:_files' \
'--json[Print a JSON array]' \
'-h[Print help]' \
'--help[Print help]' \
&& ret=0
;;
(warm)
_arguments "${_arguments_options[@]}" : \
'--pin[Keep them in the cache until they are unpinned]' \
'--publish[Return once the mount'\''s site has them too; with --pin, the site keeps their whole medium]' \
'-h[Print help]' \
'--help[Print help]' \
'*::paths -- Files or folders on an opticache mount:_files' \
&& ret=0
;;
(unpin)
_arguments "${_arguments_options[@]}" : \
'-h[Print help]' \
'--help[Print help]' \
'*::paths -- Files or folders on an opticache mount:_files' \
&& ret=0
;;
(shelf)
_arguments "${_arguments_options[@]}" : \
'*--cache=[The cache file; repeat it for several disks \[default\: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache\]]:FILE:_files' \
'--site=[Show the discs of the site that the file TICKET opens, and cache what is read of them]:TICKET:_files' \
'*-o+[Mount options, such as allow_other; every long flag also works here]:OPTIONS:_default' \
'--foreground[Stay in the foreground, and log to standard error]' \
'-h[Print help]' \
'--help[Print help]' \
':mountpoint -- Where to show the folders:_files' \
&& ret=0
;;
(forget)
_arguments "${_arguments_options[@]}" : \
'*--cache=[The cache file; repeat it for several disks \[default\: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache\]]:FILE:_files' \
'(--cache)--site=[Work on the site that the file TICKET opens, in place of the cache]:TICKET:_files' \
'-h[Print help]' \
'--help[Print help]' \
'*::discs -- A label, or at least four digits of an id, as `opticache discs` shows them:_default' \
&& ret=0
;;
(check)
_arguments "${_arguments_options[@]}" : \
'*--cache=[The cache file; repeat it for several disks \[default\: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache\]]:FILE:_files' \
'(--cache)--site=[Work on the site that the file TICKET opens, in place of the cache]:TICKET:_files' \
'-h[Print help]' \
'--help[Print help]' \
&& ret=0
;;
(site)
_arguments "${_arguments_options[@]}" : \
'-h[Print help]' \
'--help[Print help]' \
":: :_opticache__subcmd__site_commands" \
"*::: :->site" \
&& ret=0

    case $state in
    (site)
        words=($line[1] "${words[@]}")
        (( CURRENT += 1 ))
        curcontext="${curcontext%:*:*}:opticache-site-command-$line[1]:"
        case $line[1] in
            (create)
_arguments "${_arguments_options[@]}" : \
'--store=[s3\://BUCKET/PREFIX, with credentials in the AWS_* variables, or a directory]:STORE:_default' \
'--endpoint=[The S3 server \[default\: AWS_ENDPOINT_URL, or else Amazon'\''s\]]:URL:_default' \
'--tokens=[The members of an etcd cluster that hands out tokens for shares, with commas between them; the login is in ETCDCTL_USER, and the certificate authority in ETCDCTL_CACERT]:URLS:_default' \
'--size=[How much the site may hold \[default\: 500G\]]:SIZE:_default' \
'-h[Print help]' \
'--help[Print help]' \
':ticket -- The private file to write; copy it to each machine:_files' \
&& ret=0
;;
(ticket)
_arguments "${_arguments_options[@]}" : \
'*--disc=[Open only this disc, named by its label or id; repeat it for several]:DISC:_default' \
'--read-only[Publish nothing, and remove nothing]' \
'--credentials-from-env[Give it the store'\''s credentials that are in the AWS_* variables, not those of TICKET]' \
'-h[Print help]' \
'--help[Print help]' \
':ticket -- The ticket to start from:_files' \
':new -- The private file to write:_files' \
&& ret=0
;;
(status)
_arguments "${_arguments_options[@]}" : \
'--json[Print one line of JSON]' \
'-h[Print help]' \
'--help[Print help]' \
':ticket -- A ticket of the site:_files' \
&& ret=0
;;
(trim)
_arguments "${_arguments_options[@]}" : \
'--size=[How much the site may hold from now on]:SIZE:_default' \
'-h[Print help]' \
'--help[Print help]' \
':ticket -- A ticket for the whole site:_files' \
&& ret=0
;;
(help)
_arguments "${_arguments_options[@]}" : \
":: :_opticache__subcmd__site__subcmd__help_commands" \
"*::: :->help" \
&& ret=0

    case $state in
    (help)
        words=($line[1] "${words[@]}")
        (( CURRENT += 1 ))
        curcontext="${curcontext%:*:*}:opticache-site-help-command-$line[1]:"
        case $line[1] in
            (create)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(ticket)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(status)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(trim)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(help)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
        esac
    ;;
esac
;;
        esac
    ;;
esac
;;
(help)
_arguments "${_arguments_options[@]}" : \
":: :_opticache__subcmd__help_commands" \
"*::: :->help" \
&& ret=0

    case $state in
    (help)
        words=($line[1] "${words[@]}")
        (( CURRENT += 1 ))
        curcontext="${curcontext%:*:*}:opticache-help-command-$line[1]:"
        case $line[1] in
            (mount)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(unmount)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(eject)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(status)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(discs)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(warm)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(unpin)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(shelf)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(forget)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(check)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(site)
_arguments "${_arguments_options[@]}" : \
":: :_opticache__subcmd__help__subcmd__site_commands" \
"*::: :->site" \
&& ret=0

    case $state in
    (site)
        words=($line[1] "${words[@]}")
        (( CURRENT += 1 ))
        curcontext="${curcontext%:*:*}:opticache-help-site-command-$line[1]:"
        case $line[1] in
            (create)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(ticket)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(status)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
(trim)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
        esac
    ;;
esac
;;
(help)
_arguments "${_arguments_options[@]}" : \
&& ret=0
;;
        esac
    ;;
esac
;;
        esac
    ;;
esac
}

(( $+functions[_opticache_commands] )) ||
_opticache_commands() {
    local commands; commands=(
'mount:Mount a directory, a drive or a disc image through the cache' \
'unmount:Unmount, and wait until the cache is on disk and released' \
'eject:Free the disc and open the tray' \
'status:Show the disc, a map of what is cached, hits, space and errors' \
'discs:List every disc that the cache knows, the latest first' \
'warm:Read files into the cache now; run again, it fetches only what is missing' \
'unpin:Let pinned files leave the cache again when room is needed' \
'shelf:Show every known disc as a folder, with no disc in the drive' \
'forget:Remove discs from the cache, and wipe their data' \
'check:Verify every checksum in the cache; exit with 1 if there is damage' \
'site:Set up and look after a cache that several machines share' \
'help:Print this message or the help of the given subcommand(s)' \
    )
    _describe -t commands 'opticache commands' commands "$@"
}
(( $+functions[_opticache__subcmd__check_commands] )) ||
_opticache__subcmd__check_commands() {
    local commands; commands=()
    _describe -t commands 'opticache check commands' commands "$@"
}
(( $+functions[_opticache__subcmd__discs_commands] )) ||
_opticache__subcmd__discs_commands() {
    local commands; commands=()
    _describe -t commands 'opticache discs commands' commands "$@"
}
(( $+functions[_opticache__subcmd__eject_commands] )) ||
_opticache__subcmd__eject_commands() {
    local commands; commands=()
    _describe -t commands 'opticache eject commands' commands "$@"
}
(( $+functions[_opticache__subcmd__forget_commands] )) ||
_opticache__subcmd__forget_commands() {
    local commands; commands=()
    _describe -t commands 'opticache forget commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help_commands] )) ||
_opticache__subcmd__help_commands() {
    local commands; commands=(
'mount:Mount a directory, a drive or a disc image through the cache' \
'unmount:Unmount, and wait until the cache is on disk and released' \
'eject:Free the disc and open the tray' \
'status:Show the disc, a map of what is cached, hits, space and errors' \
'discs:List every disc that the cache knows, the latest first' \
'warm:Read files into the cache now; run again, it fetches only what is missing' \
'unpin:Let pinned files leave the cache again when room is needed' \
'shelf:Show every known disc as a folder, with no disc in the drive' \
'forget:Remove discs from the cache, and wipe their data' \
'check:Verify every checksum in the cache; exit with 1 if there is damage' \
'site:Set up and look after a cache that several machines share' \
'help:Print this message or the help of the given subcommand(s)' \
    )
    _describe -t commands 'opticache help commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__check_commands] )) ||
_opticache__subcmd__help__subcmd__check_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help check commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__discs_commands] )) ||
_opticache__subcmd__help__subcmd__discs_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help discs commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__eject_commands] )) ||
_opticache__subcmd__help__subcmd__eject_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help eject commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__forget_commands] )) ||
_opticache__subcmd__help__subcmd__forget_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help forget commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__help_commands] )) ||
_opticache__subcmd__help__subcmd__help_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help help commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__mount_commands] )) ||
_opticache__subcmd__help__subcmd__mount_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help mount commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__shelf_commands] )) ||
_opticache__subcmd__help__subcmd__shelf_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help shelf commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__site_commands] )) ||
_opticache__subcmd__help__subcmd__site_commands() {
    local commands; commands=(
'create:Make a site in an empty store, and write the ticket that opens all of it' \
'ticket:Write a ticket that grants less than another' \
'status:Show a site'\''s store, its room, its token servers, its withdrawn discs and what the ticket grants' \
'trim:Count what a site holds, clear away leftovers, and drop the discs longest unused until it fits' \
    )
    _describe -t commands 'opticache help site commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__site__subcmd__create_commands] )) ||
_opticache__subcmd__help__subcmd__site__subcmd__create_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help site create commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__site__subcmd__status_commands] )) ||
_opticache__subcmd__help__subcmd__site__subcmd__status_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help site status commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__site__subcmd__ticket_commands] )) ||
_opticache__subcmd__help__subcmd__site__subcmd__ticket_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help site ticket commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__site__subcmd__trim_commands] )) ||
_opticache__subcmd__help__subcmd__site__subcmd__trim_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help site trim commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__status_commands] )) ||
_opticache__subcmd__help__subcmd__status_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help status commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__unmount_commands] )) ||
_opticache__subcmd__help__subcmd__unmount_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help unmount commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__unpin_commands] )) ||
_opticache__subcmd__help__subcmd__unpin_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help unpin commands' commands "$@"
}
(( $+functions[_opticache__subcmd__help__subcmd__warm_commands] )) ||
_opticache__subcmd__help__subcmd__warm_commands() {
    local commands; commands=()
    _describe -t commands 'opticache help warm commands' commands "$@"
}
(( $+functions[_opticache__subcmd__mount_commands] )) ||
_opticache__subcmd__mount_commands() {
    local commands; commands=()
    _describe -t commands 'opticache mount commands' commands "$@"
}
(( $+functions[_opticache__subcmd__shelf_commands] )) ||
_opticache__subcmd__shelf_commands() {
    local commands; commands=()
    _describe -t commands 'opticache shelf commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site_commands] )) ||
_opticache__subcmd__site_commands() {
    local commands; commands=(
'create:Make a site in an empty store, and write the ticket that opens all of it' \
'ticket:Write a ticket that grants less than another' \
'status:Show a site'\''s store, its room, its token servers, its withdrawn discs and what the ticket grants' \
'trim:Count what a site holds, clear away leftovers, and drop the discs longest unused until it fits' \
'help:Print this message or the help of the given subcommand(s)' \
    )
    _describe -t commands 'opticache site commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__create_commands] )) ||
_opticache__subcmd__site__subcmd__create_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site create commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__help_commands] )) ||
_opticache__subcmd__site__subcmd__help_commands() {
    local commands; commands=(
'create:Make a site in an empty store, and write the ticket that opens all of it' \
'ticket:Write a ticket that grants less than another' \
'status:Show a site'\''s store, its room, its token servers, its withdrawn discs and what the ticket grants' \
'trim:Count what a site holds, clear away leftovers, and drop the discs longest unused until it fits' \
'help:Print this message or the help of the given subcommand(s)' \
    )
    _describe -t commands 'opticache site help commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__help__subcmd__create_commands] )) ||
_opticache__subcmd__site__subcmd__help__subcmd__create_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site help create commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__help__subcmd__help_commands] )) ||
_opticache__subcmd__site__subcmd__help__subcmd__help_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site help help commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__help__subcmd__status_commands] )) ||
_opticache__subcmd__site__subcmd__help__subcmd__status_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site help status commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__help__subcmd__ticket_commands] )) ||
_opticache__subcmd__site__subcmd__help__subcmd__ticket_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site help ticket commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__help__subcmd__trim_commands] )) ||
_opticache__subcmd__site__subcmd__help__subcmd__trim_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site help trim commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__status_commands] )) ||
_opticache__subcmd__site__subcmd__status_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site status commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__ticket_commands] )) ||
_opticache__subcmd__site__subcmd__ticket_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site ticket commands' commands "$@"
}
(( $+functions[_opticache__subcmd__site__subcmd__trim_commands] )) ||
_opticache__subcmd__site__subcmd__trim_commands() {
    local commands; commands=()
    _describe -t commands 'opticache site trim commands' commands "$@"
}
(( $+functions[_opticache__subcmd__status_commands] )) ||
_opticache__subcmd__status_commands() {
    local commands; commands=()
    _describe -t commands 'opticache status commands' commands "$@"
}
(( $+functions[_opticache__subcmd__unmount_commands] )) ||
_opticache__subcmd__unmount_commands() {
    local commands; commands=()
    _describe -t commands 'opticache unmount commands' commands "$@"
}
(( $+functions[_opticache__subcmd__unpin_commands] )) ||
_opticache__subcmd__unpin_commands() {
    local commands; commands=()
    _describe -t commands 'opticache unpin commands' commands "$@"
}
(( $+functions[_opticache__subcmd__warm_commands] )) ||
_opticache__subcmd__warm_commands() {
    local commands; commands=()
    _describe -t commands 'opticache warm commands' commands "$@"
}

if [ "$funcstack[1]" = "_opticache" ]; then
    _opticache "$@"
else
    compdef _opticache opticache
fi
