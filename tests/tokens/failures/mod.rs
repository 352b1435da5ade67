//! What becomes of the others when a machine or a token server fails, or a writer bypasses them.
//!
//! Most of these wait for the protocol's timeouts, so each test runs its parts side by side.

mod machines;
mod servers;
mod upkeep;

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use crate::rig::OpenFile;

/// Between the starts of two parts, each of which starts its own servers.
const STAGGER: Duration = Duration::from_millis(700);

/// Each part is a function that runs on a thread with its name.
macro_rules! side_by_side {
    ($($part:path),* $(,)?) => { run_parts(&[$((stringify!($part), $part)),*]) };
}

fn run_parts(parts: &[(&str, fn())]) {
    let start = |&(name, part): &(&str, fn())| {
        let thread = thread::Builder::new().name(name.into()).spawn(part).unwrap();
        thread::sleep(STAGGER);
        (name.to_owned(), thread)
    };
    let threads = Vec::from_iter(parts.iter().map(start));
    let failed = threads.into_iter().filter_map(|(name, it)| it.join().is_err().then_some(name));
    let failed = Vec::from_iter(failed);
    assert!(failed.is_empty(), "these have failed: {failed:#?}");
}

#[test]
fn failures_of_machines_and_servers_are_survived_within_their_bounds() {
    // The longest come first.
    side_by_side![
        upkeep::bypassing_writer_is_noticed_within_a_minute,
        servers::without_a_server_reads_go_on_and_writes_fail_with_a_reason,
        servers::tokens_outlive_a_restart_of_all_members,
        servers::killing_the_leader_loses_no_token_and_fails_no_call,
        machines::killed_reader_holds_a_writer_up_briefly,
        machines::killed_writer_holds_a_reader_up_briefly,
        machines::stopped_reader_is_removed_and_serves_nothing_old,
        machines::stopped_writer_is_removed_and_serves_nothing_old,
        machines::cut_off_reader_is_removed_and_serves_nothing_old,
        machines::cut_off_writer_is_removed_and_serves_nothing_old,
        machines::suspended_writer_is_removed_and_serves_nothing_old,
        machines::writer_whose_share_hangs_is_removed,
    ];
}

/// In place, so that the size stays.
fn overwrite(path: &Path, text: &str) -> io::Result<()> {
    File::options().write(true).open(path)?.write_all_at(text.as_bytes(), 0)
}

#[track_caller]
fn read(path: &Path) -> String {
    fs::read_to_string(path).unwrap()
}

fn read_open(file: &OpenFile) -> io::Result<String> {
    file.with(|file| {
        let mut bytes = [0; 64];
        let length = file.read_at(&mut bytes, 0)?;
        Ok(String::from_utf8_lossy(&bytes[..length]).into_owned())
    })
}

fn timed<T>(action: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (action(), start.elapsed())
}

/// Prints it under the part's name.
#[track_caller]
fn assert_at_most(what: &str, time: Duration, limit: Duration) {
    eprintln!("{}: {what} {time:.2?}", thread::current().name().unwrap_or_default());
    assert!(time <= limit, "{what} {time:?}, which is over {limit:?}");
}
