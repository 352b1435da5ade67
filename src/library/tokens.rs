//! What a writable mount needs of its site's tokens. `site` implements it, in builds that have that feature.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::units::{Change, Duty, Need, Offer, Piece, Span};

/// Does a duty, and gives its offers.
pub type Performer = Arc<dyn Fn(Duty) -> Vec<Change> + Send + Sync>;

/// Gives what is cached of a span of an offered file, or `None` once that has been changed again.
pub type OfferedData = Box<dyn Fn(Span) -> Option<Vec<Piece>> + Send + Sync>;

pub trait Tokens: Send + Sync {
    /// Joins the share's other machines, and gives that a few seconds.
    fn start(&self, perform: Performer);

    /// `None` if the call would have to wait. With `is_for_duty`, the tokens that are being recalled
    /// still count.
    fn try_enter(&self, need: &Need, is_for_duty: bool) -> Option<Box<dyn Call + '_>>;

    fn queue(&self, need: Need) -> Box<dyn Call + '_>;

    /// Whether the mount has its read token.
    fn is_held(&self) -> bool;

    /// If it has only just lost that, and no server has failed it: until when it is worth waiting for.
    fn expected_back_by(&self) -> Option<Instant>;

    fn wait_until_held(&self, deadline: Instant);

    /// What the others have changed, in order. No call may trust the cache before all has been acted on.
    fn take_news(&self) -> Vec<Change>;

    /// Which of these files the site may have. It asks the source.
    fn may_offer(&self, paths: &[PathBuf]) -> Vec<bool>;

    /// Deletes from the site what our changes have outdated under the same version, if that is quickly
    /// done. A machine that mounts later is not told of them.
    fn delete_outdated(&self);

    /// Starts to put the data on the site, in place of any earlier offer of the file at `path`.
    fn offer(&self, path: PathBuf, offer: Offer, data: OfferedData);

    /// For about every second: logs what has become of the tokens, and clears old offers away.
    fn tend(&self);

    /// A change has failed for want of a token.
    fn note_failed_write(&self);

    fn report(&self) -> TokenReport;

    /// Gives the tokens back, if that is quickly done.
    fn close(&self);
}

/// A call on the mount, waiting for its tokens or running under them. It leaves when dropped.
pub trait Call {
    /// Waits at most so long for its admission. Then it says whether it runs under a token, as a reader
    /// does not while there is no token server.
    fn wait(&mut self, limit: Duration) -> Option<bool>;

    /// Whether the tokens that it was admitted under still hold.
    fn is_covered(&self) -> bool;

    /// False if its tokens may have lapsed before it made these `changes`.
    fn leave(&mut self, changes: Vec<Change>) -> bool;
}

/// The names here are those of `status --json`, and so must never change.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TokenReport {
    /// The mount holds its read token, and so is coherent with the others.
    pub is_held: bool,
    /// Of this share, this one included.
    pub mounts: u64,
    pub write_tokens: u64,
    pub grants: u64,
    pub recalls: u64,
    /// How many silent mounts this one has removed, and how often it has been removed itself.
    pub removals: u64,
    pub losses: u64,
    pub failed_writes: u64,
    /// The machines that keep a call waiting.
    pub waiting_for: Vec<String>,
    pub problem: Option<String>,
}
