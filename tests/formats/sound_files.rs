//! Audio tracks in WAVE and FLAC files, sound and damaged.

use std::path::PathBuf;

use crate::build::raw::RAW;
use crate::build::sound::{chunk, flac, format, music, riff, wave};
use crate::rips::*;
use crate::support::{Random, Scratch, assert_bytes};
use opticache::medium::image::{Damage, ImageFile};

const FRAMES: usize = 240;

/// A sheet of one track that names `a.wav`, beside the file `name`.
fn rip(scratch: &Scratch, name: &str, stored: &[u8]) -> PathBuf {
    write(scratch, name, stored);
    write(scratch, "cd.cue", sheet("a.wav", "AUDIO").replace("BINARY", "WAVE"))
}

/// Reads every `step`th frame from the last to the first, so that each is searched for. Those that
/// are read must be right, and the others are returned.
fn lost_frames(image: &ImageFile, expected: &[u8], step: usize) -> Vec<usize> {
    let is_lost = |&frame: &usize| match frames(image, frame as u64..frame as u64 + 1) {
        Ok(read) => {
            assert_bytes(&read, &expected[frame * RAW..][..RAW], frame);
            false
        }
        Err(error) => {
            assert!(error.downcast::<Damage>().unwrap().0.contains("'a.flac' is damaged"));
            true
        }
    };
    (0..expected.len() / RAW).rev().step_by(step).filter(is_lost).collect()
}

#[test]
fn samples_are_found_among_other_chunks() {
    let (scratch, samples) = (Scratch::new(), music(1, 10));
    let plain = chunk(b"fmt ", &format(1, 2, 44_100, 16));
    let extension = b"\x16\0\x10\0\x03\0\0\0\x01\0\0\0\0\0\x10\0\x80\0\0\xaa\0\x38\x9b\x71";
    let extensible = chunk(b"fmt ", &[&format(0xfffe, 2, 44_100, 16), &extension[..]].concat());
    let (data, tags) = (chunk(b"data", &samples), chunk(b"LIST", &b"data!".repeat(1001)));
    let files = [
        riff(&[tags.clone(), plain.clone(), tags.clone(), data.clone(), tags]),
        riff(&[extensible, data]),
        [b"RIFF\xff\xff\xff\xffWAVE", &plain[..], b"data\xff\xff\xff\xff", &samples].concat(),
    ];
    for stored in files {
        assert_frames(&open(&rip(&scratch, "a.wav", &stored)), &samples);
    }
}

#[test]
fn file_that_ends_within_a_frame_is_padded_with_silence() {
    let (scratch, mut samples) = (Scratch::new(), music(1, 10));
    let short = wave(&samples[..9 * RAW + 400]);
    samples[9 * RAW + 400..].fill(0);
    let text = "FILE a.wav WAVE\nTRACK 1 AUDIO\nINDEX 1 0:0:0\nTRACK 2 AUDIO\nINDEX 1 0:0:4\n\
                FILE a.wav WAVE\nTRACK 3 AUDIO\nINDEX 1 0:0:0\n";
    for stored in [[&short[..], &chunk(b"id3 ", b"tag")].concat(), flac(&short, "")] {
        write(&scratch, "a.wav", stored);
        let image = open(&write(&scratch, "cd.cue", text));
        assert_eq!(extents(&image), [(0, 0..4), (4, 4..10), (10, 10..20)]);
        assert_frames(&image, &samples.repeat(2));
    }
    write(&scratch, "a.bin", &samples[..9 * RAW + 400]);
    let image = open(&write(&scratch, "cd.cue", sheet("a.bin", "AUDIO")));
    assert_frames(&image, &samples);
    assert_warns(&image, "'a.bin' ends 400 bytes into a frame");
}

#[test]
fn file_that_is_unlike_a_cd_or_has_a_damaged_header_is_refused_with_the_reason() {
    let (scratch, samples) = (Scratch::new(), music(1, 6));
    let of = |format: Vec<u8>| riff(&[chunk(b"fmt ", &format), chunk(b"data", &samples)]);
    let packed = flac(&wave(&samples), "");
    let mut without_length = packed.clone();
    without_length[22..26].fill(0);
    let cases = [
        (of(format(1, 2, 48_000, 16)), "has 48000 Hz, 16 bits and 2 channels, unlike a CD"),
        (of(format(1, 1, 44_100, 16)), "16 bits and 1 channel,"),
        (of(format(1, 2, 44_100, 24)), "24 bits"),
        (of(format(1, 0, 0, 0)), "has 0 Hz"),
        (of(format(3, 2, 44_100, 16)), "does not hold plain PCM"),
        (of(vec![1, 0]), "does not hold plain PCM"),
        (riff(&[chunk(b"data", &samples)]), "does not say its format"),
        (riff(&vec![chunk(b"JUNK", b""); 10_000]), "its samples cannot be found"),
        (wave(&samples)[..5000].to_vec(), "it is cut off"),
        (wave(&samples)[..30].to_vec(), "ends before its samples"),
        (wave(&[]), "'a.wav' ends at 00:00:00"),
        (flac(&of(format(1, 2, 48_000, 16)), ""), "has 48000 Hz"),
        (flac(&of(format(1, 1, 44_100, 16)), ""), "1 channel,"),
        (packed[..30].to_vec(), "FLAC header is damaged"),
        (without_length, "does not say how long"),
    ];
    for (stored, expected) in cases {
        assert_refused(&rip(&scratch, "a.wav", &stored), expected);
    }
}

