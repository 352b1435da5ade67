//! The same commands in a build without sites.

use std::path::Path;

use super::Arguments;
use crate::cli::Failure;
use crate::daemon::{DiscName, KnownDisc};
use crate::library::NO_SITES;

fn refusal<T>() -> Result<T, Failure> {
    Err(Failure::Failed(NO_SITES.into()))
}

pub fn run(_arguments: Arguments) -> Result<(), Failure> {
    refusal()
}

pub fn discs(_ticket: &Path) -> Result<Vec<KnownDisc>, Failure> {
    refusal()
}

pub fn forget(_ticket: &Path, _names: &[String]) -> Result<Vec<DiscName>, Failure> {
    refusal()
}

pub fn check(_ticket: &Path) -> Result<(), Failure> {
    refusal()
}
