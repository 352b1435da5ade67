//! Reading the variables that a server's own tools read.

use std::env::{self, VarError};
use std::fs::File;
use std::io::Read;

use super::authorities::certificates_only;

/// A distribution's whole bundle has a quarter of this.
const AUTHORITIES_LIMIT_BYTES: u64 = 1 << 20;

/// An empty variable counts as unset.
pub fn first_of(names: &[&str]) -> Result<Option<String>, String> {
    for name in names {
        match env::var(name) {
            Ok(value) if !value.is_empty() => return Ok(Some(value)),
            Err(VarError::NotUnicode(_)) => return Err(format!("{name} must be valid UTF-8")),
            _ => {}
        }
    }
    Ok(None)
}

/// The certificates in the file that `variable` names, in PEM.
pub fn authorities_in(variable: &str) -> Result<Option<String>, String> {
    let Some(path) = first_of(&[variable])? else { return Ok(None) };
    let mut pem = Vec::new();
    File::open(&path)
        .and_then(|file| file.take(AUTHORITIES_LIMIT_BYTES + 1).read_to_end(&mut pem))
        .map_err(|error| error.to_string())
        .and_then(|length| match length as u64 {
            ..=AUTHORITIES_LIMIT_BYTES => certificates_only(&pem).map(Some),
            _ => Err("it is longer than 1 MiB".into()),
        })
        .map_err(|reason| format!("cannot use {path}, which {variable} names: {reason}"))
}
