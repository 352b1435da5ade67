//! Cue sheets: knowing one, finding its files, and what is said where it does not fit them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use encoding_rs::{MACINTOSH, SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use crate::build::iso9660::{Builder, both_endian, record};
use crate::build::put;
use crate::build::raw::{Mode, RAW, audio, time, track, with_subchannels, without_headers};
use crate::disc::Medium;
use crate::rips::*;
use crate::samples::oddities;
use crate::support::{Scratch, shell};
use opticache::formats::{Fault, Options};
use opticache::medium::image::{CueSheet, ImageFile};

/// Which of `present` a sheet means by `name`.
fn found(name: impl AsRef<[u8]>, present: &[impl AsRef<[u8]>]) -> Result<u8, String> {
    let scratch = Scratch::new();
    for (index, file) in (0..).zip(present) {
        write(&scratch, OsStr::from_bytes(file.as_ref()), [index; 2048]);
    }
    let text =
        [b"FILE \"", name.as_ref(), b"\" BINARY\nTRACK 1 MODE1/2048\nINDEX 1 0:0:0"].concat();
    let image =
        ImageFile::open(&write(&scratch, "disc.cue", text)).map_err(|why| why.to_string())?;
    Ok(image.read(opticache::units::Span::covering(0, 1)).unwrap()[0])
}

#[test]
fn sheet_is_known_by_its_content_under_any_name() {
    let (scratch, plain) = (Scratch::new(), oddities());
    write(&scratch, "game.gog", track(&plain, Mode::One, 0));
    let text = format!("; ripped\r\n{}", sheet("game.gog", "MODE1/2352"));
    let spellings: [Vec<u8>; 5] = [
        text.clone().into(),
        format!("\u{feff}{text}\x1a\0").into(),
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        format!("{text:<0$}", 20 * RAW).into(),
    ];
    for name in ["game.inst", "GAME.DAT", "game", "game.iso", "game.bin"] {
        for spelling in &spellings {
            assert_at(&open(&write(&scratch, name, spelling)), 0, &plain);
        }
    }
    assert_refused(&write(&scratch, "game.ins", text.replace(":00\n", ":99\n")), "line 4");
}

#[test]
fn image_is_not_taken_for_a_sheet_by_its_name_or_by_a_sheet_in_it() {
    let scratch = Scratch::new();
    let text = sheet("other.bin", "MODE1/2352");
    let mut plain = oddities();
    put(&mut plain, 0, &text);
    let mut unknown = numbered(0..30);
    put(&mut unknown, 0, &text);
    for (name, image) in [("disc.iso", &plain), ("disc.cue", &plain), ("disc.img", &unknown)] {
        assert_at(&open(&write(&scratch, name, image)), 0, image);
    }
}

#[test]
fn file_is_found_as_windows_and_macos_named_it() {
    let names = [
        ("ÜBER STRASSE.BIN", "über strasse.bin"),
        ("ΟΔΟΣ.BIN", "οδος.bin"),
        ("Poke\u{301}mon.bin", "POKÉMON.bin"),
        ("ガイド.bin", "カ\u{3099}イト\u{3099}.bin"),
        ("game.bin. ", "Game.bin"),
        ("game", "GAME."),
        (".\\CD1\\Track.bin", "cd1/track.BIN"),
        ("D:\\Rips\\Data\\game.bin", "data/game.bin"),
        ("\\\\server\\share\\game.bin", "game.bin"),
        ("C:game.bin", "game.bin"),
        ("/Users/me/game.bin", "game.bin"),
        ("Macintosh HD:Games:game.bin", "game.bin"),
    ];
    for (name, file) in names {
        assert_eq!(found(name, &["decoy.bin", file]), Ok(1), "{name}");
    }
}

