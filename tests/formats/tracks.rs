//! An image's table of contents: where its tracks lie, and what a cue sheet says of them.

use encoding_rs::{SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};

use crate::build::raw::{Mode, RAW, audio, from_frame, time, track, with_subchannels};
use crate::build::sound::{flac, music, wave};
use crate::rips::*;
use crate::support::{Scratch, shell};
use opticache::medium::image::ImageFile;
use opticache::medium::{ImageTray, InspectedImage, Tray, is_removal};
use opticache::units::toc::{Flags, Text, TrackKind};
use opticache::units::{Sector, Span};

fn data(sectors: std::ops::Range<usize>) -> Vec<u8> {
    track(&numbered(sectors.clone()), Mode::One, sectors.start)
}

fn text(title: &str, performer: &str) -> Text {
    Text { title: title.into(), performer: performer.into() }
}

#[test]
fn audio_cd_has_tracks_and_a_stamp_but_no_sectors() {
    let (scratch, stored) = (Scratch::new(), audio(100));
    write(&scratch, "cd.bin", &stored);
    let text = "FILE cd.bin BINARY\nTRACK 1 AUDIO\nINDEX 0 0:0:0\nINDEX 1 0:0:32\n\
                TRACK 2 AUDIO\nINDEX 0 0:0:50\nINDEX 1 0:0:60\nINDEX 2 0:0:70\n\
                TRACK 3 AUDIO\nINDEX 1 0:1:5\n";
    let image = open(&write(&scratch, "cd.cue", text));
    assert_eq!(extents(&image), [(32, 0..50), (60, 50..80), (80, 80..100)]);
    assert_eq!((image.size_bytes(), image.toc().unwrap().lead_out.0), (0, 100));
    assert!(!image.stamp().unwrap().is_empty());
    assert_eq!(image.warnings(), [""; 0]);
    assert_eq!(frames(&image, 45..85).unwrap(), stored[45 * RAW..85 * RAW]);
    assert!(frames(&image, 99..101).is_err());
}

#[test]
fn gaps_that_no_file_holds_lie_between_the_frames_of_tracks() {
    let scratch = Scratch::new();
    write(&scratch, "cd.bin", audio(60));
    let text = "FILE cd.bin BINARY\nTRACK 1 AUDIO\nPREGAP 0:0:33\nINDEX 1 0:0:0\nPOSTGAP 0:0:7\n\
                TRACK 2 AUDIO\nPREGAP 0:2:0\nINDEX 0 0:0:20\nINDEX 1 0:0:25\nPOSTGAP 0:0:9\n";
    let image = open(&write(&scratch, "cd.cue", text));
    assert_eq!(extents(&image), [(33, 33..53), (215, 210..250)]);
    assert_eq!(image.toc().unwrap().lead_out.0, 259);
    assert_frames(&image, &audio(60));
    assert!(frames(&image, 53..54).is_err());
}

#[test]
fn game_has_the_same_tracks_in_one_file_in_several_and_with_subchannels() {
    let scratch = Scratch::new();
    let parts = [data(0..40), music(1, 30), music(2, 20)];
    let all = parts.concat();
    for (name, part) in ["1.bin", "2.bin", "3.bin"].iter().zip(&parts) {
        write(&scratch, name, part);
    }
    write(&scratch, "game.gog", &all);
    write(&scratch, "sub.bin", with_subchannels(&all));
    let in_one = |file, mode, audio| {
        format!(
            "{}TRACK 2 {audio}\nINDEX 0 0:0:40\nINDEX 1 0:0:50\nTRACK 3 {audio}\nINDEX 1 0:0:70",
            sheet(file, mode)
        )
    };
    let sheets = [
        in_one("game.gog", "MODE1/2352", "AUDIO"),
        in_one("sub.bin", "MODE1/2448", "CDG"),
        in_one("sub.bin", "MODE1/2448", "AUDIO"),
        in_one("sub.bin", "MODE1/2352", "AUDIO"),
        sheet("1.bin", "MODE1/2352")
            + "FILE 2.bin BINARY\nTRACK 2 AUDIO\nINDEX 0 0:0:0\nINDEX 1 0:0:10\n"
            + &entry("3.bin", 3, "AUDIO"),
    ];
    for text in sheets {
        let image = open(&write(&scratch, "game.inst", &text));
        assert_eq!(extents(&image), [(0, 0..40), (50, 40..70), (70, 70..90)], "{text}");
        let kinds = Vec::from_iter(image.toc().unwrap().tracks.iter().map(|track| track.kind));
        assert_eq!(kinds, [TrackKind::Mode1, TrackKind::Audio, TrackKind::Audio]);
        assert_frames(&image, &all);
        assert_at(&image, 0, &numbered(0..40));
    }
}

