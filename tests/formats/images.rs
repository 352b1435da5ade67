//! Image files: raw sectors, cue sheets as people have them, and containers that are not read.

use std::fs;

use crate::build::raw::{Mode, audio, time, track, with_subchannels};
use crate::disc::Medium;
use crate::rips::{assert_refused, sheet, write};
use crate::samples::oddities;
use crate::support::{Scratch, Tree, assert_bytes, contents, shell};
use opticache::medium::image::ImageFile;
use opticache::units::{Sector, Span};

#[track_caller]
fn assert_sectors(path: &std::path::Path, expected: &[u8]) {
    let image = ImageFile::open(path).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(image.size_bytes(), expected.len() as u64);
    assert_bytes(&image.read(Span::covering(0, image.size_bytes())).unwrap(), expected, path);
    assert_bytes(
        &image.read(Span::at(Sector(17), 5)).unwrap(),
        &expected[17 * 2048..22 * 2048],
        path,
    );
}

#[test]
fn every_sector_encoding_is_read_with_and_without_its_cue_sheet() {
    let (scratch, plain) = (Scratch::new(), oddities());
    let mode_2 = track(&plain, Mode::TwoForm1, 0);
    let headerless = mode_2.chunks(2352).flat_map(|sector| sector[16..].to_vec()).collect();
    let encodings = [
        ("MODE1/2048", plain.clone()),
        ("MODE1/2352", track(&plain, Mode::One, 0)),
        ("MODE2/2448", with_subchannels(&mode_2)),
        ("MODE2/2352", mode_2),
        ("MODE2/2336", headerless),
    ];
    for (mode, stored) in encodings {
        assert_sectors(&write(&scratch, "disc.bin", stored), &plain);
        assert_sectors(&write(&scratch, "disc.cue", sheet("disc.bin", mode)), &plain);
    }
}

#[test]
fn cue_sheets_are_read_as_people_have_them() {
    let (scratch, plain) = (Scratch::new(), oddities());
    write(&scratch, "My Game é.bin", track(&plain, Mode::One, 0));
    let clean = sheet("My Game é.bin", "MODE1/2352");
    let utf16 = |mark: &str, order: fn(u16) -> [u8; 2]| {
        (mark.to_owned() + &clean).encode_utf16().flat_map(order).collect()
    };
    let spellings: Vec<Vec<u8>> = vec![
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        format!("\u{feff}{clean}").into(),
        clean.replace("  ", "\t").replace("01 ", "01\t").replace('\n', " \n\n").into(),
        clean.to_lowercase().into(),
        clean.to_uppercase().into(),
        clean.replace('"', "").into(),
        clean.replace("My", "C:\\Rips\\My").into(),
        format!("REM \"odd\nTITLE \"x\"\nCATALOG 0\n{}\x1a", clean.trim_end()).into(),
        encoding_rs::WINDOWS_1252.encode(&clean).0.into(),
        clean.chars().map(|letter| if letter == 'é' { 0x82 } else { letter as u8 }).collect(),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
    ];
    for spelling in spellings {
        println!("{}", spelling.escape_ascii());
        assert_sectors(&write(&scratch, "GAME.CUE", spelling), &plain);
    }
    // In Shift-JIS the second byte of the first letter is a backslash.
    fs::rename(scratch.path("My Game é.bin"), scratch.path("ソフト.bin")).unwrap();
    assert_sectors(
        &write(
            &scratch,
            "GAME.CUE",
            encoding_rs::SHIFT_JIS.encode(&sheet("ソフト.BIN", "MODE1/2352")).0,
        ),
        &plain,
    );
}

#[test]
fn pregap_before_the_data_and_audio_after_it_are_left_out() {
    let (scratch, plain) = (Scratch::new(), oddities());
    let (data, end) = (track(&plain, Mode::TwoForm1, 0), 150 + plain.len() / 2048);
    write(&scratch, "one.bin", [vec![0; 150 * 2352], data.clone(), audio(200)].concat());
    let tracks = "TRACK 01 MODE2/2352\nINDEX 00 00:00:00\nINDEX 01 00:02:00\nTRACK 02 AUDIO";
    let text = format!(
        "FILE one.bin BINARY\n{tracks}\nINDEX 00 {}\nINDEX 01 {}\n",
        time(end),
        time(end + 150)
    );
    assert_sectors(&write(&scratch, "one.cue", text), &plain);

    write(&scratch, "track1.bin", data);
    let text = sheet("track1.bin", "MODE2/2352")
        + "FILE \"lost.wav\" WAVE\nTRACK 02 AUDIO\nPREGAP 00:02:00\nINDEX 01 00:00:00";
    assert_sectors(&write(&scratch, "many.cue", text), &plain);
}

