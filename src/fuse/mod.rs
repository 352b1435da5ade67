//! Kernel requests to volume calls, and errors to errno. The only place that names `fuser`.

mod convert;
mod dispatch;
mod handles;
mod read_only;
mod session;
mod writable;

pub use session::{Session, raise_read_ahead};
