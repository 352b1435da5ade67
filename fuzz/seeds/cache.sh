# shellcheck shell=bash
# Seeds for the cache file, as docs/format.md describes it, and for the mounts that share it. Each
# function fills the current folder.

# usage: disc NUMBER. That is its id, and so its tag.
disc() { printf %s "$(le 8 "$1" 0)$(zeros 16)$(le 8 1048576 0 1700000000)\0\3udfLabel"; }

# usage: group MARKER USED_SLOTS CLASS
group() { printf %s "$(le 8 "$1" $(((1 << $2) - 1)) 0)$(zeros 32)$(le 1 "$3" 0)"; }

# usage: entry KEY FIRST_SECTOR DISC SLOT SECTORS IS_PINNED
entry() { printf %s "key number $1...0$(le 8 "$2" "$3")$(le 1 "$4" "$5" "$6" 0)$(zeros 4)"; }

two_groups() {
    part D "\0$(disc 1)" "\1$(disc 2)"
    part G "\0$(group 1 8 1)$(entry 1 0 1 0 4 0)$(entry 2 0 1 4 4 1)" \
        "\1$(group 2 20 4)$(entry 1 4 1 0 4 0)$(entry 3 0 2 14 6 0)"
}

seed_cache_file() {
    local number
    two_groups >sound
    { two_groups && part X "$(le 4 2162688)\1"; } >damaged-data
    { two_groups && part X "$(le 4 1056776)\1"; } >damaged-record
    { two_groups && part H "$(le 8 8388608)"; } >cut-off
    { two_groups && part G "\x22$(group 3 4 0)$(entry 4 0 1 0 4 0)"; } >first-copy-only
    {
        part D "\0$(disc 1)"
        for number in {0..6}; do
            part G "$(le 1 "$number")$(group $((number + 1)) 2 $((number % 5)))$(entry "$number" 0 1 0 2 0)"
        done
    } >full-ring
}

# The messages are in postcard, with the variants and fields of src/store/message.rs.
seed_peers() {
    local key='key number 1...0' id info update
    id=$(le 8 1 0)
    info="$id$(zeros 16)\1A\3udf\1\1\0\2"
    {
        two_groups
        part Q "\1\0$info" "\1\2$key\0\4" "\1\3$key\4\6\2" "\1\4$key\1\2" "\1\5$key\0\x09" \
            "\1\7$key\0\4\1" "\1\6${key}key number 2...0" "\1\x08$id" "\3\4$id\0\x7e" "\3\5$id" \
            "\0\1\x09\1$id" "\1\x0a$(zeros 16)\0\1\x7f$(zeros 8)\3\1"
    } >requests
    { two_groups && part Q "\2$id$key\x10\x80\x10$(zeros 2048)\1\0\1\1\0\1" "\1\4$key\0\x7f"; } >run
    update="\1\1\1\1\1\1\1\4\7\1\1$info\1$id\1\1\0\1\1\1\1\1\1\0\0\0\0"
    { two_groups && part N "\1\0\2\x62$(group 3 4 1)$(entry 4 0 1 0 4 0)$update" "\0$update"; } >news
    part W '\1' "\1\0\2/a\0\1\0\2/a$(zeros 16)\x80\x80\x80\2\7" >greeting
}

# usage: text TEXT
text() { printf %s "$(le 4 ${#1})$1"; }

# usage: item NAME KIND KEY_OR_TARGET
item() {
    printf %s "$(text "$1")$(le 1 "$2")$(le 2 493)$(le 4 1 0 0 0)$(le 8 5000 10 0 64)$(zeros 36)"
    printf %s "$(text "$3")$(le 2 1)$(text user.a)$(text b)"
}

# usage: rule PATH IS_PIN
rule() { printf %s "$(text "$1")$(le 1 "$2")$(le 8 3 5)"; }

# usage: recipe VIEW
recipe() { printf %s "$(le 1 "$1" 0 0)$(le 2 493)$(le 4 0 0)$(le 8 -1 7 -1 -1 -1 -1 5000)\1"; }

seed_records() {
    local items toc pins digest
    items="$(item a 1 '')$(item file 0 'key number 1...0')$(item link 2 file)$(text stub)\7"
    toc='\1\2\1\1\0\0\0\0\0\0\x64\4Song\2Me\2\1\0\1\1\0\x6e\x64\xc8\1\0\0\xc8\1\5Album\0\0'
    pins="$(le 8 1)\0$(rule a 1)$(rule a/b 0)$(rule file 1)"
    digest="\x40$(printf '0123456789abcdef%.0s' {1..4})"
    part L "$items" >listing
    part P "$pins" >rules
    part R "$(recipe 2)\x80\x10\x21\1\x80\x10\1\0\2\4\1" >namings
    part T "$toc" >tracks
    part C "$(le 8 1000)$(text a/b)$(le 8 2000 12)\1$(item - 0 '')" >confirmations
    part D "$(text a/b)key number 1...0$(le 8 16)$(zeros 2048)" >telltales
    part M "\1$digest$digest\0\1$(zeros 16)\1$(zeros 16)\3den\5attic\0\0\1\3a/b\1" >memory
    part S '\3\1a\2\0\0\1b\2\0\1\1\7\x80\1\2\0\1\1c\2\0\2\1b' >site-listing
    { part R "$(recipe 1)" && part L "$items" && part O "$(item - 1 '')" && part ! ''; } >fixed
    {
        part R "$(recipe 1)" && part V "$(item - 1 '')$items" && part P "$pins"
        part A "$(item - 1 '')$(item b 0 'key number 2...0')" && part ! ''
    } >writable
    { part R "$(recipe 2)" && part T "$toc" && part P "$(le 8 1)\0$(rule '' 1)" && part ! ''; } >music
}
