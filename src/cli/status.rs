//! `opticache status`.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use super::Failure;
use super::output::{clear_screen, count, disc_name, print, print_json, say, size};
use crate::daemon::{Client, Error, Mount, Place, Status};
use crate::library::{IdleReport, IdleState, SiteReport, TokenReport};

const WATCH_INTERVAL: Duration = Duration::from_secs(1);

/// Show the disc, a map of what is cached, hits, space and errors
#[derive(clap::Args)]
#[command(after_help = "Example:\n  opticache status /media/cdrom --watch")]
pub struct Arguments {
    /// An opticache mount; without this, every one that you have access to
    mountpoint: Option<PathBuf>,
    /// Print one line of JSON: an object, or an array if no mount is named
    #[arg(long)]
    json: bool,
    /// Print it again every second
    #[arg(long)]
    watch: bool,
}

pub fn run(arguments: &Arguments) -> Result<(), Failure> {
    // Found once, because looking up a path makes its mount busy for a moment.
    let named = arguments.mountpoint.as_deref().map(Place::within_ours).transpose()?;
    let named = named.map(|(mount, _)| mount);
    show(arguments, named.as_ref())?;
    if !arguments.watch {
        return Ok(());
    }
    loop {
        thread::sleep(WATCH_INTERVAL);
        let shown = show(arguments, named.as_ref());
        if let Some(mount) = &named
            && !Mount::all()?.contains(mount)
        {
            return Ok(());
        }
        shown?;
    }
}

fn show(arguments: &Arguments, named: Option<&Mount>) -> Result<(), Failure> {
    let (statuses, remarks) = match named {
        Some(mount) => (vec![Client::connect(mount)?.status()?], Vec::new()),
        None => survey()?,
    };
    match (arguments.json, &statuses[..]) {
        (true, [status]) if named.is_some() => print_json(status)?,
        (true, all) => print_json(&all)?,
        (false, all) => {
            if arguments.watch && io::stdout().is_terminal() {
                clear_screen()?;
            }
            print(&all.iter().map(describe).collect::<Vec<_>>().join(&String::new()))?;
        }
    }
    remarks.iter().for_each(|remark| say(remark));
    Ok(())
}

/// The status of every mount that answers, and a remark on each that should have.
fn survey() -> Result<(Vec<Status>, Vec<String>), Failure> {
    let (mut statuses, mut remarks) = (Vec::new(), Vec::new());
    for mount in Mount::all_ours()? {
        match Client::connect(&mount).and_then(Client::status) {
            Ok(status) => statuses.push(status),
            Err(Error::NotYourMount(_)) => {}
            Err(error) => remarks.push(error.to_string()),
        }
    }
    if statuses.is_empty() && remarks.is_empty() {
        remarks.push("nothing is mounted that you may see".into());
    }
    Ok((statuses, remarks))
}

