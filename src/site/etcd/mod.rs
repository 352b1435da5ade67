//! A small blocking client for etcd's v3 JSON gateway. It knows nothing of what the keys mean.

mod address;
mod cluster;
mod fault;
mod gateway;
mod interface;
mod login;
mod messages;
mod rotation;
mod trial;
mod watch;

pub use address::{Address, Login};
pub use cluster::Cluster;
pub use fault::Fault;
pub use interface::{Event, MemberStatus, Operation, Outcome, Pair, Transaction};
pub(super) use trial::try_out;
pub use watch::Watch;
