//! The discs that go into each container, and what is asserted of them.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::build::cd::{Cd, Track};
use crate::build::raw::{Mode, RAW, track};
use crate::disc::Medium;
use crate::rips::{Sessions, write};
use crate::samples::oddities;
use crate::support::{Scratch, assert_bytes, contents, shell};
use opticache::medium::{Disc, ImageTray, InspectedImage, Tray, frame};
use opticache::units::toc::{Flags, TrackKind};
use opticache::units::{Sector, Span};

const DATA: u8 = 4;
const PRE_EMPHASIS: u8 = 1;
const MAY_BE_COPIED: u8 = 2;
/// A first lead-out, a lead-in and a pregap.
const SESSION_GAP: usize = 11_400;

/// A quiet tone with a little noise, which every codec can shrink. Each frame is like no other.
pub fn music(seed: u64, frames: usize) -> Vec<u8> {
    let mut bytes = contents(seed, (frames * RAW) as u64);
    for (index, sample) in bytes.as_chunks_mut().0.iter_mut().enumerate() {
        let [noise, _] = *sample;
        *sample = ((index % 400).abs_diff(200) as i16 * 8 + i16::from(noise & 3)).to_le_bytes();
    }
    bytes
}

/// With true correction codes in Mode 1, which chdman leaves out for the reader to rebuild.
fn data_track(session: u8, mode: u8, start: usize, image: &[u8]) -> Track {
    let build = |(sector, data)| frame::build_mode1(Sector(sector), data);
    let frames = match mode {
        1 => Vec::from_iter((start as u64..).zip(image.as_chunks().0).map(build)).concat(),
        _ => track(image, Mode::TwoForm1, start),
    };
    Track { session, mode, control: DATA, start, pregap: 0, frames }
}

fn add_audio(cd: &mut Cd, control: u8, pregap: usize, sectors: usize) {
    let start = cd.tracks.last().map_or(0, Track::end) + pregap;
    let frames = music(start as u64, pregap + sectors);
    cd.tracks.push(Track { session: 1, mode: 0, control, start, pregap, frames });
}

pub fn data_only(mode: u8, image: &[u8]) -> Cd {
    Cd { tracks: vec![data_track(1, mode, 0, image)], titles: Vec::new() }
}

/// Data and three pieces of music. None is a multiple of four frames long.
pub fn game(mode: u8) -> Cd {
    let mut cd = data_only(mode, &oddities());
    add_audio(&mut cd, 0, 150, 31);
    add_audio(&mut cd, PRE_EMPHASIS, 0, 42);
    add_audio(&mut cd, MAY_BE_COPIED, 7, 20);
    cd
}

/// Eleven tracks, so that their numbers differ in BCD, and one hidden before the first.
pub fn album() -> Cd {
    let mut cd = Cd { tracks: Vec::new(), titles: vec!["The Album", "One", "Two"] };
    (0..11).for_each(|index| add_audio(&mut cd, index % 3, [9, 0, 2][usize::from(index % 3)], 5));
    cd
}

/// Music, and in a second session the folder `added` of `sessions`.
pub fn enhanced(sessions: &Sessions) -> Cd {
    let mut cd = Cd::default();
    add_audio(&mut cd, 0, 0, 30);
    add_audio(&mut cd, 0, 5, 22);
    let start = cd.tracks[1].end() + SESSION_GAP;
    cd.tracks.push(data_track(2, 2, start, &sessions.alone(start)));
    cd
}

/// The same disc in an image that has no room for flags and text.
pub fn bare(cd: &Cd) -> Cd {
    let plain = |track: &Track| Track { control: track.control & DATA, ..track.clone() };
    Cd { tracks: cd.tracks.iter().map(plain).collect(), titles: Vec::new() }
}

/// Runs `chdman createcd` on the disc's cue sheet.
pub fn chdman_cd(scratch: &Scratch, cd: &Cd, options: &str) -> PathBuf {
    write(scratch, "source.bin", cd.bin());
    write(scratch, "source.cue", cd.cue("source.bin"));
    chdman(scratch, &format!("createcd -i source.cue {options}"))
}

