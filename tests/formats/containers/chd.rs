//! CHDs, made by chdman wherever it can.

use std::fs;
use std::io::Write;

use flate2::Compression;
use flate2::write::DeflateEncoder;

use super::discs::{
    album, assert_cd, assert_enhanced, assert_sectors, bare, chdman, chdman_cd, data_only,
    enhanced, game, load, music,
};
use crate::build::cd::{Cd, Track};
use crate::build::chd::{Chd, Hunk};
use crate::build::raw::{Mode, RAW, track};
use crate::disc::Medium;
use crate::rips::{Sessions, assert_refused, sheet, write};
use crate::samples::oddities;
use crate::support::{Mounter, Scratch, assert_bytes, contents, shell};
use opticache::units::{Sector, Span};

fn zstd(scratch: &Scratch, plain: &[u8]) -> Vec<u8> {
    write(scratch, "plain", plain);
    shell(scratch.root(), "zstd --quiet --force --no-check plain");
    fs::read(scratch.path("plain.zst")).unwrap()
}

fn deflate(plain: &[u8]) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(plain).unwrap();
    encoder.finish().unwrap()
}

/// Big-endian, each frame with blank subchannels.
fn as_stored(music: &[u8]) -> Vec<u8> {
    let swapped = Vec::from_iter(music.chunks(2).flat_map(|sample| [sample[1], sample[0]]));
    Vec::from_iter(swapped.chunks(RAW).map(|frame| [frame, &[0; 96]].concat())).concat()
}

fn one_track(frames: Vec<u8>) -> Cd {
    let track = Track { session: 1, mode: 0, control: 0, start: 0, pregap: 0, frames };
    Cd { tracks: vec![track], titles: Vec::new() }
}

/// Eight frames of music in `cdzs`.
pub fn zstandard_cd(scratch: &Scratch) -> Vec<u8> {
    let plain = as_stored(&music(1, 8));
    let sectors = zstd(scratch, &Vec::from_iter(plain.chunks(2448).map(|it| &it[..RAW])).concat());
    let length = (sectors.len() as u16).to_be_bytes();
    let stored = [&[0], &length[..], &sectors, &zstd(scratch, &[0; 8 * 96])].concat();
    let metadata = vec![("CHTR", "TRACK:1 TYPE:AUDIO SUBTYPE:NONE FRAMES:8".into())];
    let hunks = vec![Hunk::Packed { stored, plain }];
    Chd { codec: *b"cdzs", hunk_bytes: 8 * 2448, hunks, metadata }.version_5()
}

/// Sixteen frames of music, with each kind of hunk.
pub fn old_cd(version: u32) -> Vec<u8> {
    let [first, second] = [1, 2].map(|seed| as_stored(&music(seed, 4)));
    let hunks = vec![
        Hunk::Packed { stored: deflate(&first), plain: first },
        Hunk::Verbatim(second),
        Hunk::Pattern(*b"aabbccdd"),
        Hunk::SameAs(0),
    ];
    let metadata = vec![("CHTR", "TRACK:1 TYPE:AUDIO SUBTYPE:NONE FRAMES:16".into())];
    Chd { codec: *b"zlib", hunk_bytes: 4 * 2448, hunks, metadata }.old_version(version)
}

#[test]
fn cd_is_read_in_each_codec_and_with_any_size_of_hunk() {
    let (scratch, mut cd) = (Scratch::new(), bare(&game(1)));
    cd.tracks[3].frames.extend(music(1, 150));
    for options in ["-c cdlz", "-c cdzl -hs 2448", "-c cdfl", "-c cdzl,cdfl -hs 68544"] {
        let path = chdman_cd(&scratch, &cd, options);
        let size_bytes = fs::metadata(&path).unwrap().len() as usize;
        assert!(size_bytes < cd.bin().len() * 3 / 4, "{options} was not put to use");
        assert_cd(&path, &cd);
    }
    assert_cd(&chdman_cd(&scratch, &cd, "-c none"), &cd);
    assert_cd(&write(&scratch, "disc", zstandard_cd(&scratch)), &one_track(music(1, 8)));
}

