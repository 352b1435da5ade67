//! `opticache eject`.

use std::path::PathBuf;

use super::Failure;
use super::output::say;
use crate::daemon;

/// Free the disc and open the tray
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo opticache eject /media/cdrom")]
pub struct Arguments {
    /// An opticache mount; that of a drive stays, while that of a directory is unmounted along with
    /// the disc or stick beneath it
    mountpoint: PathBuf,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    Ok(daemon::eject(&arguments.mountpoint, &mut say)?)
}
