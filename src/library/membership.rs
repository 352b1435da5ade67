//! What a mount needs of its site. `site` implements it, in builds that have that feature.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::directory::Root;
use super::{Error, Item, Medium, Progress, TokenReport, Tokens, Tree, Warmed};
use crate::cache::{Cache, Tier, Wait};
use crate::medium::Disc;
use crate::store::DiscInfo;
use crate::units::DiscId;

#[derive(Clone, Debug, Default)]
pub struct SiteOptions {
    pub ticket: PathBuf,
    pub share: Option<String>,
    pub publishes: bool,
}

/// It ends the work by returning false.
pub type Reporter<'a> = &'a mut dyn FnMut(Progress) -> bool;

pub trait Membership: Tier {
    /// Finds out what a medium that has just been recognised is to the site. That may cost some seeks,
    /// but no wait for the site.
    fn meet(&self, medium: &Medium, evidence: Evidence);

    /// Whether the source is a named share on a site that has tokens.
    fn has_tokens(&self) -> bool;

    /// Whether the site has them, but the source has no name.
    fn bypasses_tokens(&self) -> bool;

    /// Those of the share, which the cache knows as `disc`. The error is for the user.
    fn tokens(self: Arc<Self>, disc: DiscId) -> Result<Arc<dyn Tokens>, String>;

    /// Starts the background work.
    fn serve(self: Arc<Self>, host: Box<dyn Host>);

    /// Listings or pins have changed.
    fn wake(&self);

    /// A file at or beneath `path` may have come to the version that another file had there.
    fn outdate(&self, disc: DiscId, path: &Path);

    /// The mount has removed the entry at `path`.
    fn note_removal(&self, disc: DiscId, path: &Path);

    /// Warms `paths`, and returns once the site has them. `warm` reads them into the cache.
    fn publish(
        &self,
        medium: &Medium,
        request: (&[PathBuf], bool),
        warm: &dyn Fn(Reporter) -> Result<Warmed, Error>,
        progress: Reporter,
    ) -> Result<Warmed, Error>;

    /// Why the site will never have `medium`, if that is so.
    fn unshared_because(&self, medium: &Medium) -> Option<String>;

    fn report(&self, medium: Option<&Medium>) -> SiteReport;

    /// Publishes what is left, if that is quickly done, and ends the background work.
    fn close(self: Arc<Self>);

    fn shelf(self: Arc<Self>, cache: Arc<Cache>) -> Arc<dyn Collection>;
}

/// The source as it is, past the cache.
#[derive(Clone)]
pub enum Evidence {
    Disc {
        disc: Arc<dyn Disc>,
        /// The drive or the image.
        path: PathBuf,
        session_start: Option<u64>,
        ignores_codes: bool,
    },
    Directory(Arc<Root>),
}

/// The mount, as the site's background work sees it.
pub trait Host: Send + Sync {
    fn medium(&self) -> Option<Arc<Medium>>;

    /// Data has been taken out of the cache as wrong, and the kernel must forget it too.
    fn disown(&self, medium: &Medium);
}

/// The media that a shelf shows.
pub trait Collection: Send + Sync {
    fn discs(&self, wait: Wait) -> std::io::Result<Vec<DiscInfo>>;

    /// With their roots. A disc that was pinned under several sets of options has several.
    fn trees(&self, disc: DiscInfo) -> Vec<(Arc<dyn Tree>, Item)>;

    /// Whether anything that was listed before may be different now.
    fn refresh(&self) -> bool;
}

/// The names here are those of `status --json`, and so must never change.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct SiteReport {
    pub store: String,
    /// The medium's id on the site, once that is known.
    pub id: Option<String>,
    pub is_reachable: bool,
    /// The ticket and the options allow it.
    pub publishes: bool,
    /// Something is yet to be published.
    pub is_publishing: bool,
    /// Why the site is not used in full.
    pub problem: Option<String>,
    pub hits: u64,
    pub hit_bytes: u64,
    pub downloads: u64,
    pub download_bytes: u64,
    pub uploads: u64,
    pub upload_bytes: u64,
    pub queued_bytes: u64,
    /// What found the queue full. It is published later, if the cache file has it.
    pub dropped_bytes: u64,
    pub spot_checks: u64,
    pub errors: u64,
    pub damaged: u64,
    /// For a share that is kept coherent.
    pub tokens: Option<TokenReport>,
}

/// Reads the ticket, and asks the site nothing yet. The error is for the user.
#[cfg(not(feature = "site"))]
pub fn join_site(_options: &SiteOptions) -> Result<Arc<dyn Membership>, String> {
    Err(NO_SITES.to_owned())
}

#[cfg(not(feature = "site"))]
pub const NO_SITES: &str =
    "this opticache was built without sites; build it with its default features";

impl Evidence {
    pub fn root(&self) -> Option<&Arc<Root>> {
        match self {
            Self::Directory(root) => Some(root),
            Self::Disc { .. } => None,
        }
    }
}
