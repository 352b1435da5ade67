# shellcheck shell=bash
# Seeds for discs, images and drives. Each function fills the current folder.

# usage: samples_of TEST FOLDER
samples_of() {
    (cd "$PROJECT" && OPTICACHE_SAMPLES=$2 cargo test --quiet --test formats "$1" >/dev/null)
}

# The built discs of the format tests, and a tree with something of everything.
make_samples() {
    [[ ! -d $SCRATCH/samples ]] || return 0
    mkdir -p "$SCRATCH"/samples "$SCRATCH"/tree/1/2/3/4/5/6/7/8/9
    samples_of every_sample_opens "$SCRATCH/samples"
    seq 2000 >"$SCRATCH/tree/Numbers é.txt"
    head -c 100000 /dev/zero >"$SCRATCH/tree/$(printf 'long%.0s' {1..50})"
    ln -s "../$(printf 'far%.0s' {1..70})/./away" "$SCRATCH/tree/link"
}

seed_iso9660() {
    make_samples
    cp "$SCRATCH"/samples/*.iso .
    genisoimage -quiet -no-pad -R -o relocated.iso "$SCRATCH/tree"
    genisoimage -quiet -no-pad -J -D -input-charset utf-8 -o joliet.iso "$SCRATCH/tree" 2>/dev/null
    # The first byte chooses the options, and this one puts the image on a CD with tracks.
    genisoimage -quiet -no-pad -XA -D -o xa.iso "$SCRATCH/tree" 2>/dev/null
    printf '\10' | dd of=xa.iso conv=notrunc status=none
    xorriso -report_about SORRY -padding 0 -outdev zisofs.iso -map "$SCRATCH/tree" / \
        -set_filter_r --zisofs / 2>/dev/null
}

seed_udf() {
    make_samples
    cp "$SCRATCH"/samples/*-512.udf .
    mkudffs --new-file -m cdr write-once.udf 600 >/dev/null
    mkudffs --new-file -m worm -b 512 chained.udf 800 >/dev/null
}

seed_cue_sheet() {
    printf '%s\r\n' 'FILE "data.bin" BINARY' 'TRACK 01 MODE2/2352' 'INDEX 01 00:00:00' 'TRACK 02 AUDIO' \
        'INDEX 00 00:01:00' 'INDEX 01 00:01:10' 'TRACK 03 MODE1/2352' 'INDEX 01 00:02:00' \
        'FILE DATA.BIN BINARY' 'TRACK 04 MODE1/2048' 'INDEX 01 00:00:01' >mixed
    printf '%s\n' 'FILE data.bin BINARY' 'TRACK 01 MODE1/2352' 'INDEX 01 00:00:00' 'POSTGAP 00:02:00' \
        'REM LEAD-OUT 01:30:00' 'REM SESSION 02' 'TRACK 02 MODE1/2352' 'PREGAP 00:02:00' \
        'INDEX 01 00:02:50' >sessions
    printf '%s\n' 'TITLE "Café"' 'CDTEXTFILE data.bin' 'FILE data.bin MOTOROLA' 'TRACK 01 MODE1/2352' \
        'INDEX 01 00:00:00' 'TRACK 02 AUDIO' 'PERFORMER x' 'FLAGS DCP PRE' 'INDEX 00 00:01:00' \
        'FILE sound.wav WAVE' 'INDEX 01 00:00:00' 'TRACK 03 CDG' 'INDEX 01 00:00:02' >music
    iconv -t utf-16 mixed >wide
}

# usage: seed_container EXTENSION
seed_container() {
    if [[ ! -d $SCRATCH/containers ]]; then
        mkdir "$SCRATCH/containers"
        samples_of every_container_sample_opens "$SCRATCH/containers"
    fi
    cp "$SCRATCH"/containers/*."$1" .
}

seed_chd() { seed_container chd; }
seed_ccd() { seed_container ccd; }
seed_mds() { seed_container mds; }

# The target takes only the chunks, which start with one of these.
seed_nrg() {
    local image start
    seed_container nrg
    for image in ./*; do
        start=$(grep -aobm 1 -E 'CUE[SX]|ETN[F2]' "$image" | cut -d : -f 1)
        tail -c +$((start + 1)) "$image" >"$image.chunks"
        rm "$image"
    done
}

# Silence between two stretches of text, which pass for samples.
make_flac() {
    { seq 2000 && head -c 60000 /dev/zero && seq 2000; } >"$SCRATCH/samples.raw"
    truncate -s 76000 "$SCRATCH/samples.raw"
    flac --silent --force --force-raw-format --endian=little --sign=signed --channels=2 --bps=16 \
        --sample-rate=44100 --no-padding "$@" "$SCRATCH/samples.raw"
}

seed_flac() {
    make_flac -b 192 -o short-blocks
    make_flac -8 -o long-blocks
}

seed_wave() {
    make_flac -o "$SCRATCH/samples.flac"
    flac --silent --decode --until=1000 -o plain.wav "$SCRATCH/samples.flac"
}

# usage: frames KIND COUNT JUMP [CONTENTS]
frames() { part '' "$(le 1 "$1" "$2" "$3")${4-}"; }

# A volume of 40 sectors with its root in sector 18, in each size of sector.
seed_raw_image() {
    local size kind subheader volume root
    volume="\1CD001\1$(zeros 73)$(le 4 40)$(zeros 44)$(le 2 2048)$(zeros 10)$(le 4 19)$(zeros 14)"
    volume+=$(le 4 18)
    root="\x22\0$(le 4 18)$(zeros 26)\1\0"
    for size in 0 1 2 3; do
        kind=$((size == 1 || size == 2)) subheader=
        ((kind == 0)) || subheader='\0\0\x08\0\0\0\x08\0'
        {
            printf '%b' "\\0$size"
            frames "$kind" 16 0 "$subheader"
            frames "$kind" 2 0 "$subheader$volume"
            frames "$kind" 22 0 "$subheader$root"
            frames 8 2 0 music
            frames $((kind + 16)) 18 76 "$subheader$volume"
        } >"size-$size"
    done
}

# usage: drive LAST_SESSION TRACKS FULL_TABLE CD_TEXT READS
drive() {
    printf '%b' "$1\0\6"
    part '' "$2" "$3" "$4" "\0\x1a\1\1\0\4\1$(zeros 17)\0\0\x03\xe6" \
        "$(zeros 8)\x2a\x12\0\0\0\x13" "$(zeros 9)\x1e\0\4\3" "\x70\0\2$(zeros 9)\x3a$(zeros 19)" "$5"
}

# The packs of CD-TEXT have no CRCs: two titles and a tab, or a summary that names MS-JIS.
seed_drive() {
    local tracks full latin japanese
    tracks='\0\x1a\1\2\0\x10\1\0\0\0\0\0\0\x14\2\0\0\0\x30\x70\0\x14\xaa\0\0\0\x32\xc8'
    full='\0\x2e\1\2\1\x10\0\xa2\0\0\0\0\0\x0f\x19\1\x10\0\1\0\0\0\0\0\2\0'
    full+='\2\x14\0\xa2\0\0\0\0\2\x37\x19\2\x14\0\2\0\0\0\0\2\x2f\x19'
    latin='\0\x26\0\0\x80\0\0\0Album\0A long\0\0\x80\1\1\6 song\0\t\0\0\0\0\0\0\0'
    japanese='\0\x26\0\0\x80\0\0\x80\x89\xb9\0\0\x89\xcc\0\0\t\t\0\0\0\0\x8f\0\1\0\x80\1\2'
    drive '\0\0\x30\x70' "$tracks" "$full" "$latin" '\2' >enhanced
    drive '\0\0\x30\x70' "$tracks" "$full" "$japanese$(zeros 11)" '\2\1\1\x0a\2\x12' >jittery
    drive '\0\0\0\0' '\0\x12\1\1\0\x14\1\0\0\0\0\0\0\x14\xaa\0\0\0\x03\xe8' '' '' '\0\xa0\0' >data
}
