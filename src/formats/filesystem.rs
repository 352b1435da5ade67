//! What an opened disc offers, whichever format it has.

use super::{Entry, Error, Image};
use crate::units::SECTOR_BYTES;
use crate::units::fields::Fields;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub label: String,
    /// `iso9660`, `udf` or `audio`.
    pub format: String,
    /// The volume serial number, as Wine computes it from a drive.
    pub serial: u32,
    /// Whether the names are Rock Ridge's, in which letter case matters.
    pub unix_names: bool,
    /// What the volume spans of the image.
    pub size_bytes: u64,
}

pub trait Filesystem: Send + Sync {
    fn summary(&self) -> &Summary;

    fn root(&self) -> Entry;

    /// The entries in the disc's order, without `.` and `..`, under safe and distinct names.
    fn list(&self, image: &dyn Image, directory: &Entry) -> Result<Vec<Entry>, Error>;
}

/// The sums of each fourth byte of a descriptor, from which Windows makes a volume's serial number.
pub(super) fn column_sums(descriptor: &[u8]) -> [u8; 4] {
    let rows = descriptor.part(0, SECTOR_BYTES as usize).as_chunks::<4>().0;
    [0, 1, 2, 3].map(|column| rows.iter().fold(0, |sum: u8, row| sum.wrapping_add(row[column])))
}
