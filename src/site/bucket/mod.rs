//! The stores that can hold a site: an S3 bucket, or a plain directory.

mod address;
mod command_line;
mod directory;
mod interface;
mod name;
mod open;
mod s3;

pub use address::{Address, Credentials, S3Address};
pub use interface::{Bucket, Fault, Listed, Put};
