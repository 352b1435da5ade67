//! CDs of several tracks, as a cue sheet and one file of frames.

use std::fs;
use std::path::{Path, PathBuf};

use opticache::medium::frame::{build_form1, build_mode1, build_mode2};
use opticache::units::Sector;

use super::{Drive, Pace, Scratch, contents};

pub const FRAME: usize = 2352;

#[derive(Default)]
pub struct Cd {
    pub frames: Vec<u8>,
    /// The sheet's lines before its FILE, and after it.
    head: String,
    body: String,
    tracks: usize,
    /// The frames so far that are on the disc, but not in the file.
    unstored: usize,
}

impl Cd {
    /// Adds a line to the latest track, or before any to the disc.
    pub fn line(mut self, line: &str) -> Self {
        let lines = if self.tracks == 0 { &mut self.head } else { &mut self.body };
        lines.push_str(&format!("{line}\n"));
        self
    }

    /// The address of the next frame.
    pub fn end(&self) -> usize {
        self.frames.len() / FRAME + self.unstored
    }

    pub fn audio(self, seed: u64, frames: usize) -> Self {
        self.track("AUDIO", 0, &music(seed, frames))
    }

    /// An audio track whose first `pause` frames come before its INDEX 01.
    pub fn audio_after_pause(self, seed: u64, pause: usize, frames: usize) -> Self {
        self.track("AUDIO", pause, &music(seed, pause + frames))
    }

    /// An audio track after a pause that the file leaves out.
    pub fn audio_after_gap(mut self, seed: u64, gap: usize, frames: usize) -> Self {
        self.unstored += gap;
        let mut cd = self.audio(seed, frames);
        let index = cd.body.rfind("INDEX").unwrap();
        cd.body.insert_str(index, &format!("PREGAP {}\n", time(gap)));
        cd
    }

    pub fn mode1(self, image: &[u8]) -> Self {
        let frames = self.framed(image.as_chunks().0, build_mode1);
        self.track("MODE1/2352", 0, &frames)
    }

    pub fn form1(self, image: &[u8]) -> Self {
        let frames = self.framed(image.as_chunks().0, build_form1);
        self.track("MODE2/2352", 0, &frames)
    }

    /// Goes on with the latest track in Form 2, as films do.
    pub fn form2(mut self, seed: u64, frames: usize) -> Self {
        let body = |data: &[u8]| {
            let subheader = [1, 1, 0x62, 0x0f];
            [&subheader, &subheader, data, &[0; 4]].concat().try_into().unwrap()
        };
        let bodies: Vec<_> = contents(seed, frames as u64 * 2324).chunks(2324).map(body).collect();
        self.frames.extend(self.framed(&bodies, build_mode2));
        self
    }

    /// Starts the second session, as on an Enhanced CD.
    pub fn next_session(mut self) -> Self {
        self.unstored += 11_400;
        self.line("REM SESSION 02")
    }

    /// Writes `NAME.cue` and `NAME.bin`, and gives the sheet.
    pub fn write(&self, scratch: &Scratch, name: &str) -> PathBuf {
        let file = scratch.path(&format!("{name}.bin"));
        fs::write(&file, &self.frames).unwrap();
        self.write_sheet(&file.with_extension("cue"), &file)
    }

    /// The same, with the frames in a simulated drive.
    pub fn in_drive(&self, scratch: &Scratch, name: &str) -> (PathBuf, Drive) {
        let sheet = self.write(scratch, name);
        let drive = Drive::new(scratch, &sheet.with_extension("bin"), Pace::Instant);
        (self.write_sheet(&sheet, drive.path()), drive)
    }

    pub fn write_sheet(&self, sheet: &Path, file: &Path) -> PathBuf {
        let text = format!("{}FILE \"{}\" BINARY\n{}", self.head, file.display(), self.body);
        fs::write(sheet, text).unwrap();
        sheet.to_owned()
    }

    fn framed<T>(&self, sectors: &[T], build: fn(Sector, &T) -> [u8; FRAME]) -> Vec<u8> {
        let addresses = (self.end() as u64..).map(Sector);
        addresses.zip(sectors).map(|(at, sector)| build(at, sector)).collect::<Vec<_>>().concat()
    }

    fn track(mut self, kind: &str, pause: usize, frames: &[u8]) -> Self {
        let position = self.frames.len() / FRAME;
        self.tracks += 1;
        self.body += &format!("TRACK {:02} {kind}\n", self.tracks);
        if pause > 0 {
            self.body += &format!("INDEX 00 {}\n", time(position));
        }
        self.body += &format!("INDEX 01 {}\n", time(position + pause));
        self.frames.extend_from_slice(frames);
        self
    }
}

pub fn music(seed: u64, frames: usize) -> Vec<u8> {
    contents(seed, (frames * FRAME) as u64)
}

/// The samples of a WAV file, whose sizes must be right.
#[track_caller]
pub fn samples_of(path: &Path) -> Vec<u8> {
    let file = fs::read(path).unwrap();
    let size_at = |at: usize| u32::from_le_bytes(file[at + 4..at + 8].try_into().unwrap()) as usize;
    assert_eq!(
        (&file[..4], size_at(0), &file[8..12]),
        (&b"RIFF"[..], file.len() - 8, &b"WAVE"[..])
    );
    let mut at = 12;
    while !file[at..].starts_with(b"data") {
        at += 8 + size_at(at);
    }
    assert_eq!(at + 8 + size_at(at), file.len());
    file[at + 8..].to_vec()
}

/// A number of frames as a cue sheet writes it.
pub fn time(frames: usize) -> String {
    format!("{:02}:{:02}:{:02}", frames / 75 / 60, frames / 75 % 60, frames % 75)
}
