//! `mount.opticache`, which mount(8) runs. Its flags and exit statuses are mount(8)'s.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use super::options::{Flags, Options, Unknown};
use super::output::print;
use super::{Failure, mount, output};
use crate::daemon::Error;

pub const NAME: &str = "mount.opticache";

const EXIT_USAGE: u8 = 1;
const EXIT_MOUNT_FAILED: u8 = 32;

/// The helper behind `mount -t opticache`
#[derive(Parser)]
#[command(name = NAME, version, args_override_self = true, after_help = EXAMPLE)]
struct Arguments {
    /// A directory, a drive or an image
    source: PathBuf,
    /// Where to show it
    mountpoint: PathBuf,
    /// Ignore unknown options
    #[arg(short = 's')]
    sloppy: bool,
    /// Check the options, but mount nothing
    #[arg(short = 'f')]
    fake: bool,
    /// Has no effect: /etc/mtab is never written
    #[arg(short = 'n')]
    _no_mtab: bool,
    /// Say what is being mounted
    #[arg(short = 'v')]
    verbose: bool,
    /// Mount options; see mount.opticache(8)
    #[arg(short = 'o', value_name = "OPTIONS")]
    options: Vec<OsString>,
}

const EXAMPLE: &str = "Example:\n  mount -t opticache /dev/sr0 /media/cdrom -o size=20G";

pub fn main() -> ExitCode {
    match Arguments::try_parse() {
        Ok(arguments) => output::conclude(run(&arguments), EXIT_USAGE, EXIT_MOUNT_FAILED),
        Err(error) => {
            let _ = error.print();
            ExitCode::from(if error.use_stderr() { EXIT_USAGE } else { 0 })
        }
    }
}

fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Arguments { source, mountpoint, .. } = arguments;
    let unknown = if arguments.sloppy { Unknown::Ignore } else { Unknown::Refuse };
    let options = Options::gather(Flags::default(), &arguments.options, unknown)?;
    if arguments.verbose {
        let _ =
            print(&[format!("{NAME}: mounting {} on {}", source.display(), mountpoint.display())]);
    }
    if arguments.fake {
        return Ok(());
    }
    match mount::mount(source, Some(mountpoint), options) {
        // `mount -a` cannot tell that it is mounted already, since we rename the source.
        Err(Failure::Daemon(Error::AlreadyMounted { same_source: true, .. })) => Ok(()),
        outcome => outcome,
    }
}
