//! The digest by which every machine knows a medium. What goes into it is part of the site's format.
//!
//! | Medium | Goes by |
//! | --- | --- |
//! | a disc in an optical drive | its descriptors, its root, and sectors from all over it |
//! | an image on a local disk, or another device | all that it holds |
//! | an image on a share | its place, its size and times, and the same sectors |
//! | a kernel's mount of one of those | that, its path within, and the options that name files |
//! | any other directory | the name of the share, and its root's inode number where those last |

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use bytes::Bytes;

use crate::formats;
use crate::library::directory::Root;
use crate::library::disc::{Bare, outline, toc_unless_plain};
use crate::library::samples::spread_sectors;
use crate::library::{Evidence, Progress};
use crate::medium::{BlockDevice, Disc, SCRAMBLED, distant_mount, is_removal};
use crate::site::{Digest, Hasher};
use crate::units::toc::{FIRST_SESSION_GAP, Toc};
use crate::units::{Sector, Span};

const DATA_SAMPLES: u64 = 16;
/// Each takes a drive several reads, and the table of contents says much already.
const AUDIO_SAMPLES: u64 = 8;
/// Drives disagree on a disc's size by a little, so only so many of its leading bits count.
const SIZE_BITS: u32 = 6;
/// They also disagree on how much of a track's end can be read.
const TRACK_END_SECTORS: u64 = 300;
/// Hold the superblock of a filesystem that is no disc's.
const OPENING_SECTORS: u64 = 2;
const HASHED_SECTORS: u64 = 512;
/// An image may lack some sectors. With more than this, it is rather its disk that fails.
const FAILURE_LIMIT: u64 = 1 << 16;
/// These only decide who owns the files, and differ from desktop to desktop.
const ACCESS_OPTIONS: [&str; 9] =
    ["ro", "rw", "uid", "gid", "mode", "dmode", "fmode", "umask", "overriderockperm"];

/// What a fragment's worth usually takes, until the medium has been timed.
const DRIVE_TIME: Duration = Duration::from_millis(100);
const SHARE_TIME: Duration = Duration::from_millis(50);

pub(super) struct Identified {
    pub digest: Digest,
    pub is_share: bool,
    pub usual_time: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Unidentified {
    #[error("the image is being hashed, to tell it from patched copies")]
    ImageUnhashed,
    #[error("only its whole contents tell this device from others; `warm --publish` reads them")]
    DeviceUnhashed,
    #[error("the drive withholds sectors that identify the disc, until a player unlocks it")]
    Scrambled,
    #[error("sectors that identify the medium cannot be read")]
    Unreadable,
    #[error("the disc is too silent to tell how the drive's audio is offset")]
    Silent,
    #[error("a directory needs a name that holds on every machine; mount it with --share NAME")]
    Unnamed,
}

impl From<io::Error> for Unidentified {
    fn from(error: io::Error) -> Self {
        if error.raw_os_error() == Some(SCRAMBLED as i32) {
            Self::Scrambled
        } else {
            Self::Unreadable
        }
    }
}

pub(super) struct Identifier<'a> {
    pub share: Option<&'a str>,
    /// As in `Memory`, and kept up to date.
    pub hashed: &'a mut Option<(Digest, Digest)>,
    /// Present if there is time to read the whole medium. It stops that by returning false.
    pub hashing: Option<&'a mut dyn FnMut(Progress) -> bool>,
}

struct DiscSource<'a> {
    disc: &'a dyn Disc,
    path: &'a Path,
    session_start: Option<u64>,
    has_audio: bool,
}

