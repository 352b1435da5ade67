//! The options that exist only under `-o`. Their comments are the text of the manual.

use nix::unistd::{Group, User};

use crate::formats::{Charset, Format, NameMap};

#[derive(clap::Args)]
pub struct FilesystemOptions {
    /// Refuse writes, even if the source takes them
    #[arg(long, overrides_with = "rw")]
    pub ro: bool,
    /// Write through to a source directory that takes writes [default]
    #[arg(long)]
    rw: bool,
    /// Let other users in, under the files' permissions; root's mounts do, but for the shelf
    #[arg(long = "allow_other")]
    pub allow_other: bool,
    /// Refuse to run programs
    #[arg(long, overrides_with = "exec")]
    pub noexec: bool,
    /// Let programs run [default]
    #[arg(long)]
    exec: bool,
    /// Follow each write with an fsync of the source
    #[arg(long, overrides_with = "async")]
    pub sync: bool,
    /// Leave that to programs [default]
    #[arg(long = "async", id = "async")]
    not_sync: bool,
    /// The filesystem to read on a disc that has both: iso9660 or udf (drives and images)
    /// [default: udf]
    #[arg(long, value_name = "NAME")]
    pub format: Option<Format>,
    /// Read the session that starts at this sector (drives and images) [default: the last]
    #[arg(long, value_name = "N")]
    pub sbsector: Option<u64>,
    /// The owner of the files, by name or number (drives and images)
    #[arg(long, value_name = "USER", value_parser = user)]
    pub uid: Option<u32>,
    /// The group of the files, by name or number (drives and images)
    #[arg(long, value_name = "GROUP", value_parser = group)]
    pub gid: Option<u32>,
    /// The permissions of files, in octal (drives and images)
    #[arg(long, value_name = "MODE", value_parser = permissions)]
    pub mode: Option<u16>,
    /// The permissions of directories, in octal (drives and images)
    #[arg(long, value_name = "MODE", value_parser = permissions)]
    pub dmode: Option<u16>,
    /// How plain ISO 9660 names are shown: normal, off or acorn (drives and images)
    /// [default: normal]
    #[arg(long, value_name = "NAME")]
    pub map: Option<NameMap>,
    /// The character set in which Joliet and UDF names are shown (drives and images)
    /// [default: utf8]
    #[arg(long, value_name = "NAME")]
    pub iocharset: Option<Charset>,
}

fn user(text: &str) -> Result<u32, &'static str> {
    let by_name = || Some(User::from_name(text).ok()??.uid.as_raw());
    text.parse().ok().or_else(by_name).ok_or("no such user; give a name or a number")
}

fn group(text: &str) -> Result<u32, &'static str> {
    let by_name = || Some(Group::from_name(text).ok()??.gid.as_raw());
    text.parse().ok().or_else(by_name).ok_or("no such group; give a name or a number")
}

fn permissions(text: &str) -> Result<u16, &'static str> {
    let mode = u16::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777);
    mode.ok_or("give permissions in octal, such as 0644")
}
