//! Audio CDs, from images: their tracks, names and ids, and their life in the cache.

use std::fs;
use std::path::Path;

use crate::fixture::*;
use crate::support::cd::{Cd, FRAME, music, samples_of};
use crate::support::tree::names;
use crate::support::*;

const TRACKS: [&str; 3] = ["track01.wav", "track02.wav", "track03.wav"];

/// The second track has a stored pause, and the third one that the file leaves out.
fn album(disc: Cd) -> Cd {
    disc.audio(1, 400).audio_after_pause(2, 30, 500).audio_after_gap(3, 150, 301)
}

#[track_caller]
fn assert_album(folder: &Path) {
    let second = music(2, 530);
    let (pause, second) = second.split_at(30 * FRAME);
    let expected =
        [[&music(1, 400), pause].concat(), [second, &[0; 150 * FRAME]].concat(), music(3, 301)];
    for (name, expected) in TRACKS.into_iter().zip(expected) {
        assert_bytes(&samples_of(&folder.join(name)), &expected, name);
    }
}

#[test]
fn each_track_runs_from_its_start_to_that_of_the_next() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&album(Cd::default()).write(&scratch, "album"));
    assert_eq!(names(&mount.point), TRACKS);
    assert_album(&mount.point);
    assert_eq!(fs::metadata(mount.join(TRACKS[2])).unwrap().len(), 44 + 301 * 2352);
    let disc = &mounter.discs()[0];
    assert_eq!([&disc["label"], &disc["format"]], ["Audio CD", "audio"]);
    // For tracks at 0, 430 and 1,080, and a lead-out at 1,381.
    assert_eq!(
        [&disc["cddb_id"], &disc["musicbrainz_id"]],
        ["10001203", "LJm7ickVxMxyemOsyd02Bj0o8uU-"]
    );
}

#[test]
fn end_of_a_track_brings_the_start_of_the_next() {
    let scratch = Scratch::new();
    let (sheet, drive) = Cd::default().audio(1, 2000).audio(2, 2000).in_drive(&scratch, "album");
    let mount = Mounter::new(&scratch).flags(&["--no-warm"]).mount(&sheet);
    let [first, second] = [0, 1].map(|it| tree::open_without_read_ahead(&mount.join(TRACKS[it])));
    tree::read_range(&first, 2000 * FRAME as u64 - KIB, KIB).unwrap();
    wait_until("the next track is read ahead", || mount.figure("reads/medium_bytes") > MIB);
    drive.scratch(0..u64::MAX / SECTOR);
    assert_bytes(&tree::read_range(&second, 44, 4000).unwrap(), &music(2, 2)[..4000], "its start");
}

#[test]
fn titles_become_tags_and_the_label_and_stay_text() {
    let scratch = Scratch::new();
    let cd = Cd::default().line("PERFORMER \"AC/DC\"").line("TITLE \"Caf\u{e9}\u{1b}[2J\"");
    let cd = cd.audio(1, 300).line("TITLE \"One\"").audio(2, 300).line("PERFORMER \"Guest\"");
    let mounter = Mounter::new(&scratch);
    let mount = mounter.flags(&["--raw"]).mount(&cd.write(&scratch, "album"));
    assert_eq!(mounter.discs()[0]["label"], "AC/DC - Caf\u{e9} [2J");
    let has_tag = |name: &str, tag: &str, text: &str| {
        let size = (text.len() as u32 + 1).next_multiple_of(4).to_le_bytes();
        let chunk = [tag.as_bytes(), &size, text.as_bytes(), &[0]].concat();
        memchr::memmem::find(&fs::read(mount.join(name)).unwrap()[..200], &chunk).is_some()
    };
    assert!(has_tag("track01.wav", "INAM", "One") && has_tag("track01.wav", "IART", "AC/DC"));
    assert!(has_tag("track02.wav", "IART", "Guest") && has_tag("track02.wav", "ITRK", "2"));
    assert!(has_tag("track02.wav", "IPRD", "Caf\u{e9} [2J"));
    assert_bytes(&samples_of(&mount.join("track02.wav")), &music(2, 300), "a tagged track");
    assert!(!fs::read_to_string(mount.join("disc.cue")).unwrap().contains('\u{1b}'));
    mount.pin("");
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_eq!(names(&shelf.point), ["AC_DC - Caf\u{e9} [2J"]);
}

