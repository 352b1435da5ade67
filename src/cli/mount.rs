//! `opticache mount`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::options::{Flags, Options, Unknown};
use super::output::say;
use super::{Failure, logging};
use crate::daemon::{self, Plan};

/// Mount a directory, a drive or a disc image through the cache
#[derive(clap::Args)]
#[command(args_override_self = true, after_help = EXAMPLES)]
pub struct Arguments {
    /// A directory, a drive, or an image (.iso, .cue, .bin, .chd, .ccd, .mds or .nrg)
    source: PathBuf,
    /// Where to show it; without this, a directory is mounted on top of itself
    mountpoint: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
    /// Mount options, such as ro,uid=1000; every long flag also works here
    #[arg(short = 'o', value_name = "OPTIONS")]
    options: Vec<OsString>,
}

const EXAMPLES: &str = "Examples:
  sudo opticache mount /dev/sr0 /media/cdrom --size 50G
  opticache mount game.iso ~/game
  opticache mount game.cue ~/game -o tracks
  sudo opticache mount /media/stick";

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let options = Options::gather(arguments.flags, &arguments.options, Unknown::Refuse)?;
    mount(&arguments.source, arguments.mountpoint.as_deref(), options)
}

pub fn mount(source: &Path, mountpoint: Option<&Path>, options: Options) -> Result<(), Failure> {
    let plan = Plan::for_source(source, mountpoint, options.timeout(), &mut say)?;
    serve(plan, options)
}

pub fn serve(plan: Plan, options: Options) -> Result<(), Failure> {
    let settings = options.into_settings(plan.source_kind())?;
    logging::start(settings.foreground);
    Ok(daemon::run(plan, settings, &mut say)?)
}
