//! The control channel, by which the other commands reach a running mount.
//!
//! A conversation is a greeting, one request, any number of progress reports and one final reply,
//! each a line of JSON on a Unix socket. Both ends ask the kernel who the other is. The messages
//! are internal, and may change with any release.

mod address;
mod channel;
mod client;
mod message;
mod server;

pub use channel::Channel;
pub use client::Client;
pub use message::{DiscName, OTHER_VERSION, Reply, Request, WarmSummary, decode_request};
pub use server::{Handler, Server};
