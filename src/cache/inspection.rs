//! Reading for samples, comparisons and a site's upkeep, which counts as no use and stores nothing.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::gathering::Gathered;
use super::stats::Level;
use super::{Cache, Object};
use crate::units::{NameKey, Piece, Span};

impl Cache {
    /// `span` if all of it is cached.
    pub fn peek(&self, key: NameKey, span: Span) -> Option<Bytes> {
        self.peek_with(key, span, |gap| self.store.read(key, gap))
    }

    pub(super) fn peek_with(
        &self,
        key: NameKey,
        span: Span,
        read_file: impl Fn(Span) -> Vec<Piece>,
    ) -> Option<Bytes> {
        let gathered = self.gather_cached(key, span, read_file);
        gathered.missing().is_empty().then(|| gathered.slices(span).join())
    }

    /// The parts of `span` that are cached.
    pub fn peek_pieces(&self, key: NameKey, span: Span) -> Vec<Piece> {
        self.gather_cached(key, span, |gap| self.store.read(key, gap)).into_pieces()
    }

    fn gather_cached(
        &self,
        key: NameKey,
        span: Span,
        read_file: impl Fn(Span) -> Vec<Piece>,
    ) -> Gathered {
        let mut gathered = self.gather_from_ram(key, span);
        for gap in gathered.missing() {
            gathered.add(&read_file(gap), Level::File);
        }
        gathered
    }

    /// Reads `span` from the medium itself, behind everyone else, up to the first read that fails.
    pub fn read_past_cache(
        self: &Arc<Self>,
        object: &Object,
        span: Span,
    ) -> (Vec<Piece>, io::Result<()>) {
        let object = Object { key: NameKey::volatile(), subject: None, ..object.clone() };
        let mut gathered = Gathered::new(span);
        let failure = self.gather_in_background(&object, false, &mut gathered);
        self.drop_from_ram(object.key);
        let outcome = failure.and_then(|it| it.map_or(Ok(()), |it| Err(it.errno.into())));
        (gathered.into_pieces(), outcome)
    }
}
