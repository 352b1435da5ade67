//! Nero's images.

use super::discs::{
    album, assert_cd, assert_enhanced, assert_sectors, bare, data_only, enhanced, game, load,
    refusals_under_damage, single,
};
use crate::build::cd::Cd;
use crate::build::nrg::Nero;
use crate::build::{find, put};
use crate::rips::{Sessions, assert_refused, sheet, write};
use crate::samples::oddities;
use crate::support::Scratch;

/// The same tracks as a burner lays them down one by one: each after two seconds that are not stored.
fn track_at_once(cd: &Cd) -> Cd {
    let mut cd = bare(&cd.without_pregaps());
    for index in 1..cd.tracks.len() {
        cd.tracks[index].start = cd.tracks[index - 1].end() + 150;
    }
    cd
}

#[test]
fn disc_at_once_is_read_in_both_forms_and_with_any_sector_size() {
    let scratch = Scratch::new();
    for (cd, stored_bytes) in [(game(1), 2048), (game(1), 2448), (game(2), 2352), (album(), 2352)] {
        for is_old in [false, true] {
            let image = Nero { is_old, stored_bytes, ..Nero::default() }.write(&cd);
            assert_cd(&write(&scratch, "disc", image), &cd);
        }
    }
}

#[test]
fn old_form_is_read_also_if_it_has_numbers_for_times() {
    let (scratch, cd) = (Scratch::new(), game(1));
    let mut image = Nero { is_old: true, ..Nero::default() }.write(&cd);
    let new = Nero::default().write(&cd);
    let cues = &new[find(&new, "CUEX") + 4..find(&new, "DAOX")];
    let at = find(&image, "CUES") + 4;
    put(&mut image, at, cues);
    assert_cd(&write(&scratch, "disc", image), &cd);
}

#[test]
fn track_at_once_is_read_in_both_forms_and_with_any_sector_size() {
    let scratch = Scratch::new();
    for (mode, stored_bytes) in [(1, 2048), (1, 2352), (2, 2336), (2, 2448)] {
        let cd = track_at_once(&game(mode));
        for is_old in [false, true] {
            let nero = Nero { is_old, stored_bytes, is_track_at_once: true, ..Nero::default() };
            assert_cd(&write(&scratch, "disc", nero.write(&cd)), &cd);
        }
    }
}

#[test]
fn second_session_is_found() {
    let sessions = Sessions::new();
    let mut cd = enhanced(&sessions);
    cd.tracks.remove(0);
    (cd.tracks[0].start, cd.tracks[0].pregap) = (0, 0);
    cd.tracks[0].frames.resize(57 * 2352, 0);
    let nero = Nero { is_track_at_once: true, ..Nero::default() };
    assert_enhanced(&sessions.write("disc.nrg", nero.write(&cd)), &cd, &sessions);

    let mut cd = enhanced(&sessions);
    let path = sessions.write("disc.nrg", Nero::default().write(&cd));
    cd.tracks[2].frames.splice(0..0, vec![0; 150 * 2352]);
    cd.tracks[2].pregap = 150;
    assert_enhanced(&path, &cd, &sessions);
}

#[test]
fn dvd_has_sectors_and_no_table_of_contents() {
    let scratch = Scratch::new();
    for is_track_at_once in [false, true] {
        let nero = Nero { is_track_at_once, stored_bytes: 2048, medium: 0x1c, is_old: false };
        let path = write(&scratch, "disc.nrg", nero.write(&data_only(1, &oddities())));
        assert_sectors(&path, &oddities());
        assert!(load(&path).toc().is_none());
    }
}

#[test]
fn damaged_list_of_tracks_is_refused_and_never_panics() {
    let scratch = Scratch::new();
    for (is_track_at_once, first_chunk) in [(false, "CUEX"), (true, "ETN2")] {
        let nero = Nero { is_track_at_once, ..Nero::default() };
        let image = nero.write(&single().without_pregaps());
        let chunks = find(&image, first_chunk)..image.len();
        assert!(refusals_under_damage(&write(&scratch, "disc.nrg", &image), chunks) > 50);
    }
}

#[test]
fn unusable_image_is_refused_with_the_reason() {
    let scratch = Scratch::new();
    let sound = Nero::default().write(&game(1));
    let first_track = find(&sound, "DAOX") + 8 + 22;
    let changed = |at: usize, bytes: &[u8]| {
        let mut image = sound.clone();
        put(&mut image, at, bytes);
        image
    };
    let images = [
        (sound[..sound.len() - 1].to_vec(), "without the list of tracks"),
        (sound[2352..].to_vec(), "footer does not point"),
        (changed(sound.len() - 8, &[0xff; 8]), "footer does not point"),
        (changed(find(&sound, "END!"), b"NEXT"), "has no end"),
        (changed(first_track + 12, &[9, 0]), "track 1 has sectors of 2304 bytes"),
        (changed(first_track + 14, &[99]), "unknown mode 99"),
        (changed(first_track + 34, &[1]), "the data ends within track 1"),
    ];
    for (image, expected) in images {
        assert_refused(&write(&scratch, "disc.nrg", image), expected);
    }
    write(&scratch, "disc.nrg", Nero { stored_bytes: 2448, ..Nero::default() }.write(&single()));
    let cue = write(&scratch, "disc.cue", sheet("disc.nrg", "MODE1/2352"));
    assert_refused(&cue, "mount that file itself");
}
