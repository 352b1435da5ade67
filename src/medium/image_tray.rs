//! An image seen as a drive: rewriting any of its files of data or audio is a disc swap.
//!
//! On a share that has died its files are closed, so that the share can be unmounted. The disc stays
//! in the tray, unreadable, until they can be opened by name again.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use nix::errno::Errno;
use parking_lot::Mutex;

use super::image::{Damage, ImageFile, SectorError};
use super::{Absence, Disc, Reader, Tray};
use crate::sys::mounts::is_disconnection;
use crate::units::Span;
use crate::units::toc::Toc;

/// A patched image may have thousands of bad sectors, all for one reason.
const MOST_LOGGED_SECTORS: usize = 10;

/// An image that has been found usable.
pub struct InspectedImage {
    path: PathBuf,
    image: ImageFile,
}

pub struct ImageTray {
    path: PathBuf,
    /// Saves the first load from opening it again.
    inspected: Mutex<Option<ImageFile>>,
    checks_codes: bool,
    is_content_at_fault: AtomicBool,
    is_away: AtomicBool,
}

struct Loaded {
    /// `None` once its share has died.
    image: Mutex<Option<Arc<ImageFile>>>,
    size_bytes: u64,
    session_start: Option<u64>,
    may_be_cut_off: bool,
    has_early_audio: bool,
    ends_with_audio: bool,
    toc: Option<Arc<Toc>>,
    tray: Arc<ImageTray>,
    stamp: Vec<u8>,
    logged: Mutex<Vec<String>>,
}

impl InspectedImage {
    /// The error says why it cannot be used.
    pub fn open(path: &Path) -> Result<Self, String> {
        let image = ImageFile::open(path).map_err(|error| error.to_string())?;
        Ok(Self { path: path.to_owned(), image })
    }

    pub fn warnings(&self) -> Vec<String> {
        warnings(&self.path, &self.image).collect()
    }
}

fn warnings(path: &Path, image: &ImageFile) -> impl Iterator<Item = String> {
    image.warnings().iter().map(|warning| format!("{}: {warning}", path.display()))
}

impl ImageTray {
    pub fn new(InspectedImage { path, image }: InspectedImage, checks_codes: bool) -> Arc<Self> {
        let inspected = Mutex::new(Some(image));
        let (is_content_at_fault, is_away) = Default::default();
        Arc::new(Self { path, inspected, checks_codes, is_content_at_fault, is_away })
    }

    /// Whether the latest read that failed did so for what the image holds, though its file could
    /// be read.
    pub fn is_content_at_fault(&self) -> bool {
        self.is_content_at_fault.load(Ordering::Relaxed)
    }

    /// Why nothing can be read of the image but what is cached, if that is so.
    pub fn problem(&self) -> Option<String> {
        let problem = || format!("the share with {} is away; mount it again", self.path.display());
        self.is_away.load(Ordering::Relaxed).then(problem)
    }

    /// Whether the image can be opened again. The next load has it then.
    fn has_returned(&self) -> bool {
        let image = ImageFile::open(&self.path).ok();
        let has_returned = image.is_some();
        self.is_away.store(!has_returned, Ordering::Relaxed);
        *self.inspected.lock() = image;
        has_returned
    }

    fn open(&self) -> Result<ImageFile, String> {
        let inspected = self.inspected.lock().take();
        let image = match inspected.filter(|image| image.is_unchanged().unwrap_or(false)) {
            Some(image) => image,
            None => InspectedImage::open(&self.path)?.image,
        };
        Ok(if self.checks_codes { image } else { image.ignoring_codes() })
    }
}

impl Tray for ImageTray {
    fn load(self: Arc<Self>) -> Result<Arc<dyn Disc>, Absence> {
        let image = self.open().map_err(Absence::Unusable)?;
        let unreadable =
            |error| Absence::Unusable(format!("cannot read {}: {error}", self.path.display()));
        let stamp = image.stamp().map_err(unreadable)?;
        warnings(&self.path, &image).for_each(|warning| log::warn!("{warning}"));
        Ok(Arc::new(Loaded {
            size_bytes: image.size_bytes(),
            session_start: image.session_start(),
            may_be_cut_off: image.may_be_cut_off(),
            has_early_audio: image.has_early_audio(),
            ends_with_audio: image.ends_with_audio(),
            toc: image.toc(),
            image: Mutex::new(Some(Arc::new(image))),
            tray: self,
            stamp,
            logged: Mutex::default(),
        }))
    }
}

impl Loaded {
    /// The program that reads gets only `EIO`, so the log has to say why.
    fn note_failure(&self, error: &io::Error) {
        let inner = error.get_ref().filter(|it| it.is::<SectorError>() || it.is::<Damage>());
        self.tray.is_content_at_fault.store(inner.is_some(), Ordering::Relaxed);
        let damage = inner.filter(|it| !matches!(it.downcast_ref(), Some(SectorError::NotData(_))));
        let Some(damage) = damage.map(ToString::to_string) else { return };
        let mut logged = self.logged.lock();
        if logged.len() < MOST_LOGGED_SECTORS && !logged.contains(&damage) {
            log::warn!("{}: {damage}", self.tray.path.display());
            logged.push(damage);
        }
    }

    fn read_checked(
        &self,
        read: impl FnOnce(&ImageFile) -> io::Result<Bytes>,
        is_unchanged: impl FnOnce(&ImageFile) -> io::Result<bool>,
    ) -> io::Result<Bytes> {
        // A change has the read repeated once the image has been recognised again.
        let absence = || if self.tray.has_returned() { Errno::ENOMEDIUM } else { Errno::ENOTCONN };
        let image = self.image.lock().clone();
        let image = image.ok_or_else(absence)?;
        let result = read(&image);
        if !is_unchanged(&image)? {
            return Err(Errno::ENOMEDIUM.into());
        }
        result.inspect_err(|error| self.note_failure(error))
    }
}

impl Reader for Loaded {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        self.read_checked(|image| image.read(span), ImageFile::is_data_unchanged)
    }
}

impl Disc for Loaded {
    fn size_bytes(&self) -> u64 {
        self.size_bytes
    }

    fn session_start(&self) -> Option<u64> {
        self.session_start
    }

    fn stamp(&self) -> Option<Vec<u8>> {
        Some(self.stamp.clone())
    }

    /// An image that cannot be reached has not changed, and what is cached of it is still good.
    fn is_present(&self) -> bool {
        let Some(image) = self.image.lock().clone() else { return !self.tray.has_returned() };
        image.is_unchanged().unwrap_or_else(|error| {
            if is_disconnection(&error) {
                self.image.lock().take();
            }
            true
        })
    }

    fn defect(&self) -> Option<&'static str> {
        None
    }

    fn toc(&self) -> Option<Arc<Toc>> {
        self.toc.clone()
    }

    fn read_frames(&self, span: Span) -> io::Result<Bytes> {
        self.read_checked(|image| image.read_frames(span), |image| image.is_unchanged_within(span))
    }

    fn may_be_cut_off(&self) -> bool {
        self.may_be_cut_off
    }

    fn has_early_audio(&self) -> bool {
        self.has_early_audio
    }

    fn ends_with_audio(&self) -> bool {
        self.ends_with_audio
    }
}
