//! Finding out which medium a source directory is on.

use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::statvfs::fstatvfs;

use super::files::SourceFiles;
use super::passing::{Addressing, Passed};
use super::preview::{may_have_root, preview};
use super::sampling::choose_samples;
use super::scan::describe;
use super::stay::{IsSame, Stay, load_when_ready};
use super::{Confirmations, Root, names_in};
use crate::cache::Cache;
use crate::formats::{self, Image};
use crate::library::disc::{self, Bare, Memo};
use crate::library::identity::Identity;
use crate::library::recipe::{Recipe, View};
use crate::library::samples::{self, Agreement, Sample, Verdict};
use crate::library::twins;
use crate::library::{Item, Preview};
use crate::medium::{Disc, Drive};
use crate::store::Turn;
use crate::sys::file::fat_serial;
use crate::units::Fingerprint;

/// Holds the superblock of SquashFS and of EROFS.
const SUPERBLOCK_BYTES: usize = 4096;
const EXFAT_SERIAL_OFFSET: u64 = 100;
/// How much of the root directory goes into the fingerprint.
const ROOT_NAME_LIMIT: usize = 256;

/// Recognises and registers the medium. With `is_fixed`, its stored listings will be believed.
pub fn recognise(
    root: &Arc<Root>,
    is_fixed: bool,
    cache: &Arc<Cache>,
) -> io::Result<(Identity, Item)> {
    Arrival::new(root, is_fixed, cache)?.recognise()
}

/// For a directory that can change. One that was recognised within `trust`, and has no rival, is
/// asked nothing more.
pub fn recognise_on_trust(
    root: &Arc<Root>,
    cache: &Arc<Cache>,
    trust: Duration,
) -> io::Result<(Identity, Item, Confirmations)> {
    let arrival = Arrival::new(root, false, cache)?;
    if let [only] = &arrival.candidates[..]
        && let confirmations = Confirmations::load(only, cache, trust)
        && confirmations.is_medium_trusted()
    {
        root.check()?;
        let identity = register((only.clone(), true), root, (None, &arrival.top), cache)?;
        return Ok((identity, arrival.top, confirmations));
    }
    let (identity, top) = arrival.recognise()?;
    let confirmations = Confirmations::load(&identity, cache, trust);
    confirmations.note_recognised();
    Ok((identity, top, confirmations))
}

/// A source whose fingerprint has been taken.
pub struct Arrival {
    root: Arc<Root>,
    cache: Arc<Cache>,
    is_fixed: bool,
    top: Item,
    drive: Option<Arc<Drive>>,
    disc: Option<Arc<Memo>>,
    pressed: Option<Vec<u8>>,
    fingerprint: Option<Fingerprint>,
    candidates: Vec<Identity>,
    is_previewed: bool,
    _turn: Option<Turn>,
}

impl Arrival {
    pub fn new(root: &Arc<Root>, is_fixed: bool, cache: &Arc<Cache>) -> io::Result<Self> {
        let (mut top, _) = describe(&*root.directory()?, "".as_ref())?;
        root.approach.read().filter(|_| !is_fixed).inspect(|approach| approach.narrow(&mut top));
        let device = root.device.as_ref().filter(|_| root.is_fixed());
        let drive = device.and_then(|device| Drive::open_mounted(&device.path()).ok());
        let disc = drive.as_ref().and_then(load_when_ready).map(Memo::new);
        let pressed = disc.as_deref().and_then(|disc| pressed_medium(root, disc));
        let medium = if root.is_fixed() { pressed.clone() } else { Some(writable_medium(root)) };
        let fingerprint = fingerprint(root, medium, is_fixed)?;
        let (candidates, _turn) = Identity::candidates(fingerprint, cache);
        let (root, cache, is_previewed) = (Arc::clone(root), Arc::clone(cache), false);
        Ok(Self {
            root,
            cache,
            is_fixed,
            top,
            drive,
            disc,
            pressed,
            fingerprint,
            candidates,
            is_previewed,
            _turn,
        })
    }

    /// The root of a known medium in a read-only format. `None` if it has to wait for the samples.
    pub fn preview(&mut self) -> Option<Preview> {
        let (known, disc) = (self.candidates.first()?, self.disc.as_ref()?);
        let preview = preview(&self.root, known, self.top.clone()).filter(|_| disc.is_present())?;
        // The fingerprint has only the root's names.
        self.candidates.retain(|it| may_have_root(it, &self.cache, &preview));
        self.is_previewed = true;
        Some(preview)
    }