#[test]
fn raw_view_is_the_image_again_and_costs_no_second_read() {
    let scratch = Scratch::new();
    let (cd, mounter) = (album(Cd::default()), Mounter::new(&scratch));
    let (sheet, drive) = cd.in_drive(&scratch, "album");
    let mount = mounter.mount(&sheet);
    mount.warm();
    mount.unmount();

    let mount = mounter.flags(&["--raw"]).mount(&sheet);
    assert_eq!(names(&mount.point), [&["disc.bin", "disc.cue"][..], &TRACKS].concat());
    assert_album(&mount.point);
    drive.take_counts();
    assert_bytes(&fs::read(mount.join("disc.bin")).unwrap(), &cd.frames, "disc.bin");
    assert_eq!((drive.bytes(), mount.figure("reads/miss_bytes")), (0, 0));

    let inner = Mounter::new(&scratch).at(&scratch.directory("inner"));
    assert_album(&inner.mount(&mount.join("disc.cue")).point);
}

#[test]
fn pinned_album_plays_from_the_shelf_after_a_flood_and_a_kill() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch).size("16M");
    let sheet = album(Cd::default().line("TITLE \"Kept\"")).write(&scratch, "album");
    let mut mount = mounter.mount(&sheet);
    mount.pin("");
    mount.kill();
    drop(mount);
    fs::remove_file(sheet.with_extension("bin")).unwrap();
    flood(&scratch, &mounter, 40 * MIB);

    assert_album(&mounter.shelf(&scratch.directory("shelf")).join("Kept"));
    let discs = mounter.discs();
    let disc = discs.iter().find(|disc| disc["label"] == "Kept").unwrap();
    assert_eq!([&disc["cached_share"], &disc["missing_pinned_bytes"]], [1.0, 0.0]);
    assert_eq!(disc["cddb_id"], "10001203");
}

#[test]
fn stream_that_is_not_stored_is_read_once_and_in_order() {
    let scratch = Scratch::new();
    let (sheet, drive) = Cd::default().audio(1, 8000).in_drive(&scratch, "long");
    let flags = ["--admit", "rate", "--critical-time", "0", "--ram", "0", "--no-warm"];
    let mount = Mounter::new(&scratch).flags(&flags).mount(&sheet);
    drive.take_counts();
    let file = tree::open_without_read_ahead(&mount.join("track01.wav"));
    for offset in (0..8000 * FRAME as u64).step_by(128 << 10) {
        tree::read_range(&file, offset, (128 << 10).min(8000 * FRAME as u64 - offset)).unwrap();
    }
    assert_at_least(mount.figure("reads/bypassed_bytes"), 10 * MIB, "bytes that were not stored");
    assert_eq!(mount.figure("reads/medium_bytes"), (8000 * FRAME as u64).next_multiple_of(SECTOR));
}

#[test]
fn edited_sheet_changes_titles_in_place_but_makes_another_disc_of_other_tracks() {
    let scratch = Scratch::new();
    let mounter = Mounter::new(&scratch);
    let sheet = album(Cd::default()).write(&scratch, "album");
    let visit = |cd: Cd| {
        let mount = mounter.mount(&cd.write_sheet(&sheet, &sheet.with_extension("bin")));
        mount.warm();
        let first = samples_of(&mount.join(TRACKS[0])).len() / FRAME;
        mount.unmount();
        (first, mounter.discs().len())
    };
    assert_eq!(visit(album(Cd::default())), (430, 1));
    assert_eq!(visit(album(Cd::default().line("TITLE \"Named\""))), (430, 1));
    assert_eq!(mounter.discs()[0]["label"], "Named");
    assert_eq!(visit(album(Cd::default())), (430, 1));
    assert_eq!(mounter.discs()[0]["label"], "Audio CD");
    assert_eq!(visit(Cd::default().audio(1, 700).audio(2, 531)), (700, 2));
}
