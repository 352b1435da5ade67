//! `opticache unmount`.

use std::path::PathBuf;

use super::Failure;
use super::output::say;
use crate::daemon;

/// Unmount, and wait until the cache is on disk and released
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo opticache unmount /media/cdrom")]
pub struct Arguments {
    /// An opticache mount or shelf, also one that a crash left dead
    mountpoint: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    Ok(daemon::unmount(&arguments.mountpoint, &mut say)?)
}
