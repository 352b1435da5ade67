//! From an address to the store that it names.

use super::directory::Directory;
use super::s3::S3;
use super::{Address, Bucket, Fault};

impl Address {
    /// It opens no file or socket and starts no thread, so the process may still fork.
    pub fn open(&self) -> Result<Box<dyn Bucket>, Fault> {
        Ok(match self {
            Self::Directory { path } => Box::new(Directory::new(path)?),
            Self::S3(address) => Box::new(S3::new(address).map_err(Fault::Unreachable)?),
        })
    }
}
