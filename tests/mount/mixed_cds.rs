//! CDs with files and more: music after or before the data, and XA streams.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::fixture::*;
use crate::support::cd::{Cd, FRAME, music, samples_of};
use crate::support::tree::{assert_file, names};
use crate::support::*;

fn game(scratch: &Scratch) -> (Tree, Cd) {
    let tree = Tree::new(scratch, "game");
    let image = fs::read(tree.sample(1).iso("GAME")).unwrap();
    (tree, Cd::default().mode1(&image).audio_after_gap(2, 150, 400).audio(3, 350))
}

#[track_caller]
fn assert_game(folder: &Path, tree: &Tree, tracks: [&str; 2]) {
    let mut expected = names(&tree.root);
    expected.extend(tracks.map(Into::into));
    assert_eq!(names(folder), expected);
    for name in names(&tree.root) {
        run(Command::new("diff").arg("-r").arg(folder.join(&name)).arg(tree.join(&name)));
    }
    assert_bytes(&samples_of(&folder.join(tracks[0])), &music(2, 400), tracks[0]);
    assert_bytes(&samples_of(&folder.join(tracks[1])), &music(3, 350), tracks[1]);
}

#[test]
fn music_of_a_game_is_listed_only_on_request() {
    let scratch = Scratch::new();
    let ((tree, cd), mounter) = (game(&scratch), Mounter::new(&scratch));
    let sheet = cd.write(&scratch, "game");
    assert_same_tree(&mounter.mount(&sheet).point, &tree.root);
    let mount = mounter.flags(&["-o", "tracks"]).mount(&sheet);
    assert_game(&mount.point, &tree, ["track02.wav", "track03.wav"]);
    mount.unmount();
    let mount = mounter.flags(&["-o", "renumber"]).mount(&sheet);
    assert_game(&mount.point, &tree, ["track_01.wav", "track_02.wav"]);
    assert_eq!(mounter.discs().len(), 1);
}

#[test]
fn track_pinned_under_one_numbering_is_not_released_under_the_other() {
    let scratch = Scratch::new();
    let ((_, cd), mounter) = (game(&scratch), Mounter::new(&scratch));
    let sheet = cd.write(&scratch, "game");
    mounter.flags(&["-o", "tracks"]).mount(&sheet).pin("track02.wav");
    let mount = mounter.flags(&["-o", "renumber"]).mount(&sheet);
    let pinned_bytes = mount.figure("disc/pinned_bytes");
    assert_at_least(pinned_bytes, 400 * FRAME as u64, "pinned bytes");
    let second = names(&mount.point).pop().unwrap();
    mount.pin(&second);
    mount.unpin(&second);
    assert_at_least(mount.figure("disc/pinned_bytes"), pinned_bytes, "pinned bytes");
}

#[test]
fn cached_music_does_not_pass_for_the_files() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "game"), Mounter::new(&scratch));
    let image = fs::read(tree.file("a", 1, 400 * KIB).file("b", 2, 400 * KIB).iso("GAME")).unwrap();
    let sheet = Cd::default().mode1(&image).audio(2, 800).write(&scratch, "game");
    let share = || mounter.discs()[0]["cached_share"].as_f64().unwrap();
    let mount = mounter.flags(&["-o", "tracks"]).mount(&sheet);
    mount.pin("track02.wav");
    assert!((0.6..0.75).contains(&share()), "{}", share());
    mount.unmount();

    let mount = mounter.mount(&sheet);
    assert!(!command::holds_within(Duration::from_secs(3), || share() > 0.75), "{}", share());
    mount.warm();
    assert_eq!(share(), 1.0);
}

#[test]
fn file_of_the_disc_keeps_its_name_from_a_track() {
    let scratch = Scratch::new();
    let image = Tree::new(&scratch, "game").file("track02.wav", 1, 99).iso("GAME");
    let sheet = Cd::default().mode1(&fs::read(image).unwrap()).audio(2, 300).write(&scratch, "cd");
    let mount = Mounter::new(&scratch).flags(&["-o", "tracks"]).mount(&sheet);
    assert_file(&mount.join("track02.wav"), 1, 99);
    assert_bytes(&samples_of(&mount.join("track02.wav#2")), &music(2, 300), "the track");
}

#[test]
fn what_one_view_has_cached_is_not_fetched_for_another() {
    for order in [["--raw", "-otracks"], ["-otracks", "--raw"]] {
        let scratch = Scratch::new();
        let ((tree, cd), mounter) = (game(&scratch), Mounter::new(&scratch));
        let sheet = cd.write(&scratch, "game");
        let fetch = |view| {
            let mount = mounter.flags(&[view]).mount(&sheet);
            mount.warm();
            if view == "--raw" {
                assert_eq!(names(&mount.point), ["disc.bin", "disc.cue", "disc.iso"]);
                assert_bytes(&fs::read(mount.join("disc.bin")).unwrap(), &cd.frames, "disc.bin");
                let sectors = fs::read(scratch.path("game.iso")).unwrap();
                assert_bytes(&fs::read(mount.join("disc.iso")).unwrap(), &sectors, "disc.iso");
            } else {
                assert_game(&mount.point, &tree, ["track02.wav", "track03.wav"]);
            }
            let fetched_bytes = mount.figure("reads/medium_bytes");
            mount.unmount();
            fetched_bytes
        };
        let [first, second] = order.map(fetch);
        assert_at_least(first, cd.frames.len() as u64 - 100 * KIB, "bytes for the first view");
        // Only `disc.bin` has the system area and the directories that the files do not go by.
        let unseen_bytes = if order[0] == "--raw" { 0 } else { 100 * KIB };
        assert_at_most(second, unseen_bytes, "bytes for the second view");
    }
}