    /// Takes the samples, and registers the medium.
    pub fn recognise(self) -> io::Result<(Identity, Item)> {
        let (root, cache, top, disc) = (&self.root, &self.cache, &self.top, &self.disc);
        let known = samples::best(self.candidates, |candidate| {
            let may_share = |disc: &Memo| twins::may_share(cache, disc, candidate);
            compare(candidate, root, cache, self.is_fixed)
                .filter(|_| disc.as_deref().is_none_or(may_share))
        });
        let may_return = known.is_some() && self.is_previewed;
        let identity = known.unwrap_or_else(|| Identity::new(self.fingerprint));
        if let (Some(drive), Some(disc), Some(pressed)) = (self.drive, disc.clone(), self.pressed) {
            // A mount that has been made outlasts a reset, as it would a moment later.
            if !may_return && !disc.is_present() {
                return Err(Errno::ENOMEDIUM.into());
            }
            let filesystem = (root.filesystem_type(), root.usage()?.block_bytes.into());
            let passed = Addressing::of(filesystem, &pressed).map(Passed::new);
            let is_same = same_as(pressed, identity.clone(), root, cache);
            let claim = twins::claim(cache, &*disc, &identity);
            let stay = Arc::new(Stay::new(drive, (disc.bare(), claim), is_same, passed));
            // First, or after a change every sample would be refused, and so prove nothing.
            *root.stay.write() = Some(Arc::clone(&stay));
            stay.during(&mut || Ok(()))?;
        }
        root.check()?;
        Ok((register((identity, false), root, (disc.as_deref(), top), cache)?, self.top))
    }
}

/// Fills in the medium's record. One that is trusted keeps the size that it had.
fn register(
    (mut identity, is_trusted): (Identity, bool),
    root: &Root,
    (disc, top): (Option<&Memo>, &Item),
    cache: &Cache,
) -> io::Result<Identity> {
    let info = &mut identity.info;
    let mut serial = Recipe::decode(&info.recipe).and_then(|recipe| recipe.serial);
    if info.recipe.is_empty() {
        let session_start = disc.and_then(|disc| disc.session_start());
        let options = formats::Options { session_start, ..formats::Options::default() };
        let filesystem = disc
            .filter(|_| root.is_disc_format())
            .and_then(|disc| formats::open(&Bare(disc), &options).ok());
        let summary = filesystem
            .map(|filesystem| filesystem.summary().clone())
            .filter(|_| is_whole_filesystem(root));
        serial = summary.as_ref().map(|summary| summary.serial);
        info.label = summary
            .map(|summary| summary.label)
            .filter(|label| !label.is_empty())
            .unwrap_or_else(|| label(root));
        info.format = if root.is_fixed() { root.filesystem_type() } else { "directory" }.to_owned();
    }
    if !is_whole_filesystem(root) {
        info.size_bytes = info.content_bytes;
    } else if !is_trusted {
        let usage = root.usage()?;
        info.size_bytes =
            usage.blocks.saturating_sub(usage.free_blocks).saturating_mul(usage.block_bytes.into());
    }

    if info.content_bytes == 0 {
        info.content_bytes = info.size_bytes;
    }

    // Without a revision the shelf knows the root by its mode alone, which says too much if an ACL narrows it.
    let mut attributes = top.entry.attributes;
    if top.access().3.is_some() {
        attributes.permissions &= 0o700;
    }
    info.recipe =
        Recipe::new(View::Directory, &attributes, serial, formats::Options::default()).encode();
    identity.register(cache);
    Ok(identity)
}

/// The test that a disc must pass after its drive has reported a change.
fn same_as(pressed: Vec<u8>, identity: Identity, root: &Arc<Root>, cache: &Arc<Cache>) -> IsSame {
    let (root, cache) = (Arc::downgrade(root), Arc::clone(cache));
    Box::new(move |disc| {
        root.upgrade().is_some_and(|root| {
            pressed_medium(&root, disc).as_ref() == Some(&pressed)
                && compare(&identity, &root, &cache, true).is_some()
        })
    })
}

fn is_whole_filesystem(root: &Root) -> bool {
    root.mount.as_ref().is_some_and(|mount| mount.path == root.path && mount.root == Path::new("/"))
}

fn label(root: &Root) -> String {
    let own = root
        .device
        .as_ref()
        .filter(|_| is_whole_filesystem(root))
        .and_then(|device| device.alias("label"));
    own.unwrap_or_else(|| {
        root.path.file_name().unwrap_or(root.path.as_os_str()).to_string_lossy().into_owned()
    })
}

