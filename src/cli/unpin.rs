//! `opticache unpin`.

use std::path::PathBuf;

use super::Failure;
use crate::daemon::{Client, Place, by_mount};

/// Let pinned files leave the cache again when room is needed
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo opticache unpin /media/cdrom")]
pub struct Arguments {
    /// Files or folders on an opticache mount
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (mut present, mut absent) = (Vec::new(), Vec::new());
    for path in &arguments.paths {
        match Place::absent_within_ours(path) {
            Some(place) => absent.push(place),
            None => present.push(path.clone()),
        }
    }
    let present = by_mount(&present)?;
    for (mount, path) in absent {
        Client::connect(&mount)?.unpin_absent(path)?;
    }
    for (mount, paths) in present {
        Client::connect(&mount)?.unpin(&paths)?;
    }
    Ok(())
}
