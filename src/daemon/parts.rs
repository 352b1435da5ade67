//! What a running mount is made of.

use std::sync::Arc;

use crate::cache::Cache;
use crate::volume::{SourceKind, Volume};

#[derive(Clone)]
pub struct Parts {
    pub cache: Arc<Cache>,
    pub volume: Arc<Volume>,
    /// `None` for the shelf.
    pub source_kind: Option<SourceKind>,
    pub stores_data: bool,
}
