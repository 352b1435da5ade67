# Print an optspec for argparse to handle cmd's options that are independent of any subcommand.
function __fish_opticache_global_optspecs
    string join \n h/help V/version
end

function __fish_opticache_needs_command
    # Figure out if the current invocation already has a command.
    set -l cmd (commandline -opc)
    set -e cmd[1]
    argparse -s (__fish_opticache_global_optspecs) -- $cmd 2>/dev/null
    or return
    if set -q argv[1]
        # Also print the command, so this can be used to figure out what it is.
        echo $argv[1]
        return 1
    end
    return 0
end

function __fish_opticache_using_subcommand
    set -l cmd (__fish_opticache_needs_command)
    test -z "$cmd"
    and return 1
    contains -- $cmd[1] $argv
end

complete -c opticache -n "__fish_opticache_needs_command" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_needs_command" -s V -l version -d 'Print version'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "mount" -d 'Mount a directory, a drive or a disc image through the cache'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "unmount" -d 'Unmount, and wait until the cache is on disk and released'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "eject" -d 'Free the disc and open the tray'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "status" -d 'Show the disc, a map of what is cached, hits, space and errors'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "discs" -d 'List every disc that the cache knows, the latest first'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "warm" -d 'Read files into the cache now; run again, it fetches only what is missing'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "unpin" -d 'Let pinned files leave the cache again when room is needed'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "shelf" -d 'Show every known disc as a folder, with no disc in the drive'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "forget" -d 'Remove discs from the cache, and wipe their data'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "check" -d 'Verify every checksum in the cache; exit with 1 if there is damage'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "site" -d 'Set up and look after a cache that several machines share'
complete -c opticache -n "__fish_opticache_needs_command" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l cache -d 'The cache file; repeat it for several disks [default: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache]' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l size -d 'The size of each cache file; an existing one is resized [default: for a new one, 10G or a tenth of the free space, whichever is less]' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l ram -d 'The size of the cache in memory; 0 turns it off [default: 64M]' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l admit -d 'Which reads the cache file stores; auto stores all but streams that would push out other data [default: auto]' -r -f -a "auto\t''
always\t''
rate\t''
seek\t''
seek-rate\t''"
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l critical-rate -d 'Sequential reading faster than this counts as a stream [default: 128K/s]' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l critical-time -d 'How much of the start of a stream is always stored [default: 5s]' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l speed -d 'Slow a noisy drive to N times the disc\'s single speed (drives)' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l read-offset -d 'Correct the drive\'s audio offset of N samples, as rippers do (drives) [default: 0, or what fits the audio that is cached]' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l revalidate -d 'How long names and attributes are reused without asking the source (directories) [default: 1s]' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l trust -d 'Open a cached file without asking the source, until TIME after it was last asked (directories) [default: 0s]' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l timeout -d 'How long a caller waits for the source before it gets an error [default: 60s]' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l site -d 'Share a cache with other machines: read from the site that the file TICKET opens, and give it what is read here' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l share -d 'With --site: the name by which all machines know this network share (directories, and images on a share)' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l options-file -d 'Read more mount options from FILE, one a line' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand mount" -s o -d 'Mount options, such as ro,uid=1000; every long flag also works here' -r
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l warm -d 'Read each medium whole into the cache while it is idle, even if that pushes out other data [default: only a slow disc, and only where that pushes out nothing in use]'
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l no-warm -d 'Do not read a slow disc into the cache while it is idle'
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l raw -d 'Show the whole disc as one file, disc.iso, and a CD with audio or XA tracks also as disc.cue and disc.bin (drives and images)'
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l immutable -d 'Promise that the source never changes, so that it is not asked again (directories)'
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l no-publish -d 'With --site: only read from it'
complete -c opticache -n "__fish_opticache_using_subcommand mount" -l foreground -d 'Stay in the foreground, and log to standard error'
complete -c opticache -n "__fish_opticache_using_subcommand mount" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand unmount" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand eject" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand status" -l json -d 'Print one line of JSON: an object, or an array if no mount is named'
complete -c opticache -n "__fish_opticache_using_subcommand status" -l watch -d 'Print it again every second'
complete -c opticache -n "__fish_opticache_using_subcommand status" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand discs" -l cache -d 'The cache file; repeat it for several disks [default: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache]' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand discs" -l site -d 'Work on the site that the file TICKET opens, in place of the cache' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand discs" -l json -d 'Print a JSON array'
complete -c opticache -n "__fish_opticache_using_subcommand discs" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand warm" -l pin -d 'Keep them in the cache until they are unpinned'
complete -c opticache -n "__fish_opticache_using_subcommand warm" -l publish -d 'Return once the mount\'s site has them too; with --pin, the site keeps their whole medium'
complete -c opticache -n "__fish_opticache_using_subcommand warm" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand unpin" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand shelf" -l cache -d 'The cache file; repeat it for several disks [default: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache]' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand shelf" -l site -d 'Show the discs of the site that the file TICKET opens, and cache what is read of them' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand shelf" -s o -d 'Mount options, such as allow_other; every long flag also works here' -r
complete -c opticache -n "__fish_opticache_using_subcommand shelf" -l foreground -d 'Stay in the foreground, and log to standard error'
complete -c opticache -n "__fish_opticache_using_subcommand shelf" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand forget" -l cache -d 'The cache file; repeat it for several disks [default: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache]' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand forget" -l site -d 'Work on the site that the file TICKET opens, in place of the cache' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand forget" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand check" -l cache -d 'The cache file; repeat it for several disks [default: /var/cache/opticache/cache for root, else ~/.cache/opticache/cache]' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand check" -l site -d 'Work on the site that the file TICKET opens, in place of the cache' -r -F
complete -c opticache -n "__fish_opticache_using_subcommand check" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand site; and not __fish_seen_subcommand_from create ticket status trim help" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand site; and not __fish_seen_subcommand_from create ticket status trim help" -f -a "create" -d 'Make a site in an empty store, and write the ticket that opens all of it'
complete -c opticache -n "__fish_opticache_using_subcommand site; and not __fish_seen_subcommand_from create ticket status trim help" -f -a "ticket" -d 'Write a ticket that grants less than another'
complete -c opticache -n "__fish_opticache_using_subcommand site; and not __fish_seen_subcommand_from create ticket status trim help" -f -a "status" -d 'Show a site\'s store, its room, its token servers, its withdrawn discs and what the ticket grants'
complete -c opticache -n "__fish_opticache_using_subcommand site; and not __fish_seen_subcommand_from create ticket status trim help" -f -a "trim" -d 'Count what a site holds, clear away leftovers, and drop the discs longest unused until it fits'
complete -c opticache -n "__fish_opticache_using_subcommand site; and not __fish_seen_subcommand_from create ticket status trim help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from create" -l store -d 's3://BUCKET/PREFIX, with credentials in the AWS_* variables, or a directory' -r
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from create" -l endpoint -d 'The S3 server [default: AWS_ENDPOINT_URL, or else Amazon\'s]' -r
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from create" -l tokens -d 'The members of an etcd cluster that hands out tokens for shares, with commas between them; the login is in ETCDCTL_USER, and the certificate authority in ETCDCTL_CACERT' -r
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from create" -l size -d 'How much the site may hold [default: 500G]' -r
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from create" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from ticket" -l disc -d 'Open only this disc, named by its label or id; repeat it for several' -r
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from ticket" -l read-only -d 'Publish nothing, and remove nothing'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from ticket" -l credentials-from-env -d 'Give it the store\'s credentials that are in the AWS_* variables, not those of TICKET'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from ticket" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from status" -l json -d 'Print one line of JSON'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from status" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from trim" -l size -d 'How much the site may hold from now on' -r
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from trim" -s h -l help -d 'Print help'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from help" -f -a "create" -d 'Make a site in an empty store, and write the ticket that opens all of it'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from help" -f -a "ticket" -d 'Write a ticket that grants less than another'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from help" -f -a "status" -d 'Show a site\'s store, its room, its token servers, its withdrawn discs and what the ticket grants'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from help" -f -a "trim" -d 'Count what a site holds, clear away leftovers, and drop the discs longest unused until it fits'
complete -c opticache -n "__fish_opticache_using_subcommand site; and __fish_seen_subcommand_from help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "mount" -d 'Mount a directory, a drive or a disc image through the cache'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "unmount" -d 'Unmount, and wait until the cache is on disk and released'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "eject" -d 'Free the disc and open the tray'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "status" -d 'Show the disc, a map of what is cached, hits, space and errors'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "discs" -d 'List every disc that the cache knows, the latest first'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "warm" -d 'Read files into the cache now; run again, it fetches only what is missing'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "unpin" -d 'Let pinned files leave the cache again when room is needed'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "shelf" -d 'Show every known disc as a folder, with no disc in the drive'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "forget" -d 'Remove discs from the cache, and wipe their data'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "check" -d 'Verify every checksum in the cache; exit with 1 if there is damage'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "site" -d 'Set up and look after a cache that several machines share'
complete -c opticache -n "__fish_opticache_using_subcommand help; and not __fish_seen_subcommand_from mount unmount eject status discs warm unpin shelf forget check site help" -f -a "help" -d 'Print this message or the help of the given subcommand(s)'
complete -c opticache -n "__fish_opticache_using_subcommand help; and __fish_seen_subcommand_from site" -f -a "create" -d 'Make a site in an empty store, and write the ticket that opens all of it'
complete -c opticache -n "__fish_opticache_using_subcommand help; and __fish_seen_subcommand_from site" -f -a "ticket" -d 'Write a ticket that grants less than another'
complete -c opticache -n "__fish_opticache_using_subcommand help; and __fish_seen_subcommand_from site" -f -a "status" -d 'Show a site\'s store, its room, its token servers, its withdrawn discs and what the ticket grants'
complete -c opticache -n "__fish_opticache_using_subcommand help; and __fish_seen_subcommand_from site" -f -a "trim" -d 'Count what a site holds, clear away leftovers, and drop the discs longest unused until it fits'