#[test]
fn legacy_code_page_may_be_in_the_sheet_or_in_the_folder() {
    let names = [
        (SHIFT_JIS, "ソフト\\表.BIN", "ソフト/表.bin"),
        (WINDOWS_1251, "ИГРА.bin", "игра.bin"),
        (MACINTOSH, "Café.bin", "Cafe\u{301}.bin"),
    ];
    for (code_page, name, file) in names {
        let [old_name, old_file] = [name, file].map(|text| code_page.encode(text).0.into_owned());
        assert_eq!(found(&old_name, &[file]), Ok(0), "{name}");
        if code_page != MACINTOSH {
            assert_eq!(found(name, &[&old_file]), Ok(0), "{name}");
            assert_eq!(found(&old_name, &[&old_file]), Ok(0), "{name}");
        }
    }
}

#[test]
fn closest_name_wins_and_a_tie_is_refused() {
    assert_eq!(found("C:\\a\\Game.bin", &["game.bin", "Game.bin"]), Ok(1));
    assert_eq!(found("CD2\\game.bin", &["game.bin", "cd1/game.bin", "cd2/game.bin"]), Ok(2));
    assert_eq!(found("GAME.bin", &["game.bin.", "game.bin"]), Ok(1));
    let ties = [
        found("cd\\game.bin", &["CD/game.bin", "Cd/game.bin"]),
        found("ÉTÉ.bin", &["été.bin", "Été.bin"]),
        found(WINDOWS_1252.encode("é.bin").0, &["É.bin", "й.bin"]),
    ];
    for tie in ties {
        assert!(tie.as_ref().is_err_and(|why| why.contains("fits several files")), "{tie:?}");
    }
    assert!(found("é.bin", &["e.bin", "è.bin"]).is_err_and(|why| why.contains("missing")));
}

#[test]
fn two_names_are_not_met_by_one_file() {
    let scratch = Scratch::new();
    write(&scratch, "track.bin", oddities());
    let text = sheet("a\\track.bin", "MODE1/2048") + &entry("b\\track.bin", 2, "MODE1/2048");
    assert_refused(&write(&scratch, "disc.cue", text), "one file fits both");
}

#[test]
fn wrong_sector_size_or_mode_is_named_and_the_file_is_read_as_it_is() {
    let (scratch, plain) = (Scratch::new(), oddities());
    let mode_2 = track(&plain, Mode::TwoForm1, 0);
    let files = [
        ("MODE1/2048", plain.clone()),
        ("MODE1/2352", track(&plain, Mode::One, 0)),
        ("MODE2/2336", without_headers(&mode_2)),
        ("MODE1/2448", with_subchannels(&track(&plain, Mode::One, 0))),
        ("MODE2/2448", with_subchannels(&mode_2)),
        ("MODE2/2352", mode_2),
    ];
    for (actual, stored) in &files {
        write(&scratch, "disc.bin", stored);
        for (listed, _) in &files {
            let image = open(&write(&scratch, "disc.cue", sheet("disc.bin", listed)));
            assert_at(&image, 0, &plain);
            match listed == actual {
                true => assert_eq!(image.warnings(), [""; 0]),
                false => {
                    assert_warns(&image, &format!("be {listed}, but 'disc.bin' holds {actual}"))
                }
            }
        }
    }
}

#[test]
fn file_that_cannot_be_what_the_sheet_says_is_refused_with_the_reason() {
    let scratch = Scratch::new();
    let raw = track(&oddities(), Mode::One, 0);
    let late = sheet("disc.bin", "MODE1/2352").replace("00:00:00", "01:00:00");
    let cases = [
        (audio(100), sheet("disc.bin", "MODE1/2352"), "has no raw sector at byte 0"),
        (numbered(0..50), sheet("disc.bin", "MODE2/2336"), "seems to have 2048 bytes a sector"),
        (oddities(), sheet("disc.bin", "AUDIO"), "track 1 of 'disc.bin' holds data"),
        (b"ECM\0".repeat(1000), sheet("disc.bin", "MODE2/2352"), "unecm"),
        (raw.clone(), sheet("disc.bin", "AUDIO"), "track 1 of 'disc.bin' holds data"),
        (raw, late, "track 1 is said to start at 01:00:00, which is byte 10584000"),
    ];
    for (stored, text, expected) in cases {
        write(&scratch, "disc.bin", stored);
        assert_refused(&write(&scratch, "disc.cue", text), expected);
    }
}

