//! What the store keeps in memory. All of it is under one lock, and none of it does I/O.

pub mod account;
pub mod directory;
pub mod eviction;
pub mod feed;
pub mod groups;
pub mod idle_room;
pub mod ledger;
pub mod link;
pub mod mirror;
pub mod news;
pub mod packing;
pub mod queue;
pub mod ring;
pub mod state;