/// `None` for a read-only format whose device cannot be read: its times and numbers are the same
/// on every disc of a series.
fn fingerprint(
    root: &Root,
    medium: Option<Vec<u8>>,
    is_fixed: bool,
) -> io::Result<Option<Fingerprint>> {
    let within = root.within_filesystem();
    // Options such as uid= and map= change what the listings say.
    let mut shown = Vec::new();
    if is_fixed {
        shown.extend(root.mount.iter().flat_map(|mount| mount.options.bytes()));
        let directory = root.directory()?;
        let names = names_in(&directory, ROOT_NAME_LIMIT)?;
        shown.extend(names.iter().flat_map(|name| b"/".iter().chain(name.name.as_bytes())));
        shown.extend(directory.metadata()?.mtime().to_le_bytes());
    }
    let filesystem_type = root.filesystem_type().as_bytes();
    Ok(medium.map(|medium| {
        Fingerprint::of(&[
            b"directory",
            filesystem_type,
            &medium,
            within.as_os_str().as_bytes(),
            &shown,
        ])
    }))
}

fn pressed_medium(root: &Root, disc: &dyn Disc) -> Option<Vec<u8>> {
    Some(match root.is_disc_format() {
        true => disc::fingerprint(disc, disc.session_start())?.0.to_vec(),
        false => {
            [&Bare(disc).read_at(0, SUPERBLOCK_BYTES).ok()?[..], &disc.stamp().unwrap_or_default()]
                .concat()
        }
    })
}

/// This only sorts media for the shelf. What keeps their data apart is each file's version, and the
/// samples.
fn writable_medium(root: &Root) -> Vec<u8> {
    let directory = root.directory().ok();
    let serial = match root.filesystem_type() {
        "vfat" | "msdos" => directory
            .and_then(|directory| fat_serial(&directory))
            .map(|serial| serial.to_le_bytes().to_vec()),
        "exfat" => root.device.as_ref().and_then(|device| {
            let mut serial = vec![0; 4];
            File::open(device.path()).ok()?.read_exact_at(&mut serial, EXFAT_SERIAL_OFFSET).ok()?;
            Some(serial)
        }),
        "ext2" | "ext3" | "ext4" | "btrfs" | "zfs" => {
            let id = directory
                .and_then(|directory| fstatvfs(&*directory).ok())
                .map(|usage| usage.filesystem_id());
            id.filter(|id| *id != 0).map(|id| id.to_le_bytes().to_vec())
        }
        _ => None,
    };
    let uuid = || root.device.as_ref()?.alias("uuid").map(String::into_bytes);
    let address = || {
        let mount = root.mount.as_ref()?;
        let source = mount.source.as_bytes();
        let names_a_server = source.contains(&b':') || source.starts_with(b"//");
        Some(if names_a_server { source } else { mount.path.as_os_str().as_bytes() }.to_vec())
    };
    serial.or_else(uuid).or_else(address).unwrap_or_default()
}

/// How well the source agrees with what is cached of `candidate`.
fn compare(
    candidate: &Identity,
    root: &Arc<Root>,
    cache: &Arc<Cache>,
    is_fixed: bool,
) -> Option<Agreement> {
    let source =
        SourceFiles::new(Arc::clone(root), Arc::new(candidate.clone()), Box::new(|_, _| false));
    let samples = choose_samples(candidate, cache, root.is_fixed());
    let test = |sample: &Sample| {
        if root.is_fixed() {
            source.drop_pages(&sample.path);
        }
        match source.read(&sample.path, sample.key, sample.span()) {
            // Where nothing can change, a file that has is another medium's.
            Err(error)
                if is_fixed
                    && matches!(error.raw_os_error(), Some(libc::ESTALE | libc::ENOENT)) =>
            {
                Verdict::Different
            }
            present => sample.verdict(present.ok()),
        }
    };
    // Each costs a share three round trips, which can all be under way together.
    let tested_together: Vec<_> = thread::scope(|scope| {
        let start = |sample| thread::Builder::new().spawn_scoped(scope, move || test(sample)).ok();
        let started: Vec<_> = samples.iter().filter(|_| root.is_remote()).map(start).collect();
        started.into_iter().map(|thread| thread?.join().ok()).collect()
    });
    samples::compare(cache, candidate, &samples, |sample| {
        let mut tested = samples.iter().zip(&tested_together);
        let verdict = tested.find(|(other, _)| *other == sample).and_then(|(_, verdict)| *verdict);
        verdict.unwrap_or_else(|| test(sample))
    })
}
