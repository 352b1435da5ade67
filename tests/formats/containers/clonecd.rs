//! CloneCD images.

use std::fs;
use std::path::PathBuf;

use super::discs::{album, assert_cd, assert_enhanced, assert_sectors, enhanced, game, load};
use crate::build::ccd::control_file;
use crate::build::cd::Cd;
use crate::build::raw::{Mode, RAW, track};
use crate::rips::{Sessions, assert_refused, assert_warns, open, write};
use crate::samples::oddities;
use crate::support::Scratch;

fn write_image(scratch: &Scratch, cd: &Cd) -> PathBuf {
    write(scratch, "disc.img", cd.bin());
    write(scratch, "disc.ccd", control_file(cd))
}

#[test]
fn tracks_pregaps_flags_and_text_are_read() {
    let scratch = Scratch::new();
    for cd in [game(1), game(2), album()] {
        assert_cd(&write_image(&scratch, &cd), &cd);
    }
}

#[test]
fn second_session_is_found_however_much_of_the_gap_is_stored() {
    let sessions = Sessions::new();
    let mut cd = enhanced(&sessions);
    let path = write_image(&sessions.scratch, &cd);
    assert_enhanced(&path, &cd, &sessions);

    let [.., music, data] = &cd.tracks[..] else { unreachable!() };
    let before = &cd.bin()[..music.end() * RAW];
    let image = fs::File::create(sessions.scratch.path("disc.img")).unwrap();
    for (bytes, sector) in [(before, 0), (&data.frames, data.start)] {
        std::os::unix::fs::FileExt::write_all_at(&image, bytes, (sector * RAW) as u64).unwrap();
    }
    assert_enhanced(&path, &cd, &sessions);

    let data = &mut cd.tracks[2];
    data.frames.splice(0..0, track(&[0; 150 * 2048], Mode::TwoForm1, data.start - 150));
    data.pregap = 150;
    assert_enhanced(&write_image(&sessions.scratch, &cd), &cd, &sessions);
}

#[test]
fn control_file_is_known_by_its_content_and_finds_its_image_in_any_case() {
    let (scratch, cd) = (Scratch::new(), game(1));
    write(&scratch, "MY.GAME.IMG", cd.bin());
    let text = format!("\u{feff}\n{}", control_file(&cd).to_lowercase().replace('=', " = "));
    assert_cd(&write(&scratch, "My.Game.txt", text), &cd);
}

#[test]
fn image_is_read_by_its_control_file_only_if_it_cannot_be_alone() {
    let scratch = Scratch::new();
    let path = write(&scratch, "disc.img", album().bin());
    assert_refused(&path, "audio CD");
    write(&scratch, "disc.ccd", control_file(&album()));
    assert_cd(&path, &album());

    let cd = super::discs::data_only(1, &oddities());
    write(&scratch, "disc.img", cd.bin());
    let beside_another_discs = load(&path).stamp();
    assert_sectors(&path, &oddities());
    fs::remove_file(scratch.path("disc.ccd")).unwrap();
    assert_eq!(load(&path).stamp(), beside_another_discs);
}

#[test]
fn image_that_is_cut_off_keeps_its_data_with_a_warning() {
    let (scratch, cd) = (Scratch::new(), game(1));
    let path = write_image(&scratch, &cd);
    write(&scratch, "disc.img", &cd.bin()[..(cd.tracks[1].start + 10) * RAW]);
    assert_warns(&open(&path), "track 2 has only 160 of its 181 sectors");
    assert_sectors(&path, &oddities());
    write(&scratch, "disc.img", []);
    assert_refused(&path, "the data ends before track 1");
}

#[test]
fn unusable_control_file_is_refused_with_the_reason() {
    let (scratch, cd) = (Scratch::new(), game(1));
    let sound = control_file(&cd);
    assert_refused(&write(&scratch, "disc.ccd", &sound), "needs one file named 'disc.img'");
    write(&scratch, "disc.img", cd.bin());
    let third = format!("PLBA={}\r", cd.tracks[2].start);
    let texts = [
        (sound.replace("Scrambled=0", "Scrambled=1"), "scrambled"),
        (sound.replace("Point=0xa2", "Point=0xa3"), "session 1 has no lead-out"),
        (sound.replace("Point=0x04", "Point=0x03"), "track 3 is out of order"),
        (sound.replace(&third, "PLBA=5\r"), "track 2 has an impossible length"),
        (sound.replace(&third, "PLBA=99999999999\r"), "incomplete"),
        ("[CloneCD]\n".to_owned(), "lists no tracks"),
        (sound + &"\n".repeat(5 << 20), "too large"),
    ];
    for (text, expected) in texts {
        assert_refused(&write(&scratch, "disc.ccd", text), expected);
    }
}
