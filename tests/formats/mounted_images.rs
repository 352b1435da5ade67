//! What users see of raw images and cue sheets through the real binary.

use std::fs;
use std::path::PathBuf;

use crate::build::find;
use crate::build::raw::{Mode, RAW, track};
use crate::build::sound::{flac, music, wave};
use crate::rips::*;
use crate::support::tree::{assert_file, assert_range, assert_same_tree, names};
use crate::support::{Mounter, Scratch, contents, opticache, wait_until};

fn two_sessions(disc: &Sessions) -> PathBuf {
    disc.write("2.bin", track(&disc.second(12_345), Mode::TwoForm1, 12_345));
    let text =
        sheet("first.iso", "MODE1/2048") + "REM SESSION 02\n" + &entry("2.bin", 2, "MODE2/2352");
    disc.write("game.inst", text)
}

#[test]
fn last_session_of_a_sheet_is_served_from_the_image_and_then_from_the_shelf() {
    let disc = Sessions::new();
    let mounter = Mounter::new(&disc.scratch);
    let mount = mounter.mount(&two_sessions(&disc));
    assert_same_tree(&mount.point, &disc.scratch.path("both"));
    mount.pin("");
    mount.unmount();
    let shelf = mounter.shelf(&disc.scratch.directory("shelf"));
    assert_same_tree(&shelf.join(&names(&shelf.point)[0]), &disc.scratch.path("both"));
}

#[test]
fn rewriting_a_later_file_of_a_sheet_is_a_disc_swap() {
    let disc = Sessions::new();
    let mount = Mounter::new(&disc.scratch).mount(&two_sessions(&disc));
    assert_file(&mount.join("new"), 2, 70_000);
    fs::rename(disc.scratch.path("added/new"), disc.scratch.path("added/newer")).unwrap();
    disc.write("2.bin", track(&disc.second(12_345), Mode::TwoForm1, 12_345));
    wait_until("the new disc", || mount.join("newer").exists());
    assert_eq!(names(&mount.point), ["newer", "old"]);
}

#[test]
fn sector_with_a_wrong_code_gives_eio_is_never_cached_and_is_named_in_the_log() {
    let disc = Sessions::new();
    let mut second = track(&disc.second(12_000), Mode::One, 12_000);
    let sector = find(&second, contents(2, 100)) / RAW + 10;
    second[sector * RAW + 500] ^= 1;
    let image = disc.write("disc.bin", [track(&disc.first, Mode::One, 0), second].concat());
    let mounter = Mounter::new(&disc.scratch).flags(&["--admit", "always"]);
    for _ in 0..2 {
        let mount = mounter.mount(&image);
        assert_eq!(fs::read(mount.join("new")).unwrap_err().raw_os_error(), Some(libc::EIO));
        assert_file(&mount.join("old"), 1, 50_000);
        let file = fs::File::open(mount.join("new")).unwrap();
        assert_range(&file, 2, 0, 10 * 2048);
        assert_range(&file, 2, 12 * 2048, 20 * 2048);
        drop(file);
        let message = format!("sector {} of the image does not match", 12_000 + sector);
        assert_eq!(mount.log().matches(&message).count(), 1, "{}", mount.log());
        mount.unmount();
    }
}

#[test]
fn disagreement_of_sheet_and_file_is_told_when_mounting() {
    let disc = Sessions::new();
    let mount = Mounter::new(&disc.scratch)
        .mount(&disc.write("disc.cue", sheet("first.iso", "MODE1/2352")));
    assert_same_tree(&mount.point, &disc.scratch.path("first"));
    assert!(
        mount.log().contains("track 1 is said to be MODE1/2352, but 'first.iso' holds MODE1/2048")
    );
}

/// With the first byte of the file `old` changed, and its code left as it was.
fn patched(disc: &Sessions) -> PathBuf {
    let mut stored = track(&disc.first, Mode::One, 0);
    let at = find(&stored, contents(1, 100));
    stored[at] ^= 1;
    disc.write("disc.bin", stored)
}

#[test]
fn patched_image_is_read_with_noedc_and_nothing_of_that_reaches_a_mount_that_checks() {
    let disc = Sessions::new();
    let (image, mounter) = (patched(&disc), Mounter::new(&disc.scratch));
    let mut expected = contents(1, 50_000);
    expected[0] ^= 1;
    for _ in 0..2 {
        let mount = mounter.flags(&["-o", "noedc"]).mount(&image);
        mount.pin("");
        assert_eq!(fs::read(mount.join("old")).unwrap(), expected);
        mount.unmount();
        let mount = mounter.mount(&image);
        assert_eq!(fs::read(mount.join("old")).unwrap_err().raw_os_error(), Some(libc::EIO));
        assert!(mount.log().contains("-o noedc"), "{}", mount.log());
        mount.unmount();
    }
}

#[test]
fn warm_blames_the_image_and_not_a_drive() {
    let disc = Sessions::new();
    let mount = Mounter::new(&disc.scratch).mount(&patched(&disc));
    let output = opticache().arg("warm").arg(&mount.point).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(message.contains("damaged or patched") && !message.contains("clean"), "{message}");
}

#[test]
fn audio_track_that_starts_amid_the_data_is_blamed_on_the_sheet() {
    let disc = Sessions::new();
    disc.write("disc.bin", track(&disc.first, Mode::One, 0));
    let text = sheet("disc.bin", "MODE1/2352") + "TRACK 02 AUDIO\nINDEX 01 00:00:40";
    let mut command = Mounter::new(&disc.scratch).mount_command(&disc.write("disc.cue", text));
    let message = String::from_utf8(command.output().unwrap().stderr).unwrap();
    assert!(message.contains("amid the data") && !message.contains("cut off"), "{message}");
}

#[test]
fn damaged_flac_gives_eio_and_is_named_in_the_log_until_it_is_copied_again() {
    let (scratch, samples) = (Scratch::new(), music(1, 40));
    let sound = flac(&wave(&samples), "");
    write(&scratch, "a.flac", &sound[..sound.len() - 10]);
    let path = write(&scratch, "cd.cue", sheet("a.flac", "AUDIO").replace("BINARY", "WAVE"));
    let mount = Mounter::new(&scratch).mount(&path);
    let read = || fs::read(mount.join("track01.wav"));
    assert_eq!(read().unwrap_err().raw_os_error(), Some(libc::EIO));
    assert_eq!(mount.log().matches("'a.flac' is damaged").count(), 1, "{}", mount.log());

    write(&scratch, "a.flac", sound);
    wait_until("the new disc", || read().is_ok_and(|wave| wave.ends_with(&samples)));
}
