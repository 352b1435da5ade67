//! What a site needs of its store: named objects that are written whole.

use std::io::{self, Read};
use std::time::{Duration, SystemTime};

/// Names consist of ASCII letters, digits, `.` and `-`, with `/` between folders. No part of one
/// starts with `.`. Whatever else lies in the store is not listed.
///
/// No request takes longer than its `patience`, repeats included, whatever the store does. A call
/// that needs several requests gives each that long.
pub trait Bucket: Send + Sync {
    /// `None` if there is no such object. One that is longer than `limit_bytes` comes back cut.
    fn get(
        &self,
        name: &str,
        limit_bytes: u64,
        patience: Duration,
    ) -> Result<Option<Vec<u8>>, Fault>;

    /// A reader gets all of it or none. False if `mode` has left an existing object alone.
    fn put(&self, name: &str, data: &[u8], mode: Put, patience: Duration) -> Result<bool, Fault>;

    /// Those that are not there are no fault.
    fn delete(&self, names: &[String], patience: Duration) -> Result<(), Fault>;

    /// All objects whose names start with `prefix`, at any depth and in any order, a page at a time.
    /// It ends early when `visit` returns false.
    fn list(
        &self,
        prefix: &str,
        patience: Duration,
        visit: &mut dyn FnMut(Vec<Listed>) -> bool,
    ) -> Result<(), Fault>;

    /// The last parts of the names of the folders in `folder`, which ends in `/`. Some may be empty.
    fn folders(&self, folder: &str, patience: Duration) -> Result<Vec<String>, Fault>;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Put {
    /// A store without conditional writes takes this for `Replace`.
    Create,
    Replace,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listed {
    /// Whole, as `get` takes it.
    pub name: String,
    pub size_bytes: u64,
    /// By the store's clock.
    pub modified: SystemTime,
}

/// Each text is fit for a log: short, and without credentials or signatures.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("the site's store does not answer in time")]
    Late,
    #[error("the site's store cannot be reached: {0}")]
    Unreachable(String),
    #[error("the site's store refuses the request: {0}")]
    Refused(String),
    #[error("the site's store has no room: {0}")]
    Full(String),
    /// An error of its own, or an answer that makes no sense.
    #[error("the site's store fails: {0}")]
    Failed(String),
}

/// Up to `limit_bytes` of an object that is said to have `stated_bytes`.
pub(super) fn read_object(
    source: impl Read,
    stated_bytes: u64,
    limit_bytes: u64,
) -> io::Result<Vec<u8>> {
    /// A stated length is believed this far before the bytes have come.
    const RESERVE_LIMIT_BYTES: u64 = 16 << 20;
    let mut data =
        Vec::with_capacity(stated_bytes.min(limit_bytes).min(RESERVE_LIMIT_BYTES) as usize);
    source.take(limit_bytes).read_to_end(&mut data)?;
    Ok(data)
}