#[test]
fn dvd_is_read_in_each_codec() {
    let scratch = Scratch::new();
    // Hunks that repeat, that are zeros and that do not shrink are each stored in a way of their own.
    let repeated = &music(1, 40)[..40 * 2048];
    let image = [repeated, &[0; 8192], repeated, &contents(1, 3 * 2048)].concat();
    write(&scratch, "source.iso", &image);
    for codecs in ["zlib", "lzma", "huff", "flac", "lzma,zlib,huff,flac", "none"] {
        let path =
            chdman(&scratch, &format!("createraw -i source.iso -us 2048 -hs 4096 -c {codecs}"));
        let is_small = fs::metadata(&path).unwrap().len() < repeated.len() as u64;
        assert_eq!(is_small, codecs != "none", "{codecs}");
        assert_sectors(&path, &image);
        assert!(load(&path).toc().is_none());
    }
    let hunks = vec![Hunk::Packed { stored: zstd(&scratch, repeated), plain: repeated.to_vec() }];
    let metadata = vec![("DVD ", String::new())];
    let chd = Chd { codec: *b"zstd", hunk_bytes: repeated.len(), hunks, metadata };
    assert_sectors(&write(&scratch, "disc", chd.version_5()), repeated);
}

#[test]
fn old_versions_are_read_as_chdman_reads_them() {
    let scratch = Scratch::new();
    let frames = [music(1, 4), music(2, 4), b"aabbccdd".repeat(RAW / 2), music(1, 4)].concat();
    for version in [3, 4] {
        assert_cd(&write(&scratch, "old.chd", old_cd(version)), &one_track(frames.clone()));
        shell(scratch.root(), "chdman extractcd --force -i old.chd -o copy.cue -ob copy.bin");
        assert_bytes(&fs::read(scratch.path("copy.bin")).unwrap(), &frames, version);
    }
}

#[test]
fn pregaps_are_placed_whether_or_not_they_are_stored() {
    let scratch = Scratch::new();
    for cd in [game(2), game(1).without_pregaps(), album()].map(|cd| bare(&cd)) {
        assert_cd(&chdman_cd(&scratch, &cd, "-c cdzl -hs 4896"), &cd);
    }
    let cd = bare(&game(1).without_pregaps());
    let text = cd.cue("source.bin").replace("TRACK 02 AUDIO\nPREGAP", "POSTGAP");
    write(&scratch, "source.bin", cd.bin());
    write(&scratch, "source.cue", text.replace("00:02:00\n", "00:02:00\nTRACK 02 AUDIO\n"));
    assert_cd(&chdman(&scratch, "createcd -i source.cue -c cdzl"), &cd);
}

#[test]
fn tracks_with_short_sectors_are_read() {
    let scratch = Scratch::new();
    for (mode, stored_bytes) in [(1, 2048), (2, 2336)] {
        let cd = data_only(mode, &oddities());
        write(&scratch, "source.bin", cd.tracks[0].stored(stored_bytes));
        write(&scratch, "source.cue", sheet("source.bin", &format!("MODE{mode}/{stored_bytes}")));
        let path = chdman(&scratch, "createcd -i source.cue -c cdzl -hs 2448");
        assert_sectors(&path, &oddities());
        assert_cd(&path, &cd);
    }
}

#[test]
fn enhanced_cd_has_its_second_session_though_chdman_records_none() {
    let sessions = Sessions::new();
    let cd = enhanced(&sessions);
    assert_enhanced(&chdman_cd(&sessions.scratch, &cd, "-c cdzl"), &cd, &sessions);
}

