//! The store that a site's machines share, and the tickets to it. The only place with a network
//! client. It knows nothing of drives or mounts.

pub mod bucket;
mod error;
mod fragment;
mod handle;
mod holding;
mod keys;
pub mod layout;
mod record;
mod sealing;
mod ticket;

pub use error::Error;
pub use fragment::{FRAGMENT_LIMIT_BYTES, FRAGMENT_SECTORS, Fragment};
pub use handle::{FORMAT_VERSION, Header, PATIENCE, Site};
pub use holding::Holding;
pub use keys::{Digest, Hasher, MediumKey, ObjectId, SiteId, SiteKey};
pub use record::{Record, Withdrawal};
pub use ticket::{Grant, GrantedMedium, Ticket};
