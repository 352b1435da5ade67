//! What a leader and its followers tell each other. None of it is kept, so it may change with any
//! release, as long as [`PROTOCOL`] does too.

use std::io;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::change::Change;
use super::format::group::GroupNumber;
use super::{DiscInfo, IdleRoom, Run, StoreStats};
use crate::units::{DiscId, NameKey};

/// The leader's first message.
pub const PROTOCOL: u32 = 1;

/// A follower's messages. Both sides count them from one: a request's *serial*.
#[derive(Clone, Serialize, Deserialize)]
pub enum Request {
    /// Always the first.
    Resume(Backlog),
    Change(Change),
    /// The follower keeps the run until its receipt comes back.
    Put {
        run: Run,
        checksum: u32,
        receipt: u64,
    },
    Ask(Question),
}

/// What a follower's earlier leader may have left undone.
#[derive(Clone, Serialize, Deserialize)]
pub struct Backlog {
    pub changes: Vec<Change>,
    pub forgotten: Vec<DiscId>,
}

/// Each but the first is what the call of that name on [`super::Store`] does.
#[derive(Clone, Serialize, Deserialize)]
pub enum Question {
    /// For its answer, which comes with all that has changed before.
    Nothing,
    Flush,
    MakeWithdrawnDurable(NameKey, Duration),
    Forget(DiscId),
    OfferIdleRoom(DiscId, Range<i64>),
    HasIdleRoom(DiscId),
    UnusedBytes,
}

impl Question {
    /// Whether programs wait for the answer, one call after another, and can do without it.
    pub fn holds_up_callers(&self) -> bool {
        matches!(self, Self::Nothing | Self::MakeWithdrawnDurable(..) | Self::UnusedBytes)
    }
}

#[derive(Serialize, Deserialize)]
pub enum Answer {
    Yes,
    No,
    Failed(String),
    IdleRoom(IdleRoom),
    Bytes(u64),
}

impl Answer {
    pub fn into_result(self) -> io::Result<()> {
        match self {
            Self::Failed(reason) => Err(io::Error::other(reason)),
            _ => Ok(()),
        }
    }
}

impl From<bool> for Answer {
    fn from(is_so: bool) -> Self {
        if is_so { Self::Yes } else { Self::No }
    }
}

impl From<io::Result<()>> for Answer {
    fn from(result: io::Result<()>) -> Self {
        result.map_or_else(|error| Self::Failed(error.to_string()), |()| Self::Yes)
    }
}

/// A leader's messages. Groups take effect with the next update: only then are they all of one moment.
#[derive(Serialize, Deserialize)]
pub struct News {
    /// Each by its cache file and number, and encoded as for its record.
    pub groups: Vec<(usize, GroupNumber, Bytes)>,
    pub update: Option<Update>,
}

#[derive(Serialize, Deserialize)]
pub struct Update {
    /// The serial of the last request that has been taken in.
    pub applied: u64,
    /// No crash can undo the changes up to this one.
    pub durable: u64,
    /// Those of the runs that have been written or given up.
    pub receipts: Vec<u64>,
    pub answers: Vec<(u64, Answer)>,
    /// If it has changed.
    pub directory: Option<Directory>,
    /// For each cache file, the groups that may not have been synced.
    pub recent: Vec<Vec<GroupNumber>>,
    /// Since the last update.
    pub counts: StoreStats,
    pub has_lost_pins: bool,
    /// The leader is leaving, and takes in no more.
    pub is_last: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Directory {
    pub discs: Vec<DiscInfo>,
    pub forgotten: Vec<DiscId>,
}
