//! The mount options that shape what a disc's filesystem shows.

use std::fmt;
use std::str::FromStr;

use super::Charset;
use crate::units::{Attributes, Kind};

/// Most are named as in Linux's `iso9660` and `udf` drivers.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Options {
    /// The disc is shown as it is, and no filesystem is read.
    pub raw: bool,
    /// List a CD's audio tracks beside its files.
    pub tracks: bool,
    /// Count the audio tracks from 1, whatever data comes before them.
    pub renumber: bool,
    pub format: Option<Format>,
    /// The 2,048-byte sector at which the session starts. `None` looks for the last one.
    pub session_start: Option<u64>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub mode: Option<u16>,
    pub dmode: Option<u16>,
    pub map: NameMap,
    pub iocharset: Option<Charset>,
    /// The character set in which plain and Rock Ridge names were recorded.
    pub codepage: Option<Charset>,
    pub umask: Option<u16>,
    /// `mode` and `dmode` prevail over Rock Ridge's permissions.
    pub override_rock_permissions: bool,
    pub check: Option<Check>,
    pub no_rock_ridge: bool,
    pub no_joliet: bool,
    /// Leave out ISO 9660's hidden files.
    pub hide: bool,
    /// Show UDF's hidden files, and ISO 9660's associated ones.
    pub unhide: bool,
    pub show_associated: bool,
    /// Show UDF's deleted files.
    pub undelete: bool,
    /// The high byte of an ISO 9660 size is rubbish.
    pub cruft: bool,
    /// Show zisofs files as they are stored.
    pub no_decompression: bool,
    /// Look for UDF even if the volume recognition sequence does not announce it.
    pub no_recognition: bool,
    /// UDF's block size.
    pub block_bytes: Option<u16>,
    /// Where to look for UDF's anchor first.
    pub anchor_block: Option<u32>,
    /// Where the UDF volume ends, if not with the disc.
    pub last_block: Option<u32>,
}

impl Options {
    /// Only the options that decide which files there are, and under which names.
    pub fn naming(&self) -> Self {
        match self.raw {
            true => {
                Self { raw: true, tracks: self.tracks, renumber: self.renumber, ..Self::default() }
            }
            false => self.with_access_of(&Self::default()),
        }
    }

    /// Gives a file or folder the owner and permissions that were asked for, if any were.
    pub fn impose_access(&self, attributes: &mut Attributes) {
        let mode = if attributes.kind == Kind::Directory { self.dmode } else { self.mode };
        attributes.permissions = self.masked(mode.unwrap_or(attributes.permissions));
        attributes.uid = self.uid.unwrap_or(attributes.uid);
        attributes.gid = self.gid.unwrap_or(attributes.gid);
    }

    /// These files and names, but with the owners, permissions and lookups of `other`.
    pub fn with_access_of(&self, other: &Self) -> Self {
        let Self { uid, gid, mode, dmode, umask, override_rock_permissions, check, .. } = *other;
        Self { uid, gid, mode, dmode, umask, override_rock_permissions, check, ..self.clone() }
    }

    pub(super) fn masked(&self, permissions: u16) -> u16 {
        permissions & !self.umask.unwrap_or(0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    Iso9660,
    Udf,
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Iso9660 => "iso9660",
            Self::Udf => "udf",
        })
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "iso9660" => Ok(Self::Iso9660),
            "udf" => Ok(Self::Udf),
            _ => Err(format!("unknown format '{text}'; use iso9660 or udf")),
        }
    }
}

/// How plain ISO 9660 names are shown.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum NameMap {
    /// In lower case and without the version: `README.TXT;1` is `readme.txt`.
    #[default]
    Normal,
    /// As recorded.
    Off,
    /// As `Normal`, with RISC OS file types.
    Acorn,
}

impl FromStr for NameMap {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "normal" | "n" => Ok(Self::Normal),
            "off" | "o" => Ok(Self::Off),
            "acorn" | "a" => Ok(Self::Acorn),
            _ => Err(format!("unknown name mapping '{text}'; use normal, off or acorn")),
        }
    }
}

/// Whether a lookup may ignore case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Check {
    Relaxed,
    Strict,
}

impl FromStr for Check {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text {
            "relaxed" | "r" => Ok(Self::Relaxed),
            "strict" | "s" => Ok(Self::Strict),
            _ => Err("use relaxed or strict".to_owned()),
        }
    }
}
