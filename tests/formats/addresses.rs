//! Where an image's sectors lie on the disc, by their headers, their volume or their cue sheet.

use std::fs;
use std::os::unix::fs::MetadataExt;

use crate::build::raw::{Mode, RAW, audio, from_frame, time, track, without_headers};
use crate::rips::*;
use crate::samples::oddities;
use crate::support::drive::Drive;
use crate::support::head::Pace;
use crate::support::{KIB, Random, Scratch, quick_or_long};
use opticache::medium::image::{Encoding, SectorError, Track};
use opticache::units::{Sector, Span};

fn raw(sectors: std::ops::Range<usize>) -> Vec<u8> {
    track(&numbered(sectors.clone()), Mode::One, sectors.start)
}

#[test]
fn gaps_that_a_raw_file_leaves_out_are_found_with_and_without_a_sheet() {
    let scratch = Scratch::new();
    let parts = [0..100, 250..291, 292..400, 625..700];
    let bin = write(&scratch, "disc.bin", parts.clone().map(raw).concat());
    for path in [bin, write(&scratch, "disc.cue", sheet("disc.bin", "MODE1/2352"))] {
        let image = open(&path);
        parts.iter().for_each(|part| assert_at(&image, part.start, &numbered(part.clone())));
        assert_eq!(failures(&image, 0..700).len(), 150 + 1 + 225);
        assert_eq!(image.size_bytes(), 700 * 2048);
    }
}

#[test]
fn data_between_audio_tracks_is_found_in_a_bare_file() {
    let scratch = Scratch::new();
    for (gap, trailing) in [(0, 0), (0, 900), (150, 0), (150, 900)] {
        let second = 700 + gap..1000 + gap;
        let stored = [raw(0..100), audio(600), raw(second.clone()), audio(trailing)].concat();
        let image = open(&write(&scratch, "disc.bin", stored));
        assert_at(&image, 0, &numbered(0..100));
        assert_at(&image, second.start, &numbered(second.clone()));
        assert_eq!(failures(&image, 100..second.start as u64).len(), 600 + gap);
    }
}

#[test]
fn damage_near_a_gap_costs_no_other_sector() {
    let scratch = Scratch::new();
    for damaged in [0, 1, 63, 64, 65, 66, 96, 126, 127] {
        for (at, byte) in [(3, 0), (12, 0x30)] {
            let mut stored = [raw(0..64), raw(214..278)].concat();
            stored[damaged * RAW + at] = byte;
            let image = open(&write(&scratch, "disc.bin", stored));
            let lost = failures(&image, 0..64).len() + failures(&image, 214..278).len();
            assert_eq!(lost, 1, "byte {at} of sector {damaged}");
        }
    }
}

#[test]
fn torture_of_random_gaps_and_audio_costs_no_sector_and_misplaces_none() {
    let (scratch, disc) = (Scratch::new(), numbered(0..4000));
    let all = track(&disc, Mode::TwoForm1, 0);
    for seed in 0..quick_or_long(40, 2000) {
        let mut random = Random(seed);
        let (mut stored, mut parts, mut next) = (Vec::new(), Vec::new(), 0);
        for _ in 0..=random.below(6) {
            let part = next..next + 100 + random.below(150) as usize;
            let [music, gap] = [(); 2].map(|()| *random.pick(&[0, 0, 1, 150, 151]));
            stored.extend([&all[part.start * RAW..part.end * RAW], &audio(music)].concat());
            next = part.end + music + gap;
            parts.push(part);
        }
        let image = open(&write(&scratch, "disc.bin", stored));
        for part in &parts {
            assert_at(&image, part.start, &disc[part.start * 2048..part.end * 2048]);
        }
        let readable = parts.iter().map(|part| part.len()).sum::<usize>();
        assert_eq!(failures(&image, 0..next as u64).len(), next - readable, "seed {seed}");
    }
}

#[test]
fn sectors_stored_twice_do_not_shift_those_after_them() {
    let scratch = Scratch::new();
    let image = open(&write(&scratch, "disc.bin", [raw(0..100), raw(90..200)].concat()));
    assert_at(&image, 0, &numbered(0..200));
}

