//! A mount's life: assembling the parts, detaching, signals, the control channel, shutdown.
//!
//! A [`Plan`] is a mount that has been checked and not yet made; [`run`] makes and serves it. The
//! other commands find a mount in the kernel's table ([`Mount`]) and talk to its daemon through a
//! [`Client`].

mod assemble;
mod cache_disks;
mod cache_files;
mod cache_paths;
mod connection;
mod control;
mod detach;
mod disc_names;
mod discs;
mod error;
mod event;
mod fusermount;
mod life;
mod loops;
mod mount_table;
mod parts;
mod plan;
mod release;
mod service;
mod signals;
mod status;
mod systemd;
mod unmount;

pub use assemble::Settings;
pub use connection::MountFlags;
pub use control::{Client, DiscName, Reply, Request, WarmSummary, decode_request};
pub use disc_names::choose;
pub use discs::{KnownDisc, discs, forget, inspect};
pub use error::{Error, Tell};
pub use life::run;
pub use mount_table::{Place, by_mount};
pub use plan::Plan;
pub use release::{eject, unmount};
pub use status::Status;

pub use crate::sys::mounts::Mount;