impl Identifier<'_> {
    pub fn identify(mut self, evidence: &Evidence) -> Result<Identified, Unidentified> {
        match evidence {
            Evidence::Disc { disc, path, session_start, ignores_codes } => {
                let disc_source = DiscSource {
                    disc: &**disc,
                    path,
                    session_start: *session_start,
                    has_audio: true,
                };
                let found = self.identify_disc(&disc_source)?;
                let digest = Digest::of(&[b"disc", &found.digest.0, &[u8::from(*ignores_codes)]]);
                Ok(Identified { digest, ..found })
            }
            Evidence::Directory(root) => self.identify_directory(root),
        }
    }

    fn identify_directory(&mut self, root: &Root) -> Result<Identified, Unidentified> {
        let Some((disc, device)) = root.disc().zip(root.device.as_ref()) else {
            let name = self.share.ok_or(Unidentified::Unnamed)?;
            // A share's bare mount point must not pass for the share.
            let top = if root.is_unix() { root.directory()?.metadata()?.ino() } else { 0 };
            let kind = kind_of_versions(root).as_bytes();
            return Ok(Identified {
                digest: Digest::of(&[b"share", name.as_bytes(), kind, &top.to_le_bytes()]),
                is_share: true,
                usual_time: if root.is_remote() { SHARE_TIME } else { Duration::ZERO },
            });
        };
        let (path, session_start) = (&device.path(), disc.session_start());
        let found = self.identify_disc(&DiscSource {
            disc: &*disc,
            path,
            session_start,
            has_audio: false,
        })?;
        let mut hasher = Hasher::default();
        hasher.add(b"mounted").add(&found.digest.0).add(root.filesystem_type().as_bytes());
        hasher.add(root.within_filesystem().as_os_str().as_bytes());
        for option in root.mount.iter().flat_map(|mount| mount.options.split(',')) {
            if !option.split('=').next().is_some_and(|name| ACCESS_OPTIONS.contains(&name)) {
                hasher.add(option.as_bytes());
            }
        }
        Ok(Identified { digest: hasher.finish(), ..found })
    }

    fn identify_disc(&mut self, disc_source: &DiscSource) -> Result<Identified, Unidentified> {
        let found = |digest, usual_time| Ok(Identified { digest, is_share: false, usual_time });
        let Some((image, stamp)) = disc_source.image() else {
            if disc_source.disc.is_optical() {
                return found(disc_source.sampled()?, DRIVE_TIME);
            }
            let hashing = self.hashing.as_mut().ok_or(Unidentified::DeviceUnhashed)?;
            return found(hash_whole(disc_source.disc, hashing)?, Duration::ZERO);
        };
        if let Some(mount) = distant_mount(&image) {
            let (server, path) = match self.share {
                Some(name) => (OsStr::new(name), image.file_name().unwrap_or_default().into()),
                None => (&*mount.source, mount.within(&image)),
            };
            let (server, path) = (server.as_bytes(), path.as_os_str().as_bytes());
            let parts = [b"distant", server, path, &stamp.0, &disc_source.sampled()?.0];
            return found(Digest::of(&parts), DRIVE_TIME);
        }
        let digest = match self.hashed.filter(|(known, _)| *known == stamp) {
            Some((_, digest)) => digest,
            None => hash_whole(
                disc_source.disc,
                self.hashing.as_mut().ok_or(Unidentified::ImageUnhashed)?,
            )?,
        };
        *self.hashed = Some((stamp, digest));
        found(digest, Duration::ZERO)
    }
}

/// Clients of different kinds give one file different versions, and would replace each other's.
fn kind_of_versions(root: &Root) -> &'static str {
    match root {
        _ if root.is_unix() => "unix",
        _ if root.is_smb() => "smb",
        _ if root.is_fat() => "fat",
        _ => "other",
    }
}

impl DiscSource<'_> {
    /// The file that the disc is read from, and what any change to it would alter.
    fn image(&self) -> Option<(PathBuf, Digest)> {
        let (stamp, source) = (self.disc.stamp()?, fs::metadata(self.path).ok()?);
        if !source.file_type().is_block_device() {
            let audio =
                self.disc.toc().map(|toc| [layout_of(&toc), toc.audio_stamp.clone()].concat());
            let stamp = Digest::of(&[&stamp, &audio.unwrap_or_default()]);
            return Some((fs::canonicalize(self.path).ok()?, stamp));
        }
        // A loop device's stamp lacks the one time that nobody can set back.
        let image = BlockDevice::of(source.rdev())?.image_path()?;
        let file = fs::metadata(&image).ok()?;
        let changed = [file.ctime(), file.ctime_nsec()].map(i64::to_le_bytes);
        Some((image, Digest::of(&[&stamp, changed.as_flattened()])))
    }

    fn sampled(&self) -> Result<Digest, Unidentified> {
        let (disc, mut hasher) = (self.disc, Hasher::default());
        let toc = toc_unless_plain(disc);
        let has_data = toc.as_ref().is_none_or(|toc| toc.has_data());
        let described =
            has_data.then(|| formats::description(&Bare(disc), self.session_start).ok());
        let parts = match described.flatten() {
            Some(parts) => parts,
            None if toc.is_some() => Vec::new(),
            None => vec![disc.read(Span::at(Sector(0), OPENING_SECTORS))?],
        };
        parts.iter().fold(hasher.add(b"sampled"), |hasher, part| hasher.add(part));
        let Some(toc) = toc else {
            let sectors = Sector::containing(disc.size_bytes()).0;
            let ignored_bits = (u64::BITS - sectors.leading_zeros()).saturating_sub(SIZE_BITS);
            let sectors = sectors >> ignored_bits << ignored_bits;
            hasher.add(&sectors.to_le_bytes());
            let samples =
                sample(&[Span::at(Sector(0), sectors)], DATA_SAMPLES, |it| disc.read(it))?;
            samples.iter().fold(&mut hasher, |hasher, sample| hasher.add(sample));
            return Ok(hasher.finish());
        };
        let frames = |is_audio, count| {
            sample(&sure_frames(&toc, is_audio), count, |it| disc.read_frames(it))
        };
        // As this drive gives it. So drives with different offsets never share a track.
        let audio = frames(true, if self.has_audio { AUDIO_SAMPLES } else { 0 })?;
        let data = frames(false, DATA_SAMPLES)?;
        let is_silent = !audio.is_empty() && audio.iter().flatten().all(|byte| *byte == 0);
        if is_silent && !disc.is_image() {
            return Err(Unidentified::Silent);
        }
        data.iter()
            .chain(&audio)
            .fold(hasher.add(&outline(&toc)), |hasher, frame| hasher.add(frame));
        Ok(hasher.finish())
    }
}