#[test]
fn pins_of_each_view_are_on_the_shelf_and_outlast_the_unpinning_of_another() {
    let scratch = Scratch::new();
    let ((tree, cd), mounter) = (game(&scratch), Mounter::new(&scratch).size("32M"));
    let sheet = cd.write(&scratch, "game");
    let mount = mounter.flags(&["-o", "tracks"]).mount(&sheet);
    ["track03.wav", "film.bin"].into_iter().for_each(|name| mount.pin(name));
    mount.unmount();
    let mount = mounter.flags(&["--raw"]).mount(&sheet);
    ["disc.bin", "disc.cue"].into_iter().for_each(|name| mount.pin(name));
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_game(&shelf.join("GAME"), &tree, ["track02.wav", "track03.wav"]);
    assert_bytes(&fs::read(shelf.join("GAME#2/disc.bin")).unwrap(), &cd.frames, "disc.bin");
    shelf.unmount();

    ["disc.bin", "disc.cue"].into_iter().for_each(|name| mount.unpin(name));
    mount.unmount();
    flood(&scratch, &mounter, 80 * MIB);
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_bytes(&samples_of(&shelf.join("GAME/track03.wav")), &music(3, 350), "a pinned track");
    assert_file(&shelf.join("GAME/film.bin"), 1100, 2 * MIB + 77);
    assert_eq!(errno(fs::read(shelf.join("GAME/track02.wav"))), libc::ENOMEDIUM);
}

/// Without its audio file the image has no tracks, and is cached as the first release cached all.
#[test]
fn files_that_were_pinned_by_their_sectors_stay_so_when_the_disc_gets_its_tracks() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "game"), Mounter::new(&scratch));
    tree.sample(1).iso("GAME");
    let sheet = scratch.path("game.cue");
    let text = "FILE game.iso BINARY\nTRACK 01 MODE1/2048\nINDEX 01 00:00:00\nFILE music.bin BINARY\n\
        TRACK 02 AUDIO\nINDEX 01 00:00:00\nTRACK 03 AUDIO\nINDEX 01 00:05:25\n";
    fs::write(&sheet, text).unwrap();
    let mount = mounter.mount(&sheet);
    mount.pin("");
    mount.unmount();

    fs::write(scratch.path("music.bin"), [music(2, 400), music(3, 350)].concat()).unwrap();
    let mount = mounter.flags(&["-o", "tracks"]).mount(&sheet);
    assert_eq!(mount.figure("disc/missing_pinned_bytes"), 0);
    mount.pin("");
    assert_at_most(mount.figure("reads/medium_bytes"), 751 * FRAME as u64, "bytes for the music");
    mount.unmount();
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_game(&only_folder(&shelf), &tree, ["track02.wav", "track03.wav"]);
}

#[test]
fn enhanced_cd_has_its_music_before_its_files_in_every_view() {
    let scratch = Scratch::new();
    let cd = Cd::default().audio(2, 400).audio(3, 350).next_session();
    let tree = Tree::new(&scratch, "extra");
    let image = tree.sample(1).iso_with("EXTRA", &["-R", "-C", &format!("0,{}", cd.end())]);
    let (cd, mounter) = (cd.form1(&fs::read(image).unwrap()), Mounter::new(&scratch));
    let sheet = cd.write(&scratch, "extra");
    let tracks = ["track01.wav", "track02.wav"];
    let mount = mounter.flags(&["-o", "tracks"]).mount(&sheet);
    assert_game(&mount.point, &tree, tracks);
    assert_eq!(mount.figure("errors/medium"), 0);
    mount.unmount();

    mounter.flags(&["--raw"]).mount(&sheet).pin("");
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_bytes(&fs::read(shelf.join("EXTRA/disc.bin")).unwrap(), &cd.frames, "disc.bin");
    let inner = mounter.at(&scratch.directory("inner")).with_caches(&[&scratch.path("other")]);
    let mount = inner.flags(&["-o", "tracks"]).mount(&shelf.join("EXTRA/disc.cue"));
    assert_game(&mount.point, &tree, tracks);
    assert_eq!(inner.discs()[0]["musicbrainz_id"], mounter.discs()[0]["musicbrainz_id"]);
}

