//! Alcohol 120%'s images.

use std::path::PathBuf;

use super::discs::{
    album, assert_cd, assert_enhanced, assert_sectors, data_only, enhanced, game, load,
    refusals_under_damage, single,
};
use crate::build::cd::Cd;
use crate::build::mds::{Alcohol, DVD};
use crate::build::{find, put};
use crate::rips::{Sessions, assert_refused, write};
use crate::samples::oddities;
use crate::support::Scratch;

fn write_image(scratch: &Scratch, alcohol: Alcohol, cd: &Cd) -> PathBuf {
    let (mds, mdf) = alcohol.write(cd);
    write(scratch, "disc.mdf", mdf);
    write(scratch, "disc.mds", mds)
}

fn without_text(cd: Cd) -> Cd {
    Cd { titles: Vec::new(), ..cd }
}

#[test]
fn tracks_are_read_with_any_sector_size_and_with_or_without_their_pregaps() {
    let scratch = Scratch::new();
    let discs = [
        (game(1), 2352),
        (game(1), 2048),
        (game(2), 2448),
        (game(1).without_pregaps(), 2448),
        (without_text(album()), 2352),
        (without_text(album()).without_pregaps(), 2352),
    ];
    for (cd, stored_bytes) in discs {
        let alcohol = Alcohol { stored_bytes, ..Alcohol::default() };
        assert_cd(&write_image(&scratch, alcohol, &cd), &cd);
    }
}

#[test]
fn second_session_is_found() {
    let sessions = Sessions::new();
    let cd = enhanced(&sessions);
    assert_enhanced(&write_image(&sessions.scratch, Alcohol::default(), &cd), &cd, &sessions);
}

#[test]
fn pregap_that_is_also_counted_to_the_track_before_is_read_once() {
    let (scratch, cd) = (Scratch::new(), game(1));
    let path = write_image(&scratch, Alcohol::default(), &cd);
    let (mut mds, _) = Alcohol::default().write(&cd);
    let third_lengths = find(&mds, [0, 0, 0, 0, 42, 0, 0, 0]);
    put(&mut mds, third_lengths + 4, [42 + 7]);
    write(&scratch, "disc.mds", mds);
    assert_cd(&path, &cd);
}

#[test]
fn dvd_is_read_across_its_files_and_refused_if_one_is_short() {
    let (scratch, image) = (Scratch::new(), oddities());
    let names = &["*.i00", "C:\\rips\\Zwölf.i01", "*.i02"];
    let (mds, mdf) =
        Alcohol { medium: DVD, stored_bytes: 2048, names }.write(&data_only(1, &image));
    let path = write(&scratch, "film.mds", mds);
    write(&scratch, "film.I00", &mdf[..5 * 2048]);
    write(&scratch, "zwölf.i01", &mdf[5 * 2048..40_001]);
    assert_refused(&path, "needs one file named 'film.i02'");
    write(&scratch, "film.i02", &mdf[40_001..]);
    assert_sectors(&path, &image);
    let disc = load(&path);
    assert!(disc.toc().is_none());

    write(&scratch, "zwölf.i01", &mdf[5 * 2048..30_000]);
    assert!(!disc.is_present());
    assert_refused(&path, "cut off");
}

#[test]
fn data_file_is_read_by_its_descriptor_only_if_it_cannot_be_alone() {
    let (scratch, cd) = (Scratch::new(), without_text(album()));
    let path = write(&scratch, "disc.mdf", cd.bin());
    assert_refused(&path, "put the .mds file beside it");
    write_image(&scratch, Alcohol::default(), &cd);
    assert_cd(&path, &cd);
    write(&scratch, "other.mdf", cd.bin());
    write_image(&scratch, Alcohol { names: &["other.mdf"], ..Alcohol::default() }, &cd);
    assert_refused(&path, "put the .mds file beside it");

    write_image(&scratch, Alcohol { stored_bytes: 2448, ..Alcohol::default() }, &game(1));
    assert_cd(&path, &game(1));

    write_image(&scratch, Alcohol::default(), &game(1));
    let with_descriptor = load(&path).stamp();
    std::fs::remove_file(scratch.path("disc.mds")).unwrap();
    assert_eq!(load(&path).stamp(), with_descriptor);
}

#[test]
fn damaged_or_encrypted_descriptor_is_refused_and_never_panics() {
    let scratch = Scratch::new();
    let path = write_image(&scratch, Alcohol::default(), &single());
    let (mds, _) = Alcohol::default().write(&single());
    assert!(refusals_under_damage(&path, 16..mds.len()) > 30);
    assert_refused(&write(&scratch, "disc.mds", &mds[..200]), "points past its end");
    assert_refused(&write(&scratch, "disc.mdx", b"MEDIA DESCRIPTOR\x02\x01"), "MDX");
}
