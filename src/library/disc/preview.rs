//! Reading a known disc's root from the drive, to be shown while the samples are taken.
//!
//! The fingerprint has read the descriptors and the start of one root directory. It does not cover
//! Joliet's root, Rock Ridge's continuation areas or UDF's file entries, so those are read here.

use std::cell::Cell;
use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::cd::{Cd, size_bytes};
use super::memo::Memo;
use super::recognise::Bare;
use super::tree::{DiscTree, folds_case, into_items};
use crate::cache::Cache;
use crate::formats::{self, Image};
use crate::library::identity::Identity;
use crate::library::recipe::{Recipe, View};
use crate::library::samples::SAMPLE_LIMIT;
use crate::library::{Preview, add_wine_files};
use crate::medium::Disc;
use crate::units::toc::Toc;
use crate::units::{Sector, Span, Timestamp};

/// A root that takes more than this, or more seeks than the samples, is sooner had from the cache.
const LIMIT_BYTES: u64 = 256 << 10;
/// A drive reads through a gap of this size faster than it seeks.
const NEAR_SECTORS: u64 = 32;

/// The bare disc, for as long as reading it stays cheap and nothing fails.
struct Rationed<'a> {
    disc: &'a Memo,
    head: Cell<Sector>,
    seeks: Cell<usize>,
    bytes: Cell<u64>,
}

impl Rationed<'_> {
    /// The cache may hold what the drive cannot read any more, and would then show another root.
    fn has_given_up(&self) -> bool {
        self.seeks.get() > SAMPLE_LIMIT || self.bytes.get() > LIMIT_BYTES || self.disc.has_failed()
    }
}

impl Image for Rationed<'_> {
    fn read_at(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        for gap in self.disc.missing(Span::covering(offset, length as u64)) {
            let is_near = Span::at(self.head.replace(gap.end), NEAR_SECTORS).contains(gap.start);
            self.seeks.update(|seeks| seeks + usize::from(!is_near));
            self.bytes.update(|bytes| bytes.saturating_add(gap.bytes()));
        }
        if self.has_given_up() {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        Bare(self.disc).read_at(offset, length)
    }

    fn size_bytes(&self) -> u64 {
        self.disc.size_bytes()
    }

    fn toc(&self) -> Option<Arc<Toc>> {
        self.disc.toc()
    }

    /// That was settled when the candidates were first met.
    fn may_be_cut_off(&self) -> bool {
        false
    }
}

/// The root of `disc`, which has the fingerprint of all `candidates`. `None` if it has to wait for
/// the samples.
pub fn preview(
    cache: &Cache,
    disc: &Memo,
    options: &formats::Options,
    candidates: &[Identity],
) -> Option<Preview> {
    let known = &candidates.first()?.info;
    let shows_alike = |candidate @ Identity { info, .. }: &Identity| {
        let is_parsed = || Recipe::decode(&info.recipe).is_some_and(|it| it.view == View::Parsed);
        info.size_bytes == size_bytes(disc)
            && (options.raw || is_parsed())
            && Cd::shows_as_read(cache, candidate, disc)
    };
    if !candidates.iter().all(shows_alike) {
        return None;
    }
    let mut preview = if options.raw {
        let root = DiscTree::raw_root(options, Timestamp::default());
        let items =
            into_items(formats::raw_files(known.size_bytes, disc.toc().as_deref(), options));
        Preview::new(known.fingerprint, &known.label, root, items)
    } else {
        let (head, seeks, bytes) = Default::default();
        let image = Rationed { disc, head, seeks, bytes };
        let filesystem = formats::open(&image, options).ok()?;
        let (root, summary) = (filesystem.root(), filesystem.summary());
        let entries = filesystem.list(&image, &root).ok().filter(|_| !image.has_given_up())?;
        let mut items = into_items(entries);
        add_wine_files(&mut items, &summary.label, summary.serial);
        let mut preview = Preview::new(known.fingerprint, &summary.label, root.into(), items);
        preview.folds_case = folds_case(options, Some(summary));
        preview
    };
    preview.naming = Some(options.naming());
    Some(preview)
}