#[test]
fn wrong_length_that_leaves_the_data_whole_gives_a_warning() {
    let (scratch, plain) = (Scratch::new(), oddities());
    write(&scratch, "disc.bin", [track(&plain, Mode::One, 0), vec![0; 100]].concat());
    let with =
        |rest: &str| open(&write(&scratch, "disc.cue", sheet("disc.bin", "MODE1/2352") + rest));
    assert_warns(&with(""), "'disc.bin' ends 100 bytes into a sector of track 1");
    assert_warns(&with("TRACK 2 AUDIO\nINDEX 1 0:0:20"), "audio from 00:00:20 on, but");
    let image = with("TRACK 2 AUDIO\nINDEX 1 9:0:0\nTRACK 3 AUDIO\nINDEX 1 12:0:0");
    assert_at(&image, 0, &plain);
    assert_warns(&image, "track 2 is said to start at 09:00:00");
    assert_eq!(image.warnings().len(), 1);
}

#[test]
fn name_in_an_audio_track_fails_alone_but_lost_data_is_still_cut_off() {
    let scratch = Scratch::new();
    let mut builder = Builder::new();
    let root = builder.directory(&[
        record("GAME", (21, 20 * 2048), 0, &[]),
        record("MUSIC", (191, 2048), 0, &[]),
    ]);
    builder.data(numbered(0..20));
    let mut plain = builder.finish_with_trees(root, None);
    put(&mut plain, 16 * 2048 + 80, both_endian(400));
    let data = track(&plain, Mode::One, 0);

    write(&scratch, "all.bin", [&data[..], &audio(359)].concat());
    write(&scratch, "data.bin", &data);
    let one_file = sheet("all.bin", "MODE1/2352") + "TRACK 02 AUDIO\nINDEX 01 " + &time(41);
    let several = sheet("data.bin", "MODE1/2352") + &entry("lost.ogg", 2, "AUDIO");
    // Without its pregap, the audio ends before the last name does.
    let bare = [&data[..], &audio(150)].concat();
    for (name, text) in
        [("one.cue", one_file.into()), ("several.cue", several.into()), ("bare.bin", bare)]
    {
        let disc = Medium::at(&write(&scratch, name, text)).open();
        assert_eq!(disc.read("game"), numbered(0..20));
        assert_eq!(disc.fault("music"), Fault::PastEnd);
    }
    for (name, size) in
        [("several.cue", 30 * RAW), ("several.cue", 21 * RAW + 9), ("one.cue", 21 * RAW)]
    {
        shell(scratch.root(), &format!("truncate -s {size} all.bin data.bin"));
        assert!(Medium::at(&scratch.path(name)).refusal(&Options::default()).contains("cut off"));
    }
}

#[test]
fn last_of_99_tracks_may_go_on_in_another_file_but_none_may_follow() {
    // Each track's pregap ends the file of the track before.
    let mut text = "FILE 1.wav WAVE\nTRACK 1 AUDIO\nINDEX 1 0:0:0\n".to_owned();
    text.extend((2..=99).map(|number| {
        format!("TRACK {number} AUDIO\nINDEX 0 0:4:0\nFILE {number}.wav WAVE\nINDEX 1 0:0:0\n")
    }));
    assert_eq!(CueSheet::parse(text.as_bytes()).err(), None);
    for more in ["FILE 100.wav WAVE", "TRACK 100 AUDIO"] {
        let error = CueSheet::parse((text.clone() + more).as_bytes()).unwrap_err();
        assert!(error.to_string().contains("no more than 99 tracks"), "{error}");
    }
}