#[test]
fn flac_file_stands_in_for_a_missing_wave_file_only() {
    let scratch = Scratch::new();
    let path = rip(&scratch, "A.FLAC", &flac(&wave(&music(1, 5)), ""));
    assert_frames(&open(&path), &music(1, 5));
    assert_frames(&open(&rip(&scratch, "a.wav", &wave(&music(2, 5)))), &music(2, 5));
    assert_refused(&write(&scratch, "cd.cue", sheet("a.bin", "AUDIO")), "'a.bin' is missing");
}

#[test]
fn flac_is_read_in_any_order_however_it_was_encoded() {
    let (scratch, samples) = (Scratch::new(), music(1, FRAMES));
    let tag = [&b"ID3\x04\0\0\0\0\x21\x02"[..], &[0xff; 0x21 * 128 + 2]].concat();
    let files = [
        flac(&wave(&samples), "-8"),
        flac(&wave(&samples), "-0 --no-seektable --no-padding"),
        flac(&wave(&samples), "--lax -b 20000 -l 32"),
        [tag, flac(&wave(&samples), "-b 50"), b"TAG".to_vec(), vec![0; 125]].concat(),
    ];
    for stored in files {
        let path = rip(&scratch, "a.flac", &stored);
        let image = open(&path);
        let in_order =
            (0..FRAMES as u64).step_by(30).map(|at| frames(&image, at..at + 30).unwrap());
        assert_bytes(&Vec::from_iter(in_order).concat(), &samples, "in order");
        let mut random = Random(1);
        for frame in (0..5).map(|_| random.below(FRAMES as u64)).chain([0, FRAMES as u64 - 1]) {
            let read = frames(&open(&path), frame..frame + 1).unwrap();
            assert_bytes(&read, &samples[frame as usize * RAW..][..RAW], frame);
        }
    }
}

#[test]
fn damage_in_flac_loses_only_the_blocks_that_it_touches() {
    let (scratch, samples) = (Scratch::new(), music(1, FRAMES));
    // A block is one frame long, and those from the 120th to the 180th are stored uncompressed.
    let sound = flac(&wave(&samples), "-b 588");
    let start_of = |frame: usize| {
        let left = samples[frame * RAW..][..40].chunks(4).flat_map(|sample| [sample[1], sample[0]]);
        crate::build::find(&sound, Vec::from_iter(left))
    };
    let lost = |stored: &[u8]| lost_frames(&open(&rip(&scratch, "a.flac", stored)), &samples, 1);

    let mut flipped = sound.clone();
    flipped[start_of(130) + 100] ^= 1;
    assert_eq!(lost(&flipped), [130]);
    assert!(frames(&open(&scratch.path("cd.cue")), 120..140).is_err());
    let shortened = [&sound[..start_of(130)], &sound[start_of(132)..]].concat();
    assert_eq!(lost(&shortened), [132, 131, 130]);
    assert!(frames(&open(&scratch.path("cd.cue")), 129..131).is_err());
    assert_eq!(lost(&sound[..start_of(170)]), Vec::from_iter((170..FRAMES).rev()));

    let mut wiped = sound.clone();
    wiped[start_of(130)..start_of(160)].fill(0);
    assert_eq!(lost(&wiped), Vec::from_iter((130..=160).rev()));
}

#[test]
fn flac_of_nothing_but_false_starts_or_endless_metadata_gives_errors() {
    let (scratch, samples) = (Scratch::new(), music(1, FRAMES));
    let sound = flac(&wave(&samples), "--no-seektable --no-padding");
    let first_block = crate::build::find(&sound, b"\xff\xf8");
    let files = [
        [&sound[..first_block], &sound[first_block..][..16].repeat(20_000)].concat(),
        [&sound[..42], &[1, 0, 0, 0].repeat(20_000)].concat(),
    ];
    for stored in files {
        let image = open(&rip(&scratch, "a.flac", &stored));
        assert_eq!(lost_frames(&image, &samples, FRAMES / 2).len(), 2);
    }
}

#[test]
fn flac_is_not_read_to_open_it_little_to_seek_and_once_to_play_it() {
    let read_by_this_thread = || -> usize {
        let counts = std::fs::read_to_string("/proc/thread-self/io").unwrap();
        counts.split_whitespace().nth(1).unwrap().parse().unwrap()
    };
    let scratch = Scratch::new();
    let stored = flac(&wave(&music(1, 1000)), "-b 588 --no-seektable");
    let path = rip(&scratch, "a.flac", &stored);
    let cost = |starts: std::ops::Range<u64>, length: u64| {
        let before = read_by_this_thread();
        let image = open(&path);
        for start in starts.step_by(length as usize) {
            frames(&image, start..start + length).unwrap();
        }
        read_by_this_thread() - before
    };
    assert!(cost(0..0, 1) < stored.len() / 50);
    assert!(cost(700..701, 1) < stored.len() / 8);
    // Each read is widened to the blocks of the filesystem.
    assert!(cost(0..1000, 10) < stored.len() * 3 / 2);
}
