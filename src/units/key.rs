//! The names under which media and their data are found.

use std::fmt;
use std::hash::{BuildHasher, RandomState};

use md5::{Digest, Md5};
use serde::{Deserialize, Serialize};

/// Each part is preceded by its length, so that no two lists of parts hash the same bytes.
fn digest(parts: &[&[u8]]) -> [u8; 16] {
    let mut hasher = Md5::new();
    for part in parts {
        hasher.update((part.len() as u64).to_le_bytes());
        hasher.update(part);
    }
    hasher.finalize().into()
}

/// `RandomState` is seeded by the kernel and differs on every call.
pub fn random_number() -> u64 {
    RandomState::new().hash_one(0)
}

pub fn random_bytes() -> [u8; 16] {
    (u128::from(random_number()) << 64 | u128::from(random_number())).to_le_bytes()
}

/// A digest of what a medium says about itself. Media that differ may share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Fingerprint(pub [u8; 16]);

impl Fingerprint {
    pub fn of(parts: &[&[u8]]) -> Self {
        Self(digest(parts))
    }

    /// Half of it, where that is enough.
    pub fn short(self) -> u64 {
        u128::from_le_bytes(self.0) as u64
    }
}

/// One medium. Drawn at random when the medium is first met, so that it is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DiscId(pub [u8; 16]);

impl DiscId {
    pub fn random() -> Self {
        Self(random_bytes())
    }
}

impl fmt::Display for DiscId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:032x}", u128::from_be_bytes(self.0))
    }
}

/// One object on one medium: a disc's sectors, a version of a file, a stored listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NameKey(pub [u8; 16]);

impl NameKey {
    const VOLATILE_BIT: u8 = 1;

    pub fn of(disc: DiscId, parts: &[&[u8]]) -> Self {
        let mut bytes = digest(&[&[&disc.0[..]], parts].concat());
        bytes[15] &= !Self::VOLATILE_BIT;
        Self(bytes)
    }

    /// A key for data that must not outlive this process. It is never written to a record.
    pub fn volatile() -> Self {
        Self(random_bytes()).to_volatile()
    }

    /// The same name, for data that must not outlive this process.
    pub fn to_volatile(mut self) -> Self {
        self.0[15] |= Self::VOLATILE_BIT;
        self
    }

    pub fn is_volatile(self) -> bool {
        self.0[15] & Self::VOLATILE_BIT != 0
    }
}
