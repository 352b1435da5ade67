//! A bucket on an S3 server. `rusty-s3` signs each request's URL, and `ureq` sends it.
//!
//! Such a URL holds the key's id and a signature, and servers repeat both in their errors. So no
//! fault is ever made from a URL or from a server's own prose.

mod answer;
mod client;
mod contest;
mod operations;

pub use operations::S3;
