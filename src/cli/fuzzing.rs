//! The private parsers of what a user types and a daemon says, for the fuzz targets.

use std::ffi::OsString;
use std::path::Path;

pub use super::options::quantity;
use super::options::{Flags, Options, Unknown};
use crate::daemon::Status;
use crate::volume::SourceKind;

/// As a mount takes a `-o` list and an options file. No other file is read, whatever they name.
pub fn take_options(
    (list, file): (OsString, &Path),
    is_sloppy: bool,
    source: Option<SourceKind>,
) -> Result<(), String> {
    let flags = Flags { options_file: Some(file.into()), ..Flags::default() };
    let unknown = if is_sloppy { Unknown::Ignore } else { Unknown::Refuse };
    let mut options = Options::gather(flags, &[list], unknown).map_err(|it| it.to_string())?;
    options.flags.site = None;
    options.into_settings(source).map(drop).map_err(|failure| failure.to_string())
}

pub fn describe_status(status: &Status) -> Vec<String> {
    super::status::describe(status)
}