#[test]
fn damaged_frame_fails_its_own_file_alone() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "game");
    let image = tree.file("a", 1, 4096).file("b", 2, 4096).file("c", 3, 4096).iso("GAME");
    let mut cd = Cd::default().mode1(&fs::read(&image).unwrap()).audio(2, 300);
    let first = tree::first_sector(&image, 2) as usize;
    [first, first + 1].into_iter().for_each(|frame| cd.frames[frame * FRAME + 100] ^= 1);
    let mount = Mounter::new(&scratch).mount(&cd.write(&scratch, "game"));
    assert_eq!(errno(fs::read(mount.join("b"))), libc::EIO);
    assert_file(&mount.join("a"), 1, 4096);
    assert_file(&mount.join("c"), 3, 4096);
}

/// Points the record of `name` at other frames, and gives it XA attributes.
fn redirect(image: &mut [u8], name: &str, (start, frames): (usize, u32), attributes: u16) {
    let at = memchr::memmem::find(image, name.as_bytes()).unwrap();
    let both = |number: u32| [number.to_le_bytes(), number.to_be_bytes()].concat();
    image[at - 31..at - 15].copy_from_slice(&[both(start as u32), both(frames * 2048)].concat());
    let field = (at + name.len()).next_multiple_of(2);
    assert_eq!(&image[field + 6..field + 8], b"XA");
    image[field + 4..field + 6].copy_from_slice(&attributes.to_be_bytes());
}

#[test]
fn xa_files_are_shown_as_windows_shows_them() {
    let scratch = Scratch::new();
    let tree = Tree::new(&scratch, "xa");
    let files = ["avseq01.dat", "intro.str", "notes.txt", "song.da"];
    files.iter().zip(1..).for_each(|(name, seed)| _ = tree.file(name, seed, 5000));
    let path = scratch.path("xa.iso");
    run(Command::new("genisoimage").args(["-quiet", "-XA", "-o"]).arg(&path).arg(&tree.root));
    let mut image = fs::read(path).unwrap();
    let stream = image.len() / 2048;
    let (film, song) = (stream + 200 + 1, stream + 200 + 301);
    redirect(&mut image, "INTRO.STR;1", (stream, 200), 0x3d55);
    // Mislabelled as Form 1.
    redirect(&mut image, "AVSEQ01.DAT;1", (film, 300), 0x0d55);
    redirect(&mut image, "SONG.DA;1", (song, 400), 0x4555);
    let cd =
        Cd::default().form1(&image).form2(5, 200).form1(&[0; 2048]).form2(6, 300).audio(7, 400);

    let mounter = Mounter::new(&scratch);
    let mount = mounter.mount(&cd.write(&scratch, "xa"));
    mount.pin("");
    assert_eq!(mount.figure("errors/medium"), 0);
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    for folder in [mount.point.clone(), only_folder(&shelf)] {
        for (name, start, frames, mark) in
            [(files[1], stream, 200, 0x3d), (files[0], film, 300, 0x0d)]
        {
            let file = fs::read(folder.join(name)).unwrap();
            assert_eq!(
                (&file[8..12], &file[24..28]),
                (&b"CDXA"[..], &[mark, 0x55, b'X', b'A'][..])
            );
            assert_bytes(&file[44..], &cd.frames[start * FRAME..][..frames * FRAME], name);
        }
        assert_file(&folder.join("notes.txt"), 3, 5000);
        assert_bytes(&samples_of(&folder.join("song.da")), &music(7, 400), "a name for a track");
    }
}

/// Without its audio file the image has no tracks, and is cached as the first release cached all.
#[test]
fn stream_that_was_pinned_as_an_ordinary_file_stays_one() {
    let scratch = Scratch::new();
    let (tree, mounter) = (Tree::new(&scratch, "xa"), Mounter::new(&scratch));
    let path = scratch.path("xa.iso");
    tree.file("kept.str", 1, 64 * SECTOR).file("other.str", 2, 64 * SECTOR);
    run(Command::new("genisoimage").args(["-quiet", "-XA", "-o"]).arg(&path).arg(&tree.root));
    let mut image = fs::read(&path).unwrap();
    for (name, seed) in [("KEPT.STR;1", 1), ("OTHER.STR;1", 2)] {
        redirect(&mut image, name, (tree::first_sector(&path, seed) as usize, 64), 0x2555);
    }
    let sheet = Cd::default().form1(&image).write(&scratch, "xa");
    let more = "FILE music.bin BINARY\nTRACK 02 AUDIO\nINDEX 01 00:00:00\n";
    fs::write(&sheet, fs::read_to_string(&sheet).unwrap() + more).unwrap();
    mounter.mount(&sheet).pin("kept.str");

    fs::write(scratch.path("music.bin"), music(3, 300)).unwrap();
    let mount = mounter.mount(&sheet);
    assert_eq!(&fs::read(mount.join("other.str")).unwrap()[8..12], b"CDXA");
    mount.unmount();
    let shelf = mounter.shelf(&scratch.directory("shelf"));
    assert_file(&only_folder(&shelf).join("kept.str"), 1, 64 * SECTOR);
}
