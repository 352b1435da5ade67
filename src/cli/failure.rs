//! The ways in which a command can end badly, and the exit status of each.

use std::process::ExitCode;

use super::output::say;
use crate::daemon;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Failed(String),
    #[error(transparent)]
    Daemon(#[from] daemon::Error),
    /// Whoever read our output has seen enough, as `head` does.
    #[error("the output is closed")]
    OutputClosed,
}

pub fn conclude(outcome: Result<(), Failure>, usage_status: u8, failed_status: u8) -> ExitCode {
    match outcome {
        Ok(()) | Err(Failure::OutputClosed) => ExitCode::SUCCESS,
        Err(failure) => {
            say(&failure.to_string());
            let is_usage = matches!(failure, Failure::Usage(_));
            ExitCode::from(if is_usage { usage_status } else { failed_status })
        }
    }
}