#[test]
fn karaoke_disc_is_read_without_its_graphics() {
    let scratch = Scratch::new();
    write(&scratch, "cd.bin", with_subchannels(&audio(30)));
    let text = sheet("cd.bin", "CDG") + "TRACK 2 CDG\nINDEX 1 0:0:12";
    let image = open(&write(&scratch, "cd.cue", &text));
    assert_eq!(extents(&image), [(0, 0..12), (12, 12..30)]);
    assert_frames(&image, &audio(30));
    assert_refused(&write(&scratch, "cd.cue", text.replace("2 CDG", "2 AUDIO")), "mixes AUDIO");
}

#[test]
fn motorola_file_has_only_its_audio_swapped() {
    let scratch = Scratch::new();
    let swapped: Vec<u8> = audio(20).chunks(2).flat_map(|sample| [sample[1], sample[0]]).collect();
    write(&scratch, "1.bin", [&data(0..30), &swapped[..10 * RAW]].concat());
    write(&scratch, "2.bin", &swapped[10 * RAW..]);
    let text = sheet("1.bin", "MODE1/2352")
        + "TRACK 2 AUDIO\nINDEX 1 0:0:30\n"
        + &entry("2.bin", 3, "AUDIO");
    let image = open(&write(&scratch, "cd.cue", text.replace("BINARY", "MOTOROLA")));
    assert_frames(&image, &[data(0..30), audio(20)].concat());
    let as_binary = open(&write(&scratch, "cd.cue", text));
    assert_ne!(image.toc().unwrap().audio_stamp, as_binary.toc().unwrap().audio_stamp);
}

#[test]
fn track_may_leave_its_pregap_in_the_file_before() {
    let scratch = Scratch::new();
    write(&scratch, "1.wav", wave(&music(1, 30)));
    write(&scratch, "2.wav", wave(&music(2, 20)));
    let text = "FILE 1.wav WAVE\nTRACK 1 AUDIO\nINDEX 1 0:0:0\nTRACK 2 AUDIO\nINDEX 0 0:0:25\n\
                FILE 2.wav WAVE\nINDEX 1 0:0:0\nTITLE Late\n";
    let image = open(&write(&scratch, "cd.cue", text));
    assert_eq!(extents(&image), [(0, 0..25), (30, 25..50)]);
    assert_eq!(image.toc().unwrap().tracks[1].text.title, "Late");
    assert_frames(&image, &[music(1, 30), music(2, 20)].concat());
}

#[test]
fn frames_before_sector_0_are_dropped() {
    let scratch = Scratch::new();
    write(&scratch, "cd.bin", [from_frame(&[0; 5 * 2048], Mode::One, 145), data(0..30)].concat());
    let text = "FILE cd.bin BINARY\nTRACK 1 MODE1/2352\nINDEX 0 0:0:0\nINDEX 1 0:0:5\n";
    for path in [write(&scratch, "cd.cue", text), scratch.path("cd.bin")] {
        assert_eq!(extents(&open(&path)), [(0, 0..30)]);
        assert_frames(&open(&path), &data(0..30));
    }
}

#[test]
fn data_after_the_music_is_a_second_session_whether_or_not_the_sheet_says_so() {
    let disc = Sessions::new();
    let stored = track(&disc.alone(11_430), Mode::TwoForm1, 11_430);
    disc.write("1.flac", flac(&wave(&audio(30)), ""));
    disc.write("2.bin", &stored);
    for mark in ["REM SESSION 02\n", ""] {
        let text = sheet("1.flac", "AUDIO").replace("BINARY", "WAVE")
            + mark
            + &entry("2.bin", 2, "MODE2/2352");
        let image = disc.assert_shows("cd.cue", text, "added");
        let end = (11_430 + stored.len() / RAW) as u64;
        assert_eq!(extents(&image), [(0, 0..30), (11_430, 11_430..end)]);
        let last = image.toc().unwrap().tracks[1].clone();
        assert_eq!((last.session, last.kind), (2, TrackKind::Mode2));
        assert_frames(&image, &[&audio(30), &stored[..]].concat());
    }
}

