//! What the cache needs of a site, the tier between the cache file and the medium.

use std::sync::Arc;
use std::time::Duration;

use super::Subject;
use crate::units::{DiscId, Piece, Span};

/// Only `read` may wait.
pub trait Tier: Send + Sync {
    /// False while the site is down, does not know `disc`, or is slower than the medium. It is
    /// called under the cache's lock.
    fn is_worth_asking(&self, disc: DiscId, subject: &Subject) -> bool;

    /// What the site has of `span`. Any failure is a miss.
    fn read(&self, disc: DiscId, subject: &Subject, span: Span) -> Vec<Piece>;

    /// The medium has delivered `pieces`, and `took` so long for them.
    fn offer(&self, disc: DiscId, subject: &Arc<Subject>, pieces: &[Piece], took: Duration);
}