#[test]
fn stored_pregap_before_sector_0_is_left_out_whether_or_not_the_sheet_names_it() {
    let (scratch, plain) = (Scratch::new(), oddities());
    let padded = [vec![0; 150 * 2048], plain.clone()].concat();
    let silent = [vec![0; 150 * RAW], track(&plain, Mode::One, 0)].concat();
    for stored in [from_frame(&padded, Mode::One, 0), silent] {
        assert_at(&open(&write(&scratch, "disc.img", stored)), 0, &plain);
        assert_at(&open(&write(&scratch, "disc.cue", sheet("disc.img", "MODE1/2352"))), 0, &plain);
    }
    write(&scratch, "disc.iso", padded);
    assert_at(&open(&write(&scratch, "disc.cue", sheet("disc.iso", "MODE1/2048"))), 0, &plain);
}

#[test]
fn pregap_that_the_sheet_names_but_the_file_lacks_shifts_nothing() {
    let scratch = Scratch::new();
    let plain = [oddities(), numbered(0..200)].concat();
    for (mode, stored) in
        [("MODE1/2352", track(&plain, Mode::One, 0)), ("MODE1/2048", plain.clone())]
    {
        write(&scratch, "disc.bin", stored);
        let text = format!("FILE disc.bin BINARY\nTRACK 1 {mode}\nINDEX 0 0:0:0\nINDEX 1 0:2:0");
        assert_at(&open(&write(&scratch, "disc.cue", text)), 0, &plain);
    }
}

#[test]
fn volume_is_believed_over_headers_that_are_all_wrong_alike() {
    let scratch = Scratch::new();
    let plain = [oddities(), numbered(0..200)].concat();
    for first_frame in [0, 151, 300, 20_000] {
        let image = open(&write(&scratch, "disc.bin", from_frame(&plain, Mode::One, first_frame)));
        assert_at(&image, 0, &plain);
        assert_warns(&image, &format!("off by {} sectors", first_frame as i64 - 150));
    }
}

#[test]
fn headers_that_hold_no_addresses_are_not_gone_by() {
    let scratch = Scratch::new();
    let plain = [oddities(), numbered(0..200)].concat();
    let binary = |frame: usize| [0, frame / 75, frame % 75].map(|part| part as u8);
    for address in [|_| [0, 2, 0], |_| [0xff; 3], binary] {
        let mut stored = track(&plain, Mode::TwoForm1, 0);
        for (frame, sector) in (150..).zip(stored.chunks_mut(RAW)) {
            sector[12..15].copy_from_slice(&address(frame));
        }
        let image = open(&write(&scratch, "disc.bin", stored));
        assert_at(&image, 0, &plain);
        assert_warns(&image, "records no addresses");
    }
}

#[test]
fn addresses_past_99_minutes_are_read() {
    let (scratch, data) = (Scratch::new(), numbered(0..100));
    for start in [449_800, 549_000] {
        let image = open(&write(&scratch, "disc.bin", track(&data, Mode::One, start)));
        assert_at(&image, start, &data);
    }
}

