//! Whole frames of an image's data tracks: as stored, as built, and when they are refused.

use crate::build::raw::{Mode, RAW, audio, set_submode, time, track, without_headers};
use crate::rips::*;
use crate::support::Scratch;
use opticache::medium::frame;
use opticache::medium::image::ImageFile;
use opticache::medium::image::SectorError::{self, Corrupt, Headless, Misplaced, Zeroed};
use opticache::units::Sector;
use opticache::units::toc::TrackKind;

fn refused(image: &ImageFile) -> Vec<SectorError> {
    let all = extents(image).into_iter().flat_map(|(_, own)| own);
    let errors = all.filter_map(|frame| frames(image, frame..frame + 1).err());
    errors.map(|error| error.downcast().unwrap()).collect()
}

fn with_sheet(scratch: &Scratch, stored: &[u8], mode: &str) -> ImageFile {
    write(scratch, "cd.bin", stored);
    open(&write(scratch, "cd.cue", sheet("cd.bin", mode)))
}

#[test]
fn frames_are_built_of_plain_sectors_in_the_mode_that_the_sheet_names() {
    let (scratch, plain) = (Scratch::new(), numbered(0..30));
    let modes = [
        ("MODE1/2048", Mode::One, TrackKind::Mode1, 2068),
        ("MODE2/2048", Mode::TwoForm1, TrackKind::Mode2, 2076),
    ];
    for (name, mode, kind, parity_start) in modes {
        let image = with_sheet(&scratch, &plain, name);
        assert_eq!(image.toc().unwrap().tracks[0].kind, kind);
        let (built, expected) = (frames(&image, 7..30).unwrap(), track(&plain, mode, 0));
        assert_eq!(built.len(), 23 * RAW);
        for (built, expected) in built.chunks(RAW).zip(expected.chunks(RAW).skip(7)) {
            assert_eq!(built[..parity_start], expected[..parity_start]);
        }
    }
    let last = plain.last_chunk().unwrap();
    let image = with_sheet(&scratch, &plain, "MODE1/2048");
    assert_eq!(frames(&image, 29..30).unwrap()[..], frame::build_mode1(Sector(29), last));
}

#[test]
fn both_forms_of_mode_2_get_their_headers_back() {
    let scratch = Scratch::new();
    let raw =
        [track(&numbered(0..30), Mode::TwoForm1, 0), track(&numbered(30..40), Mode::TwoForm2, 30)];
    let image = with_sheet(&scratch, &without_headers(&raw.concat()), "MODE2/2336");
    assert_eq!(image.toc().unwrap().tracks[0].kind, TrackKind::Mode2);
    assert_frames(&image, &raw.concat());
}

#[test]
fn damaged_frames_are_refused_unless_codes_are_ignored() {
    let scratch = Scratch::new();
    let mut raw =
        [track(&numbered(0..60), Mode::TwoForm1, 0), track(&numbered(60..70), Mode::TwoForm2, 60)]
            .concat();
    raw[33 * RAW + 100] ^= 1;
    raw[36 * RAW + 14] = 0;
    raw[39 * RAW + 16..40 * RAW].fill(0);
    raw[42 * RAW..43 * RAW].fill(0);
    raw[62 * RAW + 2300] ^= 1;
    // Neither is damage: padding after the end of a file, and Form 2 without a code.
    set_submode(&mut raw[50 * RAW..], 0x89);
    raw[51 * RAW + 16..52 * RAW].fill(0);
    raw[65 * RAW - 4..65 * RAW].fill(0);

    let image = with_sheet(&scratch, &raw, "MODE2/2352");
    let kinds = [Corrupt, Misplaced, Zeroed, Headless, Corrupt];
    let expected = kinds.iter().zip([33, 36, 39, 42, 62]).map(|(kind, at)| kind(Sector(at)));
    assert_eq!(refused(&image), Vec::from_iter(expected));
    assert_eq!(failures(&image, 0..42), refused(&image)[..3]);

    let image = image.ignoring_codes();
    assert_eq!(refused(&image), [Misplaced(Sector(36))]);
    assert_eq!(frames(&image, 37..70).unwrap(), raw[37 * RAW..]);
}

#[test]
fn gaps_around_a_data_track_may_hold_audio_empty_frames_and_the_other_mode() {
    let scratch = Scratch::new();
    let mut without_codes = track(&[0; 2 * 2048], Mode::One, 25);
    without_codes.chunks_mut(RAW).for_each(|frame| frame[16..].fill(0));
    let stored = [
        audio(25),
        without_codes,
        track(&[0; 3 * 2048], Mode::One, 27),
        track(&numbered(30..70), Mode::TwoForm1, 30),
        // The pregap of the next track, which the sheet does not list.
        vec![0; 5 * RAW],
        audio(10),
    ]
    .concat();
    write(&scratch, "cd.bin", &stored);
    let text = sheet("cd.bin", "AUDIO")
        + &format!("TRACK 2 MODE2/2352\nINDEX 0 {}\nINDEX 1 {}\n", time(20), time(30))
        + &format!("TRACK 3 AUDIO\nINDEX 1 {}\n", time(75));
    let image = open(&write(&scratch, "cd.cue", text));
    assert_eq!(extents(&image), [(0, 0..20), (30, 20..75), (75, 75..85)]);
    assert_eq!(image.toc().unwrap().tracks[1].kind, TrackKind::Mode2);
    assert_frames(&image, &stored);
}
