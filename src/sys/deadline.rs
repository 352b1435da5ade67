//! A deadline for work that would keep a command from ending if one of its threads were stuck in it.

use std::fs::File;
use std::time::Duration;
use std::{io, process};

use nix::poll::PollFlags;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::waitpid;
use nix::unistd::{ForkResult, dup2_stderr, dup2_stdin, dup2_stdout};

use super::daemon::fork;
use super::file::poll_times_out;

/// Runs `work` in a child process. False if that is late; true also if there can be no child.
///
/// A thread that waits for a FUSE filesystem keeps its whole process from ending, whatever the signal.
/// A child can be left behind.
pub fn ends_within(limit: Duration, work: impl FnOnce()) -> bool {
    let Ok((ended, alive)) = io::pipe() else { return true };
    let child = match fork() {
        Ok(ForkResult::Parent { child }) => child,
        Ok(ForkResult::Child) => {
            // Whoever collects the command's output waits until every copy of these is closed.
            if let Ok(null) = File::options().read(true).write(true).open("/dev/null") {
                let _ = dup2_stdin(&null).and(dup2_stdout(&null)).and(dup2_stderr(&null));
            }
            work();
            process::exit(0);
        }
        Err(_) => return true,
    };
    drop(alive);
    let is_late = poll_times_out(&ended, PollFlags::POLLIN, limit);
    let _ = if is_late { kill(child, Signal::SIGKILL) } else { waitpid(child, None).map(drop) };
    !is_late
}
