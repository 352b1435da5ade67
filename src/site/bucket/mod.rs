//! The stores that can hold a site: an S3 bucket, or a plain directory.

mod address;
mod command_line;
mod directory;
mod interface;
mod name;
mod s3;

pub use address::{Address, Credentials, S3Address};
pub use interface::{Bucket, Fault, Listed, Put};

use directory::Directory;
use s3::S3;

impl Address {
    /// It opens no file or socket and starts no thread, so the process may still fork.
    pub fn open(&self) -> Result<Box<dyn Bucket>, Fault> {
        Ok(match self {
            Self::Directory { path } => Box::new(Directory::new(path)?),
            Self::S3(address) => Box::new(S3::new(address).map_err(Fault::Unreachable)?),
        })
    }
}
