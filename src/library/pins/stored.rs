//! The pin record as it lies in the cache: a copy in each cache file.

use std::io;
use std::time::Instant;

use bytes::{Buf, Bytes};

use super::Rules;
use crate::cache::{Cache, QUEUE_PATIENCE, refusal};
use crate::units::{DiscId, NameKey, Span};

/// For a cache disk that is spinning up.
const READ_ATTEMPTS: usize = 3;

pub struct Record {
    /// Tells the latest among the copies. It follows the clock, since a cache file that was left out
    /// for a while may hold a copy from before the others were released.
    pub number: u64,
    pub is_adopting: bool,
    pub rules: Rules,
}

pub struct Found {
    pub latest: Option<Record>,
    /// Every cache file has that one.
    pub is_in_all: bool,
    /// A copy is there, but could not be read.
    pub is_late: bool,
}

/// Where the copies lie among their keys' sectors. Each revision lies elsewhere.
pub type Places = Vec<Vec<Span>>;

pub fn places(cache: &Cache, keys: &[NameKey]) -> Places {
    keys.iter().map(|key| cache.cached(*key, Span::ALL)).collect()
}

pub fn read(cache: &Cache, keys: &[NameKey]) -> Found {
    let mut is_late = false;
    let read = |key: &NameKey| {
        let answer = (0..READ_ATTEMPTS).find_map(|_| cache.try_read_revision(*key).ok());
        is_late |= answer.is_none();
        Record::decode(answer??)
    };
    let copies: Vec<Record> = keys.iter().filter_map(read).collect();
    let number = copies.iter().map(|copy| copy.number).max();
    let is_latest = |copy: &Record| Some(copy.number) == number;
    let is_in_all = copies.iter().filter(|copy| is_latest(copy)).count() == keys.len();
    Found { latest: copies.into_iter().find(is_latest), is_in_all, is_late }
}

impl Record {
    pub fn decode(mut bytes: Bytes) -> Option<Self> {
        let (number, is_adopting) = (bytes.try_get_u64_le().ok()?, bytes.try_get_u8().ok()? != 0);
        Some(Self { number, is_adopting, rules: Rules::decode(bytes)? })
    }

    /// Returns once every copy is on disk.
    pub fn write(&self, cache: &Cache, disc: DiscId, keys: &[NameKey]) -> io::Result<()> {
        let mut bytes = self.number.to_le_bytes().to_vec();
        bytes.push(self.is_adopting.into());
        self.rules.encode(&mut bytes);
        let deadline = Instant::now() + QUEUE_PATIENCE;
        let write = |key: &NameKey| cache.write_revision((disc, *key), &bytes, true, deadline);
        let revisions = keys.iter().map(write).collect::<io::Result<Vec<_>>>()?;
        if cache.commit_revisions(&revisions)? { Ok(()) } else { Err(refusal()) }
    }
}
