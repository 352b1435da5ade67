//! A disc that remembers what was read to recognise it, and how its audio lines up with the cache.
//!
//! The fingerprint, the preview, each candidate's samples and the opening of the filesystem all
//! want the same few sectors, and each return to them would be a seek.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use nix::errno::Errno;
use parking_lot::Mutex;

use super::alignment::{Shift, read_shifted};
use crate::medium::{Disc, Reader, Rewritten};
use crate::units::toc::Toc;
use crate::units::{Piece, Sector, Span};

/// Far more than descriptors and a usual root take. It is held for the disc's whole stay.
const LIMIT_BYTES: u64 = 1 << 20;

pub struct Memo {
    disc: Arc<dyn Disc>,
    state: Mutex<State>,
}

struct State {
    /// By their first sector. They never overlap.
    pieces: BTreeMap<Sector, Piece>,
    room_bytes: u64,
    has_failed: bool,
    shift: Shift,
}

impl Memo {
    pub fn new(disc: Arc<dyn Disc>) -> Arc<Self> {
        let (pieces, shift) = (BTreeMap::new(), Shift::default());
        let state = State { pieces, room_bytes: LIMIT_BYTES, has_failed: false, shift };
        Arc::new(Self { disc, state: Mutex::new(state) })
    }

    /// The disc without its memo.
    pub fn bare(&self) -> Arc<dyn Disc> {
        Arc::clone(&self.disc)
    }

    /// Sets how audio is read from now on.
    pub fn align(&self, shift: Shift) {
        self.state.lock().shift = shift;
    }

    /// What it holds is still served, but nothing is added.
    pub fn stop_recording(&self) {
        self.state.lock().room_bytes = 0;
    }

    /// All that it holds, in the disc's order.
    pub fn pieces(&self) -> Vec<Piece> {
        self.state.lock().within(Span::ALL)
    }

    /// The parts of `span` that the drive would be asked for.
    pub(super) fn missing(&self, span: Span) -> Vec<Span> {
        span.without(self.state.lock().within(span).iter().map(Piece::span))
    }

    /// Whether any read has failed.
    pub(super) fn has_failed(&self) -> bool {
        self.state.lock().has_failed
    }
}

impl State {
    fn within(&self, span: Span) -> Vec<Piece> {
        let earlier = self.pieces.range(..span.end).rev().map(|(_, piece)| piece);
        let near = earlier.take_while(|piece| piece.span().end > span.start);
        let mut pieces: Vec<Piece> = near.map(|piece| piece.within(span)).collect();
        pieces.reverse();
        pieces
    }

    fn record(&mut self, piece: &Piece) {
        if let Some(room_bytes) = self.room_bytes.checked_sub(piece.span().bytes())
            && self.within(piece.span()).is_empty()
        {
            self.room_bytes = room_bytes;
            self.pieces.insert(piece.start, piece.clone());
        }
    }
}

impl Reader for Memo {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let mut pieces = self.state.lock().within(span);
        let gaps = span.without(pieces.iter().map(Piece::span));
        if gaps.is_empty() && !self.disc.is_present() {
            return Err(Errno::ENOMEDIUM.into());
        }
        for gap in gaps {
            let data = self.disc.read(gap).inspect_err(|_| self.state.lock().has_failed = true)?;
            let piece = Piece { start: gap.start, data };
            self.state.lock().record(&piece);
            pieces.push(piece);
        }
        pieces.sort_unstable_by_key(|piece| piece.start);
        Ok(match &pieces[..] {
            [only] => only.data.clone(),
            _ => pieces.iter().map(|piece| &piece.data[..]).collect::<Vec<_>>().concat().into(),
        })
    }

    fn safe_ahead(&self, span: Span) -> Span {
        self.disc.safe_ahead(span)
    }
}

impl Disc for Memo {
    fn size_bytes(&self) -> u64 {
        self.disc.size_bytes()
    }

    fn session_start(&self) -> Option<u64> {
        self.disc.session_start()
    }

    fn stamp(&self) -> Option<Vec<u8>> {
        self.disc.stamp()
    }

    fn toc(&self) -> Option<Arc<Toc>> {
        self.disc.toc()
    }

    fn read_frames(&self, span: Span) -> io::Result<Bytes> {
        let toc = self.disc.toc().ok_or(Errno::EIO)?;
        if !toc.track_with(span.start).ok_or(Errno::EIO)?.is_audio() {
            return self.disc.read_frames(span);
        }
        let shift = self.state.lock().shift;
        read_shifted(&*self.disc, span, shift)
    }

    fn read_offset(&self) -> Option<i32> {
        self.disc.read_offset()
    }

    /// Two mounts that read one drive's audio at different offsets are as good as two drives.
    fn place(&self) -> Option<Vec<u8>> {
        let mut place = self.disc.place()?;
        let offset = self.state.lock().shift.samples() + i64::from(self.read_offset().unwrap_or(0));
        if offset != 0 && self.toc().is_some_and(|toc| toc.has_audio()) {
            place.extend(offset.to_le_bytes());
        }
        Some(place)
    }

    fn is_present(&self) -> bool {
        self.disc.is_present()
    }

    fn defect(&self) -> Option<&'static str> {
        self.disc.defect()
    }

    fn is_optical(&self) -> bool {
        self.disc.is_optical()
    }

    fn is_rewritable(&self) -> bool {
        self.disc.is_rewritable()
    }

    fn rewritten(&self) -> Rewritten {
        self.disc.rewritten()
    }

    fn is_locked(&self) -> bool {
        self.disc.is_locked()
    }

    fn may_be_cut_off(&self) -> bool {
        self.disc.may_be_cut_off()
    }

    fn has_early_audio(&self) -> bool {
        self.disc.has_early_audio()
    }

    fn ends_with_audio(&self) -> bool {
        self.disc.ends_with_audio()
    }
}
