//! Turns the signals that mean "stop" into a call on an ordinary thread.

use std::{io, thread};

use nix::sys::signal::{SigSet, Signal, raise};

use crate::sys::daemon::is_ignored;

/// Calls `handle` for each signal. If it returns false, the signal kills the process as usual.
///
/// Must come before any other thread, so that all inherit the mask.
pub fn watch(handle: impl Fn(Signal) -> bool + Send + 'static) -> io::Result<()> {
    let mut signals = Signal::SIGINT | Signal::SIGTERM;
    if !is_ignored(Signal::SIGHUP) {
        signals.add(Signal::SIGHUP);
    }
    signals.thread_block()?;
    let watcher = move || {
        while let Ok(signal) = signals.wait() {
            if !handle(signal) {
                let only = SigSet::from(signal);
                let _ = only.thread_unblock().and(raise(signal)).and(only.thread_block());
            }
        }
    };
    thread::Builder::new().name("signals".into()).spawn(watcher).map(drop)
}
