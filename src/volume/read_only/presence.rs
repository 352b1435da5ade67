//! Which known disc is in the drive, so that each disc's reads reach that disc alone.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use nix::errno::Errno;
use parking_lot::{Condvar, Mutex};

use crate::library::samples::SAMPLE_LIMIT;
use crate::medium::{Disc, Reader};
use crate::units::{DiscId, Piece, SECTOR_BYTES, Span};

/// Drives report changes that did not happen, so a read waits this long for the verdict.
const VERDICT_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Default)]
pub(super) enum Occupant {
    /// Something has changed, and is being looked into.
    Unidentified,
    #[default]
    Nobody,
    Known(DiscId, Arc<dyn Disc>),
    Closed,
}

#[derive(Default)]
pub(super) struct Presence {
    occupant: Mutex<Occupant>,
    changed: Condvar,
}

impl Presence {
    pub fn set(&self, new: Occupant) {
        let mut occupant = self.occupant.lock();
        if !matches!(*occupant, Occupant::Closed) {
            *occupant = new;
        }
        self.changed.notify_all();
    }

    /// Sleeps for `interval`, or until a read has met a change or it has been closed.
    pub fn watch(&self, interval: Duration) -> Occupant {
        let mut occupant = self.occupant.lock();
        self.changed.wait_while_for(
            &mut occupant,
            |occupant| !matches!(occupant, Occupant::Unidentified | Occupant::Closed),
            interval,
        );
        occupant.clone()
    }

    pub fn holds(&self, id: DiscId) -> bool {
        self.disc(id, Instant::now() + VERDICT_PATIENCE).is_some()
    }

    fn disc(&self, id: DiscId, deadline: Instant) -> Option<Arc<dyn Disc>> {
        let mut occupant = self.occupant.lock();
        self.changed.wait_while_until(
            &mut occupant,
            |occupant| matches!(occupant, Occupant::Unidentified),
            deadline,
        );
        match &*occupant {
            Occupant::Known(known, disc) if *known == id => Some(Arc::clone(disc)),
            _ => None,
        }
    }

    fn report_change(&self, stay: &Arc<dyn Disc>) {
        let mut occupant = self.occupant.lock();
        if matches!(&*occupant, Occupant::Known(_, disc) if Arc::ptr_eq(disc, stay)) {
            *occupant = Occupant::Unidentified;
            self.changed.notify_all();
        }
    }
}

/// Reads one disc whenever it is in the drive.
pub(super) struct DiscReader {
    id: DiscId,
    presence: Arc<Presence>,
    read_samples: Mutex<ReadSamples>,
}

/// Sectors spread over all that was read. The kernel may still hold pages that the cache has
/// dropped, and a candidate must not inherit those either.
#[derive(Default)]
struct ReadSamples {
    pieces: Vec<Piece>,
    reads: u64,
    thinnings: u32,
}

impl DiscReader {
    pub fn new(id: DiscId, presence: Arc<Presence>) -> Arc<Self> {
        Arc::new(Self { id, presence, read_samples: Mutex::default() })
    }

    pub fn read_samples(&self) -> Vec<Piece> {
        self.read_samples.lock().pieces.clone()
    }
}

impl Reader for DiscReader {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let deadline = Instant::now() + VERDICT_PATIENCE;
        while let Some(disc) =
            self.presence.disc(self.id, deadline).filter(|_| Instant::now() < deadline)
        {
            match disc.read(span) {
                Err(error) if error.raw_os_error() == Some(libc::ENOMEDIUM) => {
                    self.presence.report_change(&disc)
                }
                result => return result.inspect(|data| self.read_samples.lock().note(span, data)),
            }
        }
        Err(Errno::ENOMEDIUM.into())
    }
}

impl ReadSamples {
    fn note(&mut self, span: Span, data: &[u8]) {
        if self.reads.is_multiple_of(1 << self.thinnings) {
            if self.pieces.len() >= SAMPLE_LIMIT {
                self.pieces = self.pieces.iter().step_by(2).cloned().collect();
                self.thinnings += 1;
            }
            self.pieces.push(Piece {
                start: span.start,
                data: Bytes::copy_from_slice(&data[..SECTOR_BYTES as usize]),
            });
        }
        self.reads += 1;
    }
}
