//! `opticache mount`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::options::{Flags, Options, Unknown};
use super::output::say;
use super::{Failure, logging};
use crate::daemon::{self, Plan};
use crate::volume::{SourceKind, VolumeOptions};

/// Mount a directory, a drive or a disc image through the cache
#[derive(clap::Args)]
#[command(args_override_self = true, after_help = EXAMPLES)]
pub struct Arguments {
    /// A directory, a drive, or an image (.iso, .bin or .cue)
    source: PathBuf,
    /// Where to show it; without this, a directory is covered by its cached self
    mountpoint: Option<PathBuf>,
    #[command(flatten)]
    flags: Flags,
    /// Mount options, such as ro,uid=1000; every long flag also works here
    #[arg(short = 'o', value_name = "OPTIONS")]
    options: Vec<OsString>,
}

const EXAMPLES: &str = "Examples:
  sudo opticache mount /media/cdrom
  sudo opticache mount /dev/sr0 /media/cdrom --size 50G
  opticache mount game.iso ~/game";

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    let Arguments { source, mountpoint, flags, options: lists } = arguments;
    let (timeout, options) = gather(flags, &lists, Unknown::Refuse)?;
    mount(&source, mountpoint.as_deref(), timeout, options)
}

/// The options, and their timeout, which is needed before the source has said what kind it is.
pub fn gather(
    flags: Flags,
    lists: &[OsString],
    unknown: Unknown,
) -> Result<(Duration, Options), Failure> {
    let (timeout, options_file) = (flags.timeout, flags.options_file.clone());
    let options = Options::gather(flags, lists, unknown)?;
    // Options give up their values only to a kind of source that they all suit.
    let timeout_for = |kind| {
        let flags = Flags { options_file: options_file.clone(), ..Flags::default() };
        let settings = Options::gather(flags, lists, unknown).ok()?.into_settings(Some(kind));
        Some(settings.ok()?.volume.timeout)
    };
    let kinds = [SourceKind::Directory, SourceKind::Image, SourceKind::Drive];
    let timeout = timeout.or_else(|| kinds.into_iter().find_map(timeout_for));
    Ok((timeout.unwrap_or(VolumeOptions::default().timeout), options))
}

pub fn mount(
    source: &Path,
    mountpoint: Option<&Path>,
    timeout: Duration,
    options: Options,
) -> Result<(), Failure> {
    let plan = Plan::for_source(source, mountpoint, timeout, &mut say)?;
    serve(plan, options)
}

pub fn serve(plan: Plan, options: Options) -> Result<(), Failure> {
    let settings = options.into_settings(plan.source_kind())?;
    logging::start(settings.foreground);
    Ok(daemon::run(plan, settings, &mut say)?)
}