/// Version 0.251 cuts off the map of an image with under a dozen hunks, so it has to open what it made.
pub fn chdman(scratch: &Scratch, arguments: &str) -> PathBuf {
    shell(
        scratch.root(),
        &format!("chdman {arguments} --force -o made.chd; chdman info -i made.chd"),
    );
    scratch.path("made.chd")
}

#[track_caller]
pub fn load(path: &Path) -> Arc<dyn Disc> {
    ImageTray::new(InspectedImage::open(path).unwrap(), true).load().unwrap()
}

/// Compares the table of contents, the text and every frame.
#[track_caller]
pub fn assert_cd(path: &Path, expected: &Cd) {
    let disc = load(path);
    let toc = disc.toc().expect("a table of contents");
    let title = |number: usize| expected.titles.get(number).copied().unwrap_or("");
    assert_eq!(toc.text.title.trim_end(), title(0));
    assert_eq!(toc.tracks.len(), expected.tracks.len());
    for ((number, actual), track) in (1..).zip(&toc.tracks).zip(&expected.tracks) {
        let kind = [TrackKind::Audio, TrackKind::Mode1, TrackKind::Mode2][usize::from(track.mode)];
        let frames = Span::new(Sector(track.first() as u64), Sector(track.end() as u64));
        assert_eq!(
            (actual.number, actual.session, actual.kind, actual.start.0, actual.frames),
            (number, track.session, kind, track.start as u64, frames)
        );
        assert_eq!(actual.flags, Flags::of_control(track.control), "track {number}");
        assert_eq!(actual.text.title.trim_end(), title(number.into()));
        assert_bytes(&disc.read_frames(frames).unwrap(), &track.frames, (path, number));
    }
    assert_eq!(toc.lead_out.0, expected.tracks.last().unwrap().end() as u64);
}

#[track_caller]
pub fn assert_sectors(path: &Path, expected: &[u8]) {
    let disc = load(path);
    assert_eq!(disc.size_bytes(), expected.len() as u64);
    assert_bytes(&disc.read(Span::covering(0, disc.size_bytes())).unwrap(), expected, path);
}

#[track_caller]
pub fn assert_enhanced(path: &Path, expected: &Cd, sessions: &Sessions) {
    assert_cd(path, expected);
    Medium::at(path).open().assert_holds(&sessions.scratch.path("added"));
}

/// Reads a little of each track, if the image opens. Whatever it holds, that must not panic.
pub fn use_if_it_opens(path: &Path) -> bool {
    let Ok(image) = InspectedImage::open(path) else { return false };
    let disc = ImageTray::new(image, true).load().unwrap();
    let _ = disc.read(Span::at(Sector(0), 1));
    for track in disc.toc().iter().flat_map(|toc| &toc.tracks) {
        let _ = disc.read_frames(Span::at(track.frames.end.minus(1), 1));
    }
    true
}

/// Sets each of a file's bytes in `range` to extreme values in turn. Gives how often it was refused.
pub fn refusals_under_damage(path: &Path, range: std::ops::Range<usize>) -> usize {
    use std::os::unix::fs::FileExt;
    let sound = std::fs::read(path).unwrap();
    let file = std::fs::File::options().write(true).open(path).unwrap();
    let mut refusals = 0;
    for at in range {
        for value in [0, 0xff].into_iter().filter(|&value| value != sound[at]) {
            file.write_all_at(&[value], at as u64).unwrap();
            refusals += usize::from(!use_if_it_opens(path));
        }
        file.write_all_at(&[sound[at]], at as u64).unwrap();
    }
    refusals
}

/// Two short pieces of music, for tests that open an image very often.
pub fn single() -> Cd {
    let mut cd = Cd { tracks: Vec::new(), titles: vec!["Single"] };
    add_audio(&mut cd, 0, 0, 3);
    add_audio(&mut cd, 0, 2, 11);
    cd
}