#[test]
fn gaps_and_sector_sizes_of_a_sheet_place_tracks_without_headers() {
    let scratch = Scratch::new();
    let mode_2 = without_headers(&track(&numbered(255..300), Mode::TwoForm1, 255));
    write(&scratch, "a.bin", [raw(0..50), numbered(205..250), mode_2, audio(20)].concat());
    write(&scratch, "b.bin", audio(30));
    write(&scratch, "c.iso", numbered(360..400));
    let text = format!(
        "FILE a.bin BINARY\nTRACK 1 MODE1/2352\nINDEX 1 0:0:0\nPOSTGAP 0:0:5\n\
         TRACK 2 MODE1/2048\nPREGAP 0:2:0\nINDEX 1 0:0:50\n\
         TRACK 3 MODE2/2336\nPREGAP 0:0:5\nINDEX 0 {}\nINDEX 1 {}\nTRACK 4 AUDIO\nINDEX 1 {}\n\
         FILE b.bin BINARY\nTRACK 5 AUDIO\nPREGAP 0:0:10\nINDEX 1 0:0:0\n\
         FILE c.iso BINARY\nTRACK 6 MODE1/2048\nINDEX 0 0:0:0\nINDEX 1 0:0:8\n",
        time(95),
        time(105),
        time(140)
    );
    let image = open(&write(&scratch, "disc.cue", text));
    for part in [0..50, 205..250, 255..300, 360..400] {
        assert_at(&image, part.start, &numbered(part));
    }
    assert_eq!(failures(&image, 0..400).len(), 155 + 5 + 60);
    assert_eq!(image.warnings(), [""; 0]);

    let (plain, mode_2) = (Some(Encoding::Plain), Some(Encoding::Mode2));
    let encodings = [Some(Encoding::Raw), plain, mode_2, None, None, plain];
    let spans = [0..50, 205..250, 265..300, 300..320, 330..360, 368..400];
    let table = (1..).zip(encodings).zip(spans).map(|((number, encoding), span)| {
        let span = Some(Span::new(Sector(span.start), Sector(span.end)));
        Track { number, session: 1, encoding, span }
    });
    assert_eq!(image.tracks(), Vec::from_iter(table));
}

#[test]
fn data_runs_on_through_stored_pregaps_into_other_tracks_and_files() {
    let scratch = Scratch::new();
    let plain: fn(_) -> _ = numbered;
    for (mode, store) in [("MODE1/2352", raw as fn(_) -> _), ("MODE1/2048", plain)] {
        write(&scratch, "a.bin", store(0..200));
        write(&scratch, "b.bin", store(200..300));
        let text = format!(
            "FILE a.bin BINARY\nTRACK 1 {mode}\nINDEX 1 0:0:0\nTRACK 2 {mode}\nINDEX 0 0:0:40\n\
             INDEX 1 0:1:0\nTRACK 3 {mode}\nINDEX 0 0:2:0\nFILE b.bin BINARY\nINDEX 1 0:0:0\n"
        );
        let image = open(&write(&scratch, "disc.cue", text));
        assert_at(&image, 0, &numbered(0..300));
        assert_eq!(image.tracks()[2].span, Some(Span::at(Sector(200), 100)));
    }
}

#[test]
fn track_after_audio_of_unknown_length_is_left_out_unless_it_has_headers() {
    let scratch = Scratch::new();
    write(&scratch, "1.iso", numbered(0..50));
    write(&scratch, "3.iso", numbered(80..100));
    write(&scratch, "3.bin", raw(80..100));
    let open_with = |last: &str, mode| {
        let music = "FILE music.wav WAVE\nTRACK 2 AUDIO\nINDEX 1 0:0:0\n";
        let text = sheet("1.iso", "MODE1/2048") + music + &entry(last, 3, mode);
        open(&write(&scratch, "disc.cue", text))
    };
    assert_at(&open_with("3.bin", "MODE1/2352"), 80, &numbered(80..100));
    let image = open_with("3.iso", "MODE1/2048");
    assert_warns(&image, "track 3 is left out");
    assert_eq!(failures(&image, 50..100).len(), 50);

    let format = b"fmt \x10\0\0\0\x01\0\x02\0\x44\xac\0\0\x10\xb1\x02\0\x04\0\x10\0";
    let length = (30 * RAW as u32).to_le_bytes();
    let wave = [&b"RIFF\0\0\0\0WAVE"[..], format, b"data", &length, &audio(30)].concat();
    write(&scratch, "music.wav", wave);
    assert_at(&open_with("3.iso", "MODE1/2048"), 80, &numbered(80..100));
}

