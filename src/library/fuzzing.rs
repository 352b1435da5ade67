//! The private records that the library keeps, for the fuzz targets. Each function reads one from
//! any bytes, and panics unless it is the same when it has been written and read again.

use bytes::Bytes;

pub use super::directory::fuzzing::{confirmations, listing, sshfs_command};
pub use super::pins::fuzzing::pin_record;
use super::samples;
#[cfg(feature = "site")]
pub use super::site::fuzzing::{site_listing, site_memory};

pub fn telltales(bytes: Bytes) {
    let found = samples::decode(bytes);
    assert_eq!(samples::decode(samples::encode(&found).into()), found);
}