#[test]
fn data_session_after_the_music_is_found() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "tree");
    tree.file("bonus.avi", 1, 50_000);
    shell(scratch.root(), "genisoimage -quiet -R -C 0,11700 -o session.iso tree");
    write(
        &scratch,
        "extra.bin",
        [
            audio(300),
            track(&fs::read(scratch.path("session.iso")).unwrap(), Mode::TwoForm1, 11_700),
        ]
        .concat(),
    );
    let text =
        sheet("extra.bin", "AUDIO") + "REM SESSION 02\nTRACK 02 MODE2/2352\nINDEX 01 00:04:00\n";
    Medium::at(&write(&scratch, "extra.cue", text)).open().assert_holds(&tree.root);
}

#[test]
fn audio_and_form_2_sectors_are_errors_rather_than_wrong_bytes() {
    let (scratch, plain) = (Scratch::new(), oddities());
    let end = plain.len() as u64 / 2048;
    let stored =
        [track(&plain, Mode::TwoForm1, 0), track(&contents(1, 2048), Mode::TwoForm2, 0), audio(1)]
            .concat();
    let image = ImageFile::open(&write(&scratch, "video.bin", stored)).unwrap();
    let readable = [end - 1, end, end + 1, end + 2]
        .map(|sector| image.read(Span::at(Sector(sector), 1)).is_ok());
    assert_eq!(readable, [true, false, false, false]);
}

#[test]
fn partial_last_sector_is_padded_but_not_counted() {
    let scratch = Scratch::new();
    let image = ImageFile::open(&write(&scratch, "odd.img", contents(1, 5000))).unwrap();
    assert_eq!(image.size_bytes(), 5000);
    assert_eq!(
        image.read(Span::at(Sector(1), 2)).unwrap(),
        [&contents(1, 5000)[2048..], &[0; 1144]].concat()
    );
}

#[test]
fn image_that_shrinks_gives_errors_and_another_stamp() {
    let scratch = Scratch::new();
    let image = ImageFile::open(&write(&scratch, "disc.iso", oddities())).unwrap();
    let stamp = image.stamp().unwrap();
    assert_eq!(image.stamp().unwrap(), stamp);
    write(&scratch, "disc.iso", &oddities()[..41_000]);
    assert_ne!(image.stamp().unwrap(), stamp);
    assert!(image.read(Span::at(Sector(20), 1)).is_err());
}

#[test]
fn containers_that_are_not_read_are_named_whatever_the_file_is_called() {
    let scratch = Scratch::new();
    let raw = track(&oddities(), Mode::One, 0);
    let containers = [
        ([&raw[..], b"NER5\0\0\0\0\0\0\0\0"].concat(), "NRG"),
        ([&vec![0; 307_200][..], &oddities(), b"NERO\0\0\0\0"].concat(), "NRG"),
        (b"MEDIA DESCRIPTOR\x01\x03".to_vec(), "MDF"),
        (b"MComprHD\0\0\0\x7c".to_vec(), "CHD"),
        (b"\xfd7zXZ\0\0\x04".to_vec(), "archive"),
        (b"2\r\n1 0 4 2352 a.bin 0\r\n2 756 0 2352 \"b c.raw\" 0\r\n".to_vec(), "GDI"),
        (b"// rip\nCD_ROM\n\nTRACK MODE1_RAW\nDATAFILE \"a.bin\" 00:04:00\n".to_vec(), "toc2cue"),
        (b"CD_DA\nTRACK AUDIO\nFILE \"a.wav\" 0\n".to_vec(), "toc2cue"),
        (audio(301), "audio CD"),
    ];
    for (bytes, kind) in containers {
        assert_refused(&write(&scratch, "disc.iso", bytes), kind);
    }
}

#[test]
fn unusable_cue_sheet_gets_its_line_or_file_named() {
    let scratch = Scratch::new();
    for name in ["disc.bin", "Twin.bin", "TWIN.bin"] {
        write(&scratch, name, track(&oddities(), Mode::One, 0));
    }
    shell(scratch.root(), "mkfifo pipe.bin");
    let sound = sheet("disc.bin", "MODE1/2352");
    let sheets = [
        (sheet("disc.bin", "AUDIO"), "audio CD"),
        (sheet("gone.bin", "MODE1/2352"), "'gone.bin', which is missing"),
        (sheet("twin.bin", "MODE1/2352"), "fits several files"),
        (sheet("pipe.bin", "MODE1/2352"), "not a regular file"),
        (sheet("disc.bin", "MODE3/1"), "line 2: the track mode \"MODE3/1\""),
        (sound.replace("00:00:00", "00:99:00"), "line 3: \"00:99:00\" is not a time"),
        (sound.replace("00:00:00", "10:00:00"), "cut off"),
        (sound.replace("INDEX 01", "INDEX 00"), "line 2: the track has no INDEX 01"),
        (sound.replace("FILE", "REM"), "line 2: TRACK comes before any FILE"),
        (sound.repeat(100), "no more than 99 tracks"),
        ("Dear diary".to_owned(), "lists no tracks"),
        ("\n".repeat(2 << 20), "too large"),
    ];
    for (text, expected) in sheets {
        assert_refused(&write(&scratch, "disc.cue", text), expected);
    }
}
