//! `opticache check`.

use super::Failure;
use super::output::{count, print, say, size};
use super::progress::Progress;
use super::site::{self, Target};
use crate::daemon;

/// Verify every checksum in the cache; exit with 1 if there is damage
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo opticache check")]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    if let Some(ticket) = &arguments.target.site {
        return site::check(ticket);
    }
    let mut is_complete = true;
    // Opening for reading has nothing to tell but that a file is missing or harmed.
    let store = daemon::inspect(&arguments.target.cache.files, &mut |notice| {
        is_complete = false;
        say(notice);
    })?;
    let mut progress = Progress::new("checking");
    let report = store.check(&mut |done_bytes, total_bytes| progress.show(done_bytes, total_bytes));
    drop(progress);

    let damage = if report.is_clean() {
        "no damage".into()
    } else {
        let groups = count(report.damaged_groups, "damaged group");
        format!("{groups}, {}", count(report.damaged_records, "damaged record"))
    };
    let (checked, groups) = (size(report.checked_bytes), count(report.groups, "group"));
    let printed = print(&[format!("checked {checked} in {groups}: {damage}")]);
    if !report.is_clean() {
        let advice = "the cache is damaged; what is lost will be read from its disc again. \
                      If this recurs, suspect the cache's disk";
        return Err(Failure::Failed(advice.into()));
    }
    if !is_complete {
        return Err(Failure::Failed("not every cache file could be checked".into()));
    }
    printed
}