#[test]
fn image_without_a_sheet_has_a_table_only_for_the_raw_data_that_it_starts_with() {
    let scratch = Scratch::new();
    let bare = |stored: &[Vec<u8>]| open(&write(&scratch, "cd.img", stored.concat()));
    assert_frames(&bare(&[data(0..40)]), &data(0..40));
    assert_frames(&bare(&[data(0..40), audio(200)]), &data(0..40));
    assert_frames(&bare(&[with_subchannels(&data(0..40))]), &data(0..40));
    assert_eq!(bare(&[numbered(0..40)]).toc(), None);
    assert_eq!(bare(&[data(0..40), data(500..540)]).toc(), None);
}

#[test]
fn data_is_read_without_a_table_when_a_track_cannot_be_read_or_placed() {
    let scratch = Scratch::new();
    write(&scratch, "1.bin", data(0..40));
    write(&scratch, "cut.bin", &data(0..41)[..40 * RAW + 9]);
    write(&scratch, "early.bin", data(45..50));
    write(&scratch, "2.bin", audio(20));
    write(&scratch, "2.ogg", b"OggS\0\x02");
    write(&scratch, "2.mp3", b"ID3\x03\0\0\0\0\0\0\xff\xfb");
    let (first, second) = (sheet("1.bin", "MODE1/2352"), entry("2.bin", 2, "AUDIO"));
    let cases = [
        (first.clone() + &entry("lost.bin", 2, "AUDIO"), "'lost.bin' is missing"),
        (first.clone() + &entry("2.ogg", 2, "AUDIO"), "'2.ogg' is an Ogg file"),
        (first.clone() + &entry("2.mp3", 2, "AUDIO").replace("BINARY", "MP3"), "an MP3 file"),
        (first.clone() + &second.replace("BINARY", "AIFF"), "of a kind that is not read"),
        (first.clone() + &second + "TRACK 3 AUDIO\nINDEX 1 0:0:20", "'2.bin' ends at 00:00:20"),
        (first.clone() + &entry("a\\1.bin", 2, "AUDIO"), "one file fits both"),
        (first.clone() + &entry("2.bin", 1, "AUDIO"), "a number and a place"),
        (first.clone() + &second + &entry("early.bin", 3, "MODE1/2352"), "a number and a place"),
        (first + "FILE 2.bin BINARY\nINDEX 2 0:0:0\n", "has no track of its own"),
        (sheet("cut.bin", "MODE1/2352") + &second, "follow data that is cut off"),
    ];
    for (text, warning) in cases {
        let image = open(&write(&scratch, "cd.cue", &text));
        assert_at(&image, 0, &numbered(0..40));
        assert_warns(&image, warning);
        assert!(image.toc().is_none() && frames(&image, 0..1).is_err(), "{text}");
    }
    let text = sheet("2.bin", "AUDIO") + &entry("2.ogg", 2, "AUDIO");
    assert_refused(&write(&scratch, "cd.cue", text), "'2.ogg' is an Ogg file");
}

#[test]
fn audio_file_is_watched_and_stamped_apart_from_the_data() {
    let scratch = Scratch::new();
    write(&scratch, "1.bin", data(0..40));
    let path =
        write(&scratch, "cd.cue", sheet("1.bin", "MODE1/2352") + &entry("2.bin", 2, "AUDIO"));
    let with = |frames| {
        write(&scratch, "2.bin", audio(frames));
        open(&path)
    };
    let stamps =
        |image: &ImageFile| (image.stamp().unwrap(), image.toc().unwrap().audio_stamp.clone());
    let (without_audio, image) = (open(&scratch.path("1.bin")).stamp().unwrap(), with(20));
    let (stamp, audio_stamp) = stamps(&image);
    assert_eq!(stamp, without_audio);
    assert_eq!(stamps(&open(&path)).1, audio_stamp);
    assert!(image.is_unchanged().unwrap());

    shell(scratch.root(), "touch -d 2001-01-01 2.bin");
    assert!(!image.is_unchanged().unwrap() && image.is_data_unchanged().unwrap());
    assert_eq!(stamps(&open(&path)).0, stamp);
    assert_ne!(stamps(&open(&path)).1, audio_stamp);
}

