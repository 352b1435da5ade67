//! `opticache unpin`.

use std::path::PathBuf;

use super::Failure;
use crate::daemon::{Client, by_mount};

/// Let pinned files leave the cache again when room is needed
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo opticache unpin /media/cdrom")]
pub struct Arguments {
    /// Files or folders on an opticache mount
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    for (mount, paths) in by_mount(&arguments.paths)? {
        Client::connect(&mount)?.unpin(&paths)?;
    }
    Ok(())
}
