//! Reading for a site's upkeep, which counts as no use and stores nothing.

use std::io;
use std::sync::Arc;

use super::fetch::Route;
use super::read::Gathered;
use super::stats::Level;
use super::{Cache, Object, Wait};
use crate::medium::{Lane, Urgency};
use crate::units::{NameKey, Piece, Span};

impl Cache {
    /// The parts of `span` that are cached.
    pub fn peek_pieces(&self, key: NameKey, span: Span) -> Vec<Piece> {
        let parts = self.gather_cached(key, span, |gap| self.store.read(key, gap)).parts;
        parts.into_iter().map(|(piece, _)| piece).collect()
    }

    /// Reads `span` from the medium itself, behind everyone else, up to the first read that fails.
    pub fn read_past_cache(
        self: &Arc<Self>,
        object: &Object,
        span: Span,
    ) -> (Vec<Piece>, io::Result<()>) {
        let object = Object { key: NameKey::volatile(), subject: None, ..object.clone() };
        let (lane, urgency) = (Lane::Scattered, Urgency::Background);
        let route = Route { level: Level::Medium, lane, urgency, insists: false };
        let mut gathered = Gathered::new(span);
        let failure =
            self.gather_from_medium(&object, route, Wait::InBackground, &mut gathered, &|| {});
        self.drop_from_ram(object.key);
        let outcome = failure.and_then(|it| it.map_or(Ok(()), |it| Err(it.errno.into())));
        (gathered.parts.into_iter().map(|(piece, _)| piece).collect(), outcome)
    }
}