#[test]
fn read_of_frames_looks_only_at_the_audio_files_that_hold_them() {
    let scratch = Scratch::new();
    write(&scratch, "1.bin", audio(20));
    write(&scratch, "2.bin", audio(20));
    let path = write(&scratch, "cd.cue", sheet("1.bin", "AUDIO") + &entry("2.bin", 2, "AUDIO"));
    let disc = ImageTray::new(InspectedImage::open(&path).unwrap(), true).load().unwrap();
    let read = |start, end| disc.read_frames(Span::new(Sector(start), Sector(end)));

    shell(scratch.root(), "touch -d 2001-01-01 2.bin");
    assert_eq!(read(0, 20).unwrap(), audio(20));
    assert!(is_removal(&read(19, 21).unwrap_err()) && is_removal(&read(39, 40).unwrap_err()));
    assert!(!disc.is_present());
}

#[test]
fn length_of_a_flac_file_does_not_change_the_stamp_of_the_data() {
    let scratch = Scratch::new();
    write(&scratch, "1.iso", numbered(0..40));
    write(&scratch, "3.iso", numbered(60..70));
    let text = sheet("1.iso", "MODE1/2048")
        + &entry("2.flac", 2, "AUDIO").replace("BINARY", "WAVE")
        + &entry("3.iso", 3, "MODE1/2048");
    let path = write(&scratch, "cd.cue", text);
    let without_audio = open(&path).stamp().unwrap();
    write(&scratch, "2.flac", flac(&wave(&audio(20)), ""));
    assert_eq!(open(&path).stamp().unwrap(), without_audio);
}

#[test]
fn titles_and_flags_belong_to_the_disc_or_to_the_latest_track() {
    let scratch = Scratch::new();
    write(&scratch, "cd.bin", audio(30));
    let sheet = format!(
        "PERFORMER \"The Band\"\nFILE cd.bin BINARY\nTITLE Live at last\n\
         TRACK 1 AUDIO\nTITLE \"12\" single\"\nflags dcp pre\nINDEX 1 0:0:0\n\
         TRACK 2 AUDIO\nFLAGS 4CH SCMS\nINDEX 1 {}\nPERFORMER \"Guest\"\r\nTITLE {}\n",
        time(10),
        "é".repeat(1000)
    );
    let toc = open(&write(&scratch, "cd.cue", sheet)).toc().unwrap();
    assert_eq!(toc.text, text("Live at last", "The Band"));
    assert_eq!(toc.tracks[0].text, text("12\" single", ""));
    assert_eq!(toc.tracks[1].text, text(&"é".repeat(255), "Guest"));
    assert_eq!([toc.tracks[0].flags, toc.tracks[1].flags], [3, 8].map(Flags::of_control));
}

#[test]
fn titles_are_in_the_code_page_of_the_file_names_or_else_western() {
    let cases = [
        (WINDOWS_1252, "cd.bin", "Mötley Señor"),
        (WINDOWS_1252, "Café.bin", "Señor"),
        (WINDOWS_1251, "Кино.bin", "Группа крови"),
        (SHIFT_JIS, "ソフト.bin", "表の歌"),
        (encoding_rs::UTF_8, "cd.bin", "表の歌"),
    ];
    for (code_page, file, title) in cases {
        let scratch = Scratch::new();
        write(&scratch, file, audio(1));
        let sheet = format!("TITLE \"{title}\"\n{}", sheet(file, "AUDIO"));
        let image = open(&write(&scratch, "cd.cue", code_page.encode(&sheet).0));
        assert_eq!(image.toc().unwrap().text.title, title);
    }
}

#[test]
fn cd_text_file_fills_in_what_the_sheet_does_not_say() {
    let scratch = Scratch::new();
    write(&scratch, "cd.bin", audio(10));
    let sheet = format!("CDTEXTFILE \"CD.CDT\"\n{}TITLE Own\n", sheet("cd.bin", "AUDIO"));
    let path = write(&scratch, "cd.cue", sheet);
    assert_warns(&open(&path), "'CD.CDT' is missing");

    let packs = [b"\x80\0\0\0Album\0Song\0\0", b"\x81\0\x01\0Band\0Guest\0\0"].map(|pack| {
        let code = crc::Crc::<u16>::new(&crc::CRC_16_GSM).checksum(pack);
        [&pack[..], &code.to_be_bytes()].concat()
    });
    write(&scratch, "cd.cdt", packs.concat());
    let toc = open(&path).toc().unwrap();
    assert_eq!([&toc.text, &toc.tracks[0].text], [&text("Album", "Band"), &text("Own", "Guest")]);
}
