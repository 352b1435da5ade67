//! `opticache discs`.

use std::cmp::Reverse;
use std::path::PathBuf;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::Failure;
use super::output::{label, percent, print, print_json, say, short_id, size};
use super::site::{self, Target};
use crate::daemon::{self, Error, KnownDisc};
use crate::formats::{cddb_id, musicbrainz_id};
use crate::store::{DiscReport, OpenError};

/// List every disc that the cache knows, the latest first
#[derive(clap::Args)]
#[command(after_help = "Example:\n  sudo opticache discs")]
pub struct Arguments {
    #[command(flatten)]
    target: Target,
    /// Print a JSON array
    #[arg(long)]
    json: bool,
}

/// The names here are those of `--json`, and so must never change.
#[derive(Serialize)]
struct Disc<'a> {
    id: String,
    label: &'a str,
    format: &'a str,
    size_bytes: u64,
    cached_bytes: u64,
    cached_share: Option<f64>,
    pinned_bytes: u64,
    missing_pinned_bytes: u64,
    last_seen: i64,
    musicbrainz_id: Option<String>,
    cddb_id: Option<String>,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    let Target { cache, site } = &arguments.target;
    let mut discs = site.as_deref().map_or_else(|| cached_discs(&cache.files), site::discs)?;
    discs.sort_by_key(|KnownDisc { report, .. }| (Reverse(report.info.last_seen), report.info.id));
    if arguments.json {
        return print_json(&discs.iter().map(for_json).collect::<Vec<_>>());
    }
    let heading = row(["ID", "FORMAT", "SIZE", "CACHED", "PINNED", "LAST SEEN", "LABEL"]);
    let zone = TimeZone::system();
    print(
        &[heading]
            .into_iter()
            .chain(discs.iter().map(|disc| line(&disc.report, &zone)))
            .collect::<Vec<_>>(),
    )?;
    for disc in discs.iter().filter(|disc| disc.missing_pinned_bytes > 0) {
        let (name, missing) = (label(&disc.report.info.label), size(disc.missing_pinned_bytes));
        print(&[format!(
            "{name}: {missing} of what is pinned is missing; it is fetched while that is mounted"
        )])?;
    }
    Ok(())
}

fn cached_discs(files: &[PathBuf]) -> Result<Vec<KnownDisc>, Failure> {
    match daemon::inspect(files, &mut say) {
        // Nothing has been mounted yet, which is no mistake of the user's.
        Err(error @ Error::Store(OpenError::Missing { .. })) if files.is_empty() => {
            say(&error.to_string());
            Ok(Vec::new())
        }
        store => Ok(daemon::discs(store?)),
    }
}

fn for_json(KnownDisc { report: disc, missing_pinned_bytes, toc }: &KnownDisc) -> Disc<'_> {
    let info = &disc.info;
    let share = || (disc.cached_bytes as f64 / info.content_bytes as f64).min(1.0);
    Disc {
        id: info.id.to_string(),
        label: &info.label,
        format: &info.format,
        size_bytes: info.size_bytes,
        cached_bytes: disc.cached_bytes,
        cached_share: (info.content_bytes > 0).then(share),
        pinned_bytes: disc.pinned_bytes,
        missing_pinned_bytes: *missing_pinned_bytes,
        last_seen: info.last_seen,
        musicbrainz_id: toc.as_deref().and_then(musicbrainz_id),
        cddb_id: toc.as_deref().and_then(cddb_id),
    }
}

fn line(disc: &DiscReport, zone: &TimeZone) -> String {
    let info = &disc.info;
    let cached = match info.content_bytes {
        0 => size(disc.cached_bytes),
        content_bytes => percent(disc.cached_bytes, content_bytes),
    };
    let pinned = if disc.pinned_bytes == 0 { "-".into() } else { size(disc.pinned_bytes) };
    let local = |time: Timestamp| zone.to_datetime(time).strftime("%F %R").to_string();
    let last_seen = Timestamp::from_second(info.last_seen)
        .ok()
        .filter(|_| info.last_seen != 0)
        .map_or("-".into(), local);
    let id = info.id.to_string();
    let total = if info.size_bytes == 0 { "-".into() } else { size(info.size_bytes) };
    row([short_id(&id), &info.format, &total, &cached, &pinned, &last_seen, label(&info.label)])
}

/// The label comes last, since its width on a terminal is anyone's guess.
fn row([id, format, size, cached, pinned, last_seen, label]: [&str; 7]) -> String {
    format!("{id:8}  {format:9}  {size:>10}  {cached:>10}  {pinned:>10}  {last_seen:16}  {label}")
}