#[test]
fn sessions_are_taken_from_the_metadata_where_it_has_them() {
    let scratch = Scratch::new();
    let entry = |number| ("CHT2", format!("TRACK:{number} TYPE:AUDIO FRAMES:4 PREGAP:0"));
    let session = |number| ("CHSE", format!("SESSION:{number}"));
    let hunks = vec![Hunk::Verbatim(as_stored(&music(1, 4))), Hunk::SameAs(0)];
    let metadata = vec![session(1), entry(1), session(2), entry(2)];
    let chd = Chd { codec: *b"cdzl", hunk_bytes: 4 * 2448, hunks, metadata };
    let toc = load(&write(&scratch, "disc", chd.version_5())).toc().unwrap();
    assert_eq!(Vec::from_iter(toc.tracks.iter().map(|track| track.session)), [1, 2]);
}

#[test]
fn gd_rom_shows_its_high_density_area() {
    let sessions = Sessions::new();
    sessions.write("1.bin", track(&sessions.first, Mode::One, 0));
    sessions.write("2.raw", music(1, 30));
    sessions.write("3.bin", track(&sessions.alone(45_000), Mode::One, 45_000));
    sessions
        .write("disc.gdi", "3\n1 0 4 2352 1.bin 0\n2 600 0 2352 2.raw 0\n3 45000 4 2352 3.bin 0\n");
    let path = chdman(&sessions.scratch, "createcd -i disc.gdi -c none");
    Medium::at(&path).open().assert_holds(&sessions.scratch.path("added"));
    let disc = load(&path);
    let frames = Span::at(Sector(600), 30);
    assert_eq!(disc.toc().unwrap().tracks[1].frames, frames);
    assert_bytes(&disc.read_frames(frames).unwrap(), &music(1, 30), "the music");
}

#[test]
fn readers_that_go_straight_on_get_their_own_bytes_side_by_side() {
    let (scratch, image) = (Scratch::new(), contents(1, 24 << 20));
    write(&scratch, "source.iso", &image);
    let disc = load(&chdman(&scratch, "createraw -i source.iso -us 2048 -hs 65536 -c huff"));
    // Together they take more than is held decoded, and each runs into what another has read.
    std::thread::scope(|scope| {
        for first in [0, 3000, 6000] {
            let (disc, image) = (&disc, &image);
            scope.spawn(move || {
                for span in Span::new(Sector(first), Sector(first + 6288)).slices(127) {
                    let expected = &image[span.start.offset() as usize..span.end.offset() as usize];
                    assert_bytes(&disc.read(span).unwrap(), expected, span);
                }
            });
        }
    });
}

#[test]
fn what_is_no_whole_optical_disc_is_refused_with_a_way_out() {
    let scratch = Scratch::new();
    write(&scratch, "source", contents(1, 1 << 17));
    let raw = "createraw -i source -hs 4096 -c zlib";
    fs::rename(chdman(&scratch, &format!("{raw} -us 2048")), scratch.path("parent.chd")).unwrap();
    shell(scratch.root(), &format!("chdman {raw} -us 2048 -op parent.chd -o child.chd"));
    assert_refused(&scratch.path("child.chd"), "--inputparent");
    assert_refused(&chdman(&scratch, &format!("{raw} -us 512")), "extractraw");
    assert_refused(&chdman(&scratch, "createhd -i source -chs 8,2,16 -c zlib"), "hard disk");
    for (tag, expected) in [("AVAV", "laserdisc"), ("CHCD", "chdman copy")] {
        let path = chdman(&scratch, "createraw -i source -hs 4096 -us 2048 -c none");
        shell(scratch.root(), &format!("chdman addmeta -i made.chd -t {tag} -vt any"));
        assert_refused(&path, expected);
    }
}

#[test]
fn mounted_image_equals_its_source() {
    let (scratch, cd) = (Scratch::new(), bare(&game(1)));
    let mounter = Mounter::new(&scratch).flags(&["--raw"]);
    let mount = mounter.mount(&chdman_cd(&scratch, &cd, ""));
    assert_bytes(&fs::read(mount.join("disc.bin")).unwrap(), &cd.bin(), "disc.bin");
    let sheet = fs::read_to_string(mount.join("disc.cue")).unwrap();
    assert!(sheet.split_whitespace().eq(cd.cue("disc.bin").split_whitespace()), "{sheet}");
    mount.unmount();
}
