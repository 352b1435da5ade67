//! `opticache warm`.

use std::path::PathBuf;

use super::Failure;
use super::output::{count, print, say, size};
use super::progress::Progress;
use crate::daemon::{Client, by_mount};

/// Read files into the cache now; run again, it fetches only what is missing
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo opticache warm --pin /media/cdrom")]
pub struct Arguments {
    /// Files or folders on an opticache mount
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Keep them in the cache until they are unpinned
    #[arg(long)]
    pin: bool,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let mut unreadable_count = 0;
    for (mount, paths) in by_mount(&arguments.paths)? {
        let mut progress = Progress::new("warming");
        let show = move |done_bytes, total_bytes| progress.show(done_bytes, total_bytes);
        let (warmed, unreadable) = Client::connect(&mount)?.warm(&paths, arguments.pin, show)?;
        for path in &unreadable {
            say(&format!("could not read all of {}", mount.shows(path).display()));
        }
        unreadable_count += unreadable.len() as u64;
        let verb = if arguments.pin { "pinned" } else { "cached" };
        let (files, total) = (count(warmed.files, "file"), size(warmed.total_bytes));
        let outcome = match unreadable.len() {
            0 => format!("{verb} {files}, {total}"),
            _ => format!("{verb} what is readable of {files}, {total}"),
        };
        let fetched = size(warmed.fetched_bytes);
        match print(&[format!(
            "{}: {outcome}; {fetched} read from the medium",
            mount.path.display()
        )]) {
            // The work and its exit status matter more than the summary.
            Err(Failure::OutputClosed) => {}
            printed => printed?,
        }
    }
    if unreadable_count == 0 {
        return Ok(());
    }
    Err(Failure::Failed(format!(
        "{} could not be read whole; clean the disc or try another drive, then run this again",
        count(unreadable_count, "file")
    )))
}
