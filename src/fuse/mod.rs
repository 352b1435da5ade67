//! Kernel requests to volume calls, and errors to errno. The only place that names `fuser`.

mod adapter;
mod attributes;
mod busy_poll;
mod convert;
mod data_reply;
mod dispatch;
mod files;
mod folders;
mod handles;
mod handshake;
mod locks;
mod notices;
mod requests;
mod session;
mod waiters;
mod watchdog;

pub use session::{Session, raise_read_ahead};
