//! Kernel requests to volume calls, and errors to errno. The only place that names `fuser`.

mod adapter;
mod convert;
mod data_reply;
mod dispatch;
mod files;
mod folders;
mod handles;
mod handshake;
mod requests;
mod session;
mod vigil;
mod waiters;

pub use session::{Session, raise_read_ahead};
