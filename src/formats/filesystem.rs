//! What an opened disc offers, whichever format it has.

use super::{Entry, Error, Image};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Summary {
    pub label: String,
    /// `iso9660` or `udf`.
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
