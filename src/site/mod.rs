//! The store that a site's machines share, and the tickets to it. The only place with a network
//! client. It knows nothing of drives or mounts.

mod account;
pub mod bucket;
mod catalog;
mod checking;
mod creation;
mod error;
pub mod etcd;
mod fragment;
mod handle;
mod holding;
mod http;
mod keys;
pub mod layout;
mod ledger;
mod mark;
mod parallel;
mod record;
mod room;
mod sealing;
mod ticket;
mod ticket_file;
pub mod tokens;
mod trimming;

pub use account::Account;
pub use catalog::{Catalog, Entry};
pub use error::Error;
pub use fragment::{FRAGMENT_LIMIT_BYTES, FRAGMENT_SECTORS, Fragment};
pub use handle::{FORMAT_VERSION, Header, PATIENCE, Site};
pub use holding::Holding;
pub use keys::{Digest, Hasher, MediumKey, ObjectId, SiteId, SiteKey};
pub use ledger::{Ledger, Marks};
pub use mark::{Mark, Writer};
pub use record::{Record, Withdrawal};
pub use ticket::{Grant, GrantedMedium, Ticket, TokenGrant};
pub use ticket_file::{TicketError, TicketProblem};
