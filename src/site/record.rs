//! What the site says about a medium as a whole. These layouts are part of its format.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Digest;
use crate::store::DiscInfo;
use crate::units::{DiscId, Fingerprint};

/// A length says little about a label or a name that is padded to a multiple of this.
const PADDING_BYTES: usize = 512;

/// A medium's entry in the catalog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// Goes into a ticket for this medium alone, whose holder cannot work out its id.
    pub digest: Digest,
    /// Untrusted text, as are the next two.
    pub label: String,
    pub format: String,
    pub publisher: String,
    /// A share's files change, and its size is not known.
    pub is_share: bool,
    pub size_bytes: u64,
    /// How much there is to publish, or 0 if that is unknown.
    pub content_bytes: u64,
    /// How to show it, as in a disc's record in the cache file.
    pub recipe: Vec<u8>,
    /// A CD's table of contents as the cache file has it, or empty.
    pub tracks: Vec<u8>,
}

impl Record {
    /// As a record of the cache file, for a medium that was never seen here.
    pub fn info(&self, id: DiscId) -> DiscInfo {
        let Self { label, format, size_bytes, content_bytes, recipe, .. } = self.clone();
        let fingerprint = Fingerprint(id.0);
        DiscInfo { id, fingerprint, label, format, size_bytes, content_bytes, recipe, last_seen: 0 }
    }
}

/// Says that the site had other bytes than the medium itself. It is never deleted, since any machine
/// may still hold copies of those.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Withdrawal {
    /// Differs for each withdrawal of a medium.
    pub id: [u8; 16],
    /// The machine that noticed, and the one that had published the bytes. Untrusted text.
    pub reporter: String,
    pub publisher: String,
    /// The medium has been forgotten since, and may be published afresh.
    pub is_lifted: bool,
}

pub(super) fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = postcard::to_stdvec(value).unwrap_or_default();
    bytes.resize(bytes.len().next_multiple_of(PADDING_BYTES), 0);
    bytes
}

/// Ignores what follows the value: padding, or the fields of a later release.
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    postcard::from_bytes(bytes).ok()
}
