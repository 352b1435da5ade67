//! The ways in which a command can end badly.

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
