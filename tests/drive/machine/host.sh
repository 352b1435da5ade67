# shellcheck shell=bash
# Helpers for a scenario's `prepare`, which runs on the host.

# sample_tree NAME MEBIBYTES: a film of that size and some small files. Trees of one size have the
# same names, sizes and times. Every line holds the tree's name and its own number.
sample_tree() {
    local name=$1 number
    mkdir -p "$name"/data/{maps,sounds}
    lines "$name film" $(($2 * 1048576)) >"$name/film.bin"
    for number in {1..10}; do
        lines "$name map $number" $((number * 3001)) >"$name/data/maps/$number.map"
        lines "$name sound $number" $((number * 701)) >"$name/data/sounds/$number.wav"
    done
    find "$name" -exec touch -d @1000000000 {} +
}

# lines TEXT BYTES
lines() {
    head -c "$2" < <(seq -f "$1 %.0f" 99999999)
}

# song NAME FRAMES: samples that never repeat, so that any shift shows.
song() {
    python3 -c 'import random, sys; sys.stdout.buffer.write(random.Random(sys.argv[1]).randbytes(2352 * int(sys.argv[2])))' "$@"
}

# silence FRAMES
silence() {
    head -c $(($1 * 2352)) /dev/zero
}

# master_iso TREE LABEL: makes TREE.iso. Trees of one size and label give twins.
master_iso() {
    SOURCE_DATE_EPOCH=1000000000 xorriso -report_about SORRY -as mkisofs -R -J -V "$2" \
        --set_all_file_dates =1000000000 -o "$1.iso" "$1" 2> >(grep -v '^xorriso 1\|^$' >&2)
}

# master_udf TREE LABEL: makes TREE.iso, a bridge disc as DVD-Video has it.
master_udf() {
    genisoimage -quiet -udf -V "$2" -o "$1.iso" "$1"
}

# first_sector IMAGE PATH: where a file starts.
first_sector() {
    xorriso -report_about SORRY -indev "$1" -find "$2" -exec report_lba 2>/dev/null |
        awk -F ' *, *' '/^File data/ { print $2 }'
}

# stage_installation: what `make install` makes, in stage/, for machine/systemd.sh.
stage_installation() {
    MAKEFLAGS='' make --silent -C "$PROJECT" install BINARY="$PWD/../../opticache" DESTDIR="$PWD/stage"
}