pub(super) fn describe(status: &Status) -> Vec<String> {
    let Status { reads, ram, cache, errors, .. } = status;
    let mut lines = vec![format!("{} from {}", status.mountpoint, status.source)];
    let mut add = |name: &str, text: String| lines.push(format!("  {name:9}{text}"));
    if let Some(disc) = &status.disc {
        let (name, total) = (disc_name(&disc.label, &disc.id), size(disc.size_bytes));
        add("disc", format!("{name}, {}, {total}", disc.format));
        add("cached", format!("{}, {} pinned", size(disc.cached_bytes), size(disc.pinned_bytes)));
        if disc.missing_pinned_bytes > 0 {
            add("missing", format!("{} of what is pinned", size(disc.missing_pinned_bytes)));
        }
    }
    if !status.map.is_empty() {
        add(
            "map",
            format!("[{}]", status.map.iter().map(|&share| cell(share)).collect::<String>()),
        );
    }
    if status.disc.is_some() {
        add("idle", idle_reading(status.idle));
    }
    if let Some(problem) = &status.problem {
        add("problem", problem.clone());
    }
    let served = |number, noun, bytes| format!("{}, {}", count(number, noun), size(bytes));
    let held =
        |used_bytes, limit_bytes| format!("holds {} of {}", size(used_bytes), size(limit_bytes));
    let ram_hits = served(reads.ram_hits, "hit", reads.ram_hit_bytes);
    add("RAM", format!("{ram_hits}; {}", held(ram.used_bytes, ram.limit_bytes)));
    let file_hits = served(reads.file_hits, "hit", reads.file_hit_bytes);
    let space = held(cache.used_bytes, cache.capacity_bytes);
    add("file", format!("{file_hits}; {space}, {} pinned", size(cache.pinned_bytes)));
    if let Some(site) = &status.site {
        add("site", format!("{}; {}", served(site.hits, "hit", site.hit_bytes), publishing(site)));
        let (errors, damaged) =
            (count(site.errors, "error"), count(site.damaged, "damaged object"));
        add(
            "",
            format!(
                "{}; {errors}, {damaged}, {}",
                site.store,
                count(site.spot_checks, "spot check")
            ),
        );
        site.problem.iter().for_each(|problem| add("", problem.clone()));
        site.tokens.iter().for_each(|it| add("tokens", tokens(it)));
    }
    let misses = served(reads.misses, "miss", reads.miss_bytes);
    add("medium", format!("{misses}; {} read", size(reads.medium_bytes)));
    let (stored, shared) = (size(cache.stored_bytes), size(cache.shared_bytes));
    let (bypassed, dropped) = (size(reads.bypassed_bytes), size(cache.dropped_bytes));
    add(
        "intake",
        format!("{stored} stored, {shared} shared, {bypassed} bypassed, {dropped} dropped"),
    );
    let faults = [
        (errors.medium, "failed read"),
        (errors.bad_sectors, "bad sector"),
        (errors.cache_damage, "failed cache checksum"),
        (errors.cache_io, "cache disk error"),
    ];
    let faults: Vec<String> = faults
        .iter()
        .filter(|(number, _)| *number > 0)
        .map(|&(number, noun)| count(number, noun))
        .collect();
    add("errors", if faults.is_empty() { "none".into() } else { faults.join(", ") });
    cache.files.iter().for_each(|file| add("cache", file.clone()));
    lines
}

fn publishing(site: &SiteReport) -> String {
    let uploads = format!("{}, {}", count(site.uploads, "upload"), size(site.upload_bytes));
    match site {
        SiteReport { publishes: false, .. } => "not publishing".to_owned(),
        SiteReport { is_publishing: false, .. } => uploads,
        _ => format!("{uploads}, and more to come ({} queued)", size(site.queued_bytes)),
    }
}

fn tokens(tokens: &TokenReport) -> String {
    let held = || {
        let (mounts, held) =
            (count(tokens.mounts, "mount"), count(tokens.write_tokens, "write token"));
        format!("coherent among {mounts}; {held}, {}", count(tokens.recalls, "recall"))
    };
    let mut parts = vec![tokens.problem.clone().unwrap_or_else(held)];
    if !tokens.waiting_for.is_empty() {
        parts.push(format!("waiting for {}", tokens.waiting_for.join(", ")));
    }
    if tokens.failed_writes > 0 {
        parts.push(count(tokens.failed_writes, "failed write"));
    }
    parts.join("; ")
}

fn idle_reading(IdleReport { state, left_bytes }: IdleReport) -> String {
    match state {
        IdleState::Reading => return format!("reading ahead, {} to go", size(left_bytes)),
        IdleState::Waiting => "about to read ahead",
        IdleState::Whole => "resting: every file is cached",
        IdleState::Full => "resting: the cache has no spare room for the rest",
        IdleState::Unreadable => {
            "resting: the rest could not be read; `opticache warm` tries harder"
        }
        IdleState::Fast => "not reading ahead: the source is fast",
        IdleState::Remote => "not reading ahead: the source is on no local drive or disk",
        IdleState::Changeable => "not reading ahead: the source can change",
        IdleState::Forgotten => "not reading ahead: the disc was forgotten",
        IdleState::Off => "not reading ahead: turned off",
    }
    .to_owned()
}

/// Plain ASCII, for any terminal and locale.
fn cell(share: f32) -> char {
    match share {
        1.0.. => '#',
        0.5.. => '+',
        _ if share > 0.0 => '-',
        _ => '.',
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn map_tells_none_from_a_little_and_all_from_nearly_all() {
        assert_eq!([0.0, 0.001, 0.5, 0.999, 1.0].map(cell), ['.', '-', '+', '+', '#']);
    }
}
