//! `opticache warm`.

use std::path::PathBuf;

use super::Failure;
use super::output::{count, print, say, size};
use super::progress::Progress;
use crate::daemon::{Client, by_mount};
use crate::library::{Left, Published};
use crate::medium::SCRAMBLED_ADVICE;
use crate::units::SECTOR_BYTES;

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
    /// Return once the mount's site has them too; with --pin, the site keeps their whole medium
    #[arg(long)]
    publish: bool,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let (mut unreadable_count, mut left) = (0, Left::default());
    for (mount, paths) in by_mount(&arguments.paths)? {
        let mut progress = Progress::new(if arguments.publish { "publishing" } else { "warming" });
        let show = move |done_bytes, total_bytes| progress.show(done_bytes, total_bytes);
        let (warmed, unreadable) =
            Client::connect(&mount)?.warm(&paths, (arguments.pin, arguments.publish), show)?;
        for path in &unreadable {
            say(&format!("could not read all of {}", mount.shows(path).display()));
        }
        unreadable_count += unreadable.len() as u64;
        left.bad_bytes += warmed.left.bad_bytes;
        left.untried_bytes += warmed.left.untried_bytes;
        left.scrambled_bytes += warmed.left.scrambled_bytes;
        left.is_in_image |= warmed.left.is_in_image;
        let verb = match warmed.published {
            Some(Published { is_uncached: true, .. }) => "read",
            _ if arguments.pin => "pinned",
            _ => "cached",
        };
        let (files, total) = (count(warmed.files, "file"), size(warmed.total_bytes));
        let outcome = match unreadable.len() {
            0 => format!("{verb} {files}, {total}"),
            _ => format!("{verb} what is readable of {files}, {total}"),
        };
        let (fetched, published) = (size(warmed.fetched_bytes), warmed.published.map(publication));
        match print(&[format!(
            "{}: {outcome}; {fetched} read from the medium{}",
            mount.path.display(),
            published.unwrap_or_default()
        )]) {
            // The work and its exit status matter more than the summary.
            Err(Failure::OutputClosed) => {}
            printed => printed?,
        }
    }
    if unreadable_count == 0 {
        return Ok(());
    }
    let files = count(unreadable_count, "file");
    Err(Failure::Failed(format!("{files} could not be read whole{}", explain(left))))
}

fn publication(Published { upload_bytes, private_files, .. }: Published) -> String {
    let text = format!("; published, with {} uploaded", size(upload_bytes));
    match private_files {
        0 => text,
        _ => {
            format!("{text}, but for {} that not every user may read", count(private_files, "file"))
        }
    }
}

/// What is left, and the way to get it.
fn explain(left: Left) -> String {
    const CLEAN: &str = "clean the disc or try another drive, then run this again";
    const IMAGE: &str = "the image is damaged or patched there, which the mount's log would \
        explain, or holds audio or video and no data";
    let (advice, or_first) = match left.is_in_image {
        true => (IMAGE, format!("; {IMAGE}")),
        false => (CLEAN, ", or first clean the disc".to_owned()),
    };
    let bad = count(left.bad_bytes / SECTOR_BYTES, "bad sector");
    let total = size(left.bad_bytes + left.untried_bytes + left.scrambled_bytes);
    match left {
        Left { scrambled_bytes: 1.., .. } => {
            format!(", and {total} are left: {SCRAMBLED_ADVICE}; then run this again")
        }
        Left { untried_bytes: 1.., .. } => format!(
            ", and {total} are left: {bad}, and {} between them that were skipped; \
             run this again to work further into those{or_first}",
            size(left.untried_bytes)
        ),
        Left { bad_bytes: 1.., .. } => format!(", and {total} are left in {bad}; {advice}"),
        _ => format!("; {advice}"),
    }
}