#[test]
fn another_disc_after_the_first_gives_none_of_its_sectors() {
    let (scratch, plain) = (Scratch::new(), oddities());
    let end = plain.len() as u64 / 2048;
    let first = track(&plain, Mode::One, 0);
    let other = track(&[plain.clone(), numbered(0..100)].concat(), Mode::One, 0);
    let joined = open(&write(&scratch, "joined.bin", [&first[..], &other].concat()));
    assert_at(&joined, 0, &plain);
    assert_eq!(failures(&joined, end..end + 1), [SectorError::Misplaced(Sector(end))]);

    write(&scratch, "1.bin", first);
    write(&scratch, "2.bin", other);
    let text = sheet("1.bin", "MODE1/2352") + &entry("2.bin", 2, "MODE1/2352");
    let listed = open(&write(&scratch, "disc.cue", text));
    assert_warns(&listed, "track 2 is left out: it is the start of another disc");
    assert_eq!(listed.size_bytes(), plain.len() as u64);
}

#[test]
fn stamp_is_that_of_version_1_only_where_that_placed_the_sectors_rightly() {
    let scratch = Scratch::new();
    let has_old_stamp = |name: &str, bytes: &[u8], tracks: usize| {
        let image = open(&write(&scratch, name, bytes));
        let file = fs::metadata(scratch.path("disc.bin")).unwrap();
        let fields =
            [file.size() as i64, file.mtime(), file.mtime_nsec(), file.ctime(), file.ctime_nsec()];
        image.stamp().unwrap() == fields.map(i64::to_le_bytes).concat().repeat(tracks)
    };
    let two_tracks = |mode: &str, gap: &str| {
        (sheet("disc.bin", mode) + &format!("TRACK 02 {mode}\n{gap}\nINDEX 01 0:1:0")).into_bytes()
    };
    assert!(has_old_stamp("disc.bin", &[raw(0..150), audio(100)].concat(), 1));
    assert!(has_old_stamp("disc.cue", &two_tracks("MODE1/2352", "INDEX 00 0:0:50"), 2));
    assert!(has_old_stamp("disc.bin", &from_frame(&oddities(), Mode::One, 0), 1));

    assert!(!has_old_stamp("disc.bin", &[raw(0..75), raw(225..300)].concat(), 1));
    assert!(has_old_stamp("disc.cue", &two_tracks("MODE1/2352", "PREGAP 0:2:0"), 2));

    assert!(has_old_stamp("disc.bin", &numbered(0..150), 1));
    assert!(has_old_stamp("disc.cue", &two_tracks("MODE1/2048", ""), 2));
    assert!(!has_old_stamp("disc.cue", &two_tracks("MODE1/2048", "PREGAP 0:2:0"), 2));
}

#[test]
fn opening_a_raw_image_reads_little_of_it() {
    let plain = [oddities(), vec![0; 5000 * 2048]].concat();
    let data = track(&plain, Mode::One, 0);
    let end = data.len() / RAW;
    let tails = [
        (Vec::new(), 12),
        (audio(5000), 70),
        (track(&plain[100 * 2048..], Mode::One, end + 150), 60),
    ];
    for (tail, most_reads) in tails {
        let scratch = Scratch::new();
        let mut stored = [&data[..], &tail].concat();
        // A volume that counts all of its track, as real ones do.
        stored.splice(..17 * RAW, {
            let mut head = plain[..17 * 2048].to_vec();
            head[16 * 2048 + 80..][..4].copy_from_slice(&(end as u32).to_le_bytes());
            track(&head, Mode::One, 0)
        });
        let drive = Drive::new(&scratch, &write(&scratch, "stored.bin", stored), Pace::Instant);
        open(drive.path());
        let counts = drive.counts();
        assert!(counts.requests.len() <= most_reads && counts.bytes < 1200 * KIB, "{counts:?}");
    }
}

#[test]
fn opening_an_ordinary_plain_image_reads_only_its_two_ends() {
    let scratch = Scratch::new();
    let stored = [oddities(), vec![0; 5000 * 2048]].concat();
    let drive = Drive::new(&scratch, &write(&scratch, "stored.iso", stored), Pace::Instant);
    open(drive.path());
    assert_eq!(drive.counts().requests.len(), 2, "{:?}", drive.counts());
}
