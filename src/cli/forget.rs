//! `opticache forget`.

use super::Failure;
use super::output::{disc_name, print, say};
use super::site::{self, Target};
use crate::daemon::{self, DiscName};

/// Remove discs from the cache, and wipe their data
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo opticache forget HOLIDAY_2009")]
pub struct Arguments {
    /// A label, or at least four digits of an id, as `opticache discs` shows them
    #[arg(required = true, value_name = "DISC")]
    discs: Vec<String>,
    #[command(flatten)]
    target: Target,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let forgotten = match &arguments.target.site {
        Some(ticket) => site::forget(ticket, &arguments.discs)?,
        None => daemon::forget(&arguments.target.cache.files, &arguments.discs, &mut say)?,
    };
    let line = |disc: &DiscName| format!("forgot {}", disc_name(&disc.label, &disc.id));
    print(&forgotten.iter().map(line).collect::<Vec<_>>())
}
