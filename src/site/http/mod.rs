//! HTTP and TLS, as the clients of S3 and of etcd both need them.

mod agent;
pub mod authorities;
mod connection;
pub mod environment;
mod failure;

pub use agent::{Agent, IDLE_LIMIT, is_unprotected};
pub use failure::{Failure, is_broken_off};
