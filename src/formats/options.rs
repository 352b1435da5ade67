//! The mount options that shape what a disc's filesystem shows.

use std::fmt;
use std::str::FromStr;

use super::Charset;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    pub format: Option<Format>,
    /// The 2,048-byte sector at which the session starts. `None` looks for the last one.
    pub session_start: Option<u64>,
    pub uid: Option<u32>,
    pub gid: Option<u32>,
    pub mode: Option<u16>,
    pub dmode: Option<u16>,
    pub map: NameMap,
    pub iocharset: Option<Charset>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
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
