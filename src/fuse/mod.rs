//! Kernel requests to volume calls, and errors to errno. The only place that names `fuser`.

mod convert;
mod dispatch;
mod frozen;
mod handles;
mod live;
mod session;

pub use session::{Session, raise_read_ahead};
