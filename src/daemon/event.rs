//! What the daemon's main thread waits for.

use std::io;
use std::path::PathBuf;

use nix::sys::signal::Signal;

use super::control::Channel;

pub enum Event {
    Signal(Signal),
    /// The kernel has ended the connection.
    Ended(io::Result<()>),
    /// A client asks to unmount this path, and waits on the channel.
    Unmount(PathBuf, Channel),
}
