//! `opticache shelf`.

use std::ffi::OsString;
use std::path::PathBuf;

use super::options::{CacheFiles, Flags, Options, Unknown};
use super::output::say;
use super::{Failure, mount};
use crate::daemon::Plan;

/// Show every known disc as a folder, with no disc in the drive
#[derive(clap::Args)]
#[command(after_help = "Example:\n  opticache shelf ~/shelf && find ~/shelf -iname '*.pdf'")]
pub struct Arguments {
    /// Where to show the folders
    mountpoint: PathBuf,
    #[command(flatten)]
    cache: CacheFiles,
    /// Show the discs of the site that the file TICKET opens, and cache what is read of them
    #[arg(long, value_name = "TICKET")]
    site: Option<PathBuf>,
    /// Stay in the foreground, and log to standard error
    #[arg(long)]
    foreground: bool,
    /// Mount options, such as allow_other; every long flag also works here
    #[arg(short = 'o', value_name = "OPTIONS")]
    options: Vec<OsString>,
}

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let Arguments { mountpoint, cache, site, foreground, options } = arguments;
    let flags = Flags { cache, site, foreground, ..Flags::default() };
    let options = Options::gather(flags, &options, Unknown::Refuse)?;
    mount::serve(Plan::for_shelf(&mountpoint, &mut say)?, options)
}
