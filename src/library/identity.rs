//! One medium, and its record in the disc directory.

use std::time::{SystemTime, UNIX_EPOCH};

use super::DiscSummary;
use super::recipe::{Recipe, View};
use crate::cache::Cache;
use crate::store::DiscInfo;
use crate::units::{DiscId, Fingerprint, NameKey};

#[derive(Clone, Debug)]
pub struct Identity {
    pub info: DiscInfo,
    /// Otherwise it is cached for this mount only.
    pub is_lasting: bool,
}

impl Identity {
    /// A medium met for the first time; without a fingerprint it will not be known again.
    pub fn new(fingerprint: Option<Fingerprint>) -> Self {
        let info = DiscInfo {
            id: DiscId::random(),
            fingerprint: fingerprint.unwrap_or(Fingerprint([0; 16])),
            label: String::new(),
            format: String::new(),
            size_bytes: 0,
            content_bytes: 0,
            recipe: Vec::new(),
            last_seen: 0,
        };
        Self { info, is_lasting: fingerprint.is_some() }
    }

    pub fn known(info: DiscInfo) -> Self {
        Self { info, is_lasting: true }
    }

    pub fn key(&self, parts: &[&[u8]]) -> NameKey {
        let key = NameKey::of(self.info.id, parts);
        if self.is_lasting { key } else { key.to_volatile() }
    }

    /// Records the medium as seen now.
    pub fn register(&self, cache: &Cache) {
        if self.is_lasting {
            cache.register(DiscInfo { last_seen: unix_seconds(), ..self.info.clone() });
        }
    }

    /// Records how much the medium's files hold, unless it has been forgotten meanwhile.
    pub fn record_content(&self, cache: &Cache, content_bytes: u64) {
        if let Some(report) =
            cache.disc(self.info.id).filter(|report| report.info.content_bytes != content_bytes)
        {
            // A directory has no size but that of its files. A disc's files may share sectors.
            let is_directory = Recipe::decode(&report.info.recipe)
                .is_some_and(|recipe| recipe.view == View::Directory);
            let size_bytes =
                report.info.size_bytes.max(if is_directory { content_bytes } else { 0 });
            cache.register(DiscInfo { content_bytes, size_bytes, ..report.info });
        }
    }

    pub fn summary(&self, cache: &Cache) -> DiscSummary {
        let report = cache.disc(self.info.id);
        DiscSummary {
            id: self.info.id,
            label: self.info.label.clone(),
            format: self.info.format.clone(),
            size_bytes: report
                .as_ref()
                .map_or(self.info.size_bytes, |report| report.info.size_bytes),
            cached_bytes: report.as_ref().map_or(0, |report| report.cached_bytes),
            pinned_bytes: report.as_ref().map_or(0, |report| report.pinned_bytes),
        }
    }
}

fn unix_seconds() -> i64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |time| time.as_secs() as i64)
}
