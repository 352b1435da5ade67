//! The stores that can hold a site: an S3 bucket, or a plain directory.

mod address;
mod interface;

pub use address::{Address, Credentials, S3Address};
pub use interface::{Bucket, Fault, Listed, Put};
