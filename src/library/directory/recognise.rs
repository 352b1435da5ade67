//! Finding out which medium a source directory is on.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use nix::errno::Errno;

use super::comparison::compare;
use super::fingerprint::{fingerprint, read_only_signature, writable_signature};
use super::gaps::{Addressing, HeldGaps};
use super::presence::{IsSame, Presence, load_when_ready};
use super::preview::{may_have_root, preview};
use super::scan::describe;
use super::{Confirmations, Root};
use crate::cache::Cache;
use crate::formats;
use crate::library::disc::{Bare, Memo};
use crate::library::identity::Identity;
use crate::library::recipe::{Recipe, View};
use crate::library::samples::{self};
use crate::library::twins;
use crate::library::{Item, Preview};
use crate::medium::{Disc, Drive};
use crate::store::Turn;
use crate::units::Fingerprint;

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
    signature: Option<Vec<u8>>,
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
        let signature = disc.as_deref().and_then(|disc| read_only_signature(root, disc));
        let medium =
            if root.is_fixed() { signature.clone() } else { Some(writable_signature(root)) };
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
            signature,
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
        if let (Some(drive), Some(disc), Some(signature)) =
            (self.drive, disc.clone(), self.signature)
        {
            // A mount that has been made outlasts a reset, as it would a moment later.
            if !may_return && !disc.is_present() {
                return Err(Errno::ENOMEDIUM.into());
            }
            let filesystem = (root.filesystem_type(), root.usage()?.block_bytes.into());
            let held_gaps = Addressing::of(filesystem, &signature).map(HeldGaps::new);
            let is_same = same_as(signature, identity.clone(), root, cache);
            let claim = twins::claim(cache, &*disc, &identity);
            let presence = Arc::new(Presence::new(drive, (disc.bare(), claim), is_same, held_gaps));
            // First, or after a change every sample would be refused, and so prove nothing.
            *root.presence.write() = Some(Arc::clone(&presence));
            presence.during(&mut || Ok(()))?;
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
fn same_as(signature: Vec<u8>, identity: Identity, root: &Arc<Root>, cache: &Arc<Cache>) -> IsSame {
    let (root, cache) = (Arc::downgrade(root), Arc::clone(cache));
    Box::new(move |disc| {
        root.upgrade().is_some_and(|root| {
            read_only_signature(&root, disc).as_ref() == Some(&signature)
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
