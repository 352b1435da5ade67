//! Kernel requests to volume calls, and errors to errno. The only place that names `fuser`.

mod adapter;
mod convert;
mod dispatch;
mod handles;
mod requests;
mod session;
mod waiters;

pub use session::{Session, raise_read_ahead};