/// In the disc's order. They are read from the last, which leaves the head where readers start.
fn sample(
    spans: &[Span],
    count: u64,
    read: impl Fn(Span) -> io::Result<Bytes>,
) -> io::Result<Vec<Bytes>> {
    let sectors = Vec::from_iter(spread_sectors(spans, count));
    let mut samples: Vec<Bytes> =
        sectors.iter().rev().map(|it| read(Span::at(*it, 1))).collect::<io::Result<_>>()?;
    samples.reverse();
    Ok(samples)
}

/// Of the audio tracks or of the others: frames that every drive counts among them.
fn sure_frames(toc: &Toc, is_audio: bool) -> Vec<Span> {
    let tracks = toc.tracks.iter().enumerate().filter(|(_, track)| track.is_audio() == is_audio);
    let spans = tracks.map(|(index, track)| {
        let end = match toc.tracks.get(index + 1) {
            Some(next) if next.session != track.session => next.start.minus(FIRST_SESSION_GAP),
            Some(next) => next.start,
            None => toc.lead_out,
        };
        let end = end.minus(TRACK_END_SECTORS).min(track.frames.end);
        Span::new(track.start, end.max(track.start.plus(1)))
    });
    spans.collect()
}

/// All that an image's table says about its frames.
fn layout_of(toc: &Toc) -> Vec<u8> {
    let edges = toc.tracks.iter().flat_map(|track| [track.frames.start, track.frames.end]);
    outline(toc).into_iter().chain(edges.flat_map(|edge| edge.0.to_le_bytes())).collect()
}

fn hash_whole(
    disc: &dyn Disc,
    progress: &mut dyn FnMut(Progress) -> bool,
) -> Result<Digest, Unidentified> {
    let (toc, mut hasher) = (toc_unless_plain(disc), Hasher::default());
    let read = |span| if toc.is_some() { disc.read_frames(span) } else { disc.read(span) };
    let (layout, spans) = match &toc {
        Some(toc) => (layout_of(toc), toc.tracks.iter().map(|track| track.frames).collect()),
        None => {
            (disc.size_bytes().to_le_bytes().to_vec(), vec![Span::covering(0, disc.size_bytes())])
        }
    };
    hasher.add(b"whole").add(&layout);
    let total_bytes = spans.iter().map(|span| span.bytes()).sum();
    let (mut done_bytes, mut failures) = (0, 0);
    for step in spans.iter().flat_map(|span| span.slices(HASHED_SECTORS)) {
        if !progress(Progress { done_bytes, total_bytes }) {
            return Err(Unidentified::ImageUnhashed);
        }
        done_bytes += step.bytes();
        if read(step).map(|data| _ = hasher.add(&data)).is_ok() {
            continue;
        }
        for sector in step.slices(1) {
            let data = read(sector);
            failures += u64::from(data.is_err());
            if failures > FAILURE_LIMIT || data.as_ref().is_err_and(is_removal) {
                return Err(Unidentified::Unreadable);
            }
            hasher.add(&data.unwrap_or_default());
        }
    }
    if disc.is_present() { Ok(hasher.finish()) } else { Err(Unidentified::Unreadable) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::medium::{ImageTray, InspectedImage, Tray};

    /// They rest on what the parsers read, so a change there could cut a site off from its discs.
    #[test]
    fn digests_of_discs_are_frozen() {
        let folder = tempfile::tempdir().unwrap();
        let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/site/fixtures/format-1");
        for name in ["disc.iso", "bridge.iso"] {
            let packed = fs::File::open(fixtures.join(format!("{name}.gz"))).unwrap();
            let mut image = fs::File::create(folder.path().join(name)).unwrap();
            io::copy(&mut flate2::read::GzDecoder::new(packed), &mut image).unwrap();
        }
        let music = Vec::from_iter((0..600 * 2352_u32).map(|index| (index % 251) as u8));
        fs::write(folder.path().join("music.bin"), music).unwrap();
        let sheet = "FILE bridge.iso BINARY\nTRACK 01 MODE1/2048\nINDEX 01 00:00:00\n\
                     FILE music.bin BINARY\nTRACK 02 AUDIO\nINDEX 01 00:02:00\n";
        fs::write(folder.path().join("mixed.cue"), sheet).unwrap();

        let digests = ["disc.iso", "bridge.iso", "mixed.cue"].map(|name| {
            let path = &folder.path().join(name);
            let disc =
                ImageTray::new(InspectedImage::open(path).unwrap(), true).load().ok().unwrap();
            let reading = DiscSource { disc: &*disc, path, session_start: None, has_audio: true };
            [reading.sampled(), hash_whole(&*disc, &mut |_| true)]
                .map(|digest| hex::encode(&digest.unwrap().0[..8]))
        });
        let frozen = [
            ["1cba160705372087", "3679901fcc491fe7"],
            ["38aafbe01e42f7e1", "2a55f9a4e94f26f4"],
            ["352b61b3e7f6ed8c", "647453804feb3796"],
        ];
        assert_eq!(digests, frozen);
    }
}
