//! The options that shape what a disc shows, most of them Linux's. Their comments are the text of
//! the manual.

use nix::unistd::{Group, User};

use crate::formats::{self, Charset, Check, Format, NameMap};

#[derive(clap::Args)]
pub struct DiscOptions {
    /// The filesystem to read on a disc that has both: iso9660 or udf (drives and images)
    /// [default: udf]
    #[arg(long, value_name = "NAME")]
    format: Option<Format>,
    /// Read the session that starts at this sector (drives and images) [default: the last]
    #[arg(long, value_name = "N", value_parser = number::<u64>)]
    sbsector: Option<u64>,
    /// Only 0, which is the same as sbsector=0 (drives and images)
    #[arg(long, value_name = "N", value_parser = number::<u64>, overrides_with = "sbsector")]
    session: Option<u64>,
    /// The owner of the files, by name or number (drives and images)
    #[arg(long, value_name = "USER", value_parser = user)]
    uid: Option<u32>,
    /// The group of the files, by name or number (drives and images)
    #[arg(long, value_name = "GROUP", value_parser = group)]
    gid: Option<u32>,
    /// The permissions of files, in octal (drives and images)
    #[arg(long, value_name = "MODE", value_parser = permissions)]
    mode: Option<u16>,
    /// The permissions of directories, in octal (drives and images)
    #[arg(long, value_name = "MODE", value_parser = permissions)]
    dmode: Option<u16>,
    /// How plain ISO 9660 names are shown: normal, off or acorn (drives and images)
    /// [default: normal]
    #[arg(long, value_name = "NAME")]
    map: Option<NameMap>,
    /// The character set in which Joliet and UDF names are shown (drives and images)
    /// [default: utf8]
    #[arg(long, value_name = "NAME", overrides_with = "utf8")]
    iocharset: Option<Charset>,
    /// The same as iocharset=utf8 (drives and images)
    #[arg(long)]
    utf8: bool,
    /// Convert plain and Rock Ridge names from this character set, such as 932 or cp850, to that of
    /// iocharset (drives and images)
    #[arg(long, value_name = "NAME", value_parser = codepage)]
    codepage: Option<Charset>,
    /// Whether a lookup may ignore case: relaxed or strict (drives and images) [default: strict for
    /// Rock Ridge names, else relaxed]
    #[arg(long, value_name = "NAME")]
    check: Option<Check>,
    /// The permissions to take from every file and directory, in octal (drives and images)
    #[arg(long, value_name = "MODE", value_parser = permissions)]
    umask: Option<u16>,
    /// List a CD's audio tracks beside its files, as track02.wav and so on (drives and images)
    #[arg(long)]
    tracks: bool,
    /// Like tracks, but call the first audio track track_01.wav, as ScummVM counts (drives and images)
    #[arg(long)]
    renumber: bool,
    /// Ignore Rock Ridge's names and attributes (drives and images)
    #[arg(long)]
    norock: bool,
    /// Ignore Joliet's names (drives and images)
    #[arg(long)]
    nojoliet: bool,
    /// Leave out ISO 9660's hidden files (drives and images)
    #[arg(long)]
    hide: bool,
    /// Show UDF's hidden files, and ISO 9660's associated files (drives and images)
    #[arg(long)]
    unhide: bool,
    /// Show ISO 9660's associated files, such as resource forks (drives and images)
    #[arg(long)]
    showassoc: bool,
    /// Show UDF's deleted files (drives and images)
    #[arg(long)]
    undelete: bool,
    /// Ignore the high byte of each ISO 9660 file size (drives and images)
    #[arg(long)]
    cruft: bool,
    /// Show zisofs files packed, as they are stored (drives and images)
    #[arg(long)]
    nocompress: bool,
    /// Let mode and dmode prevail over Rock Ridge's permissions (drives and images)
    #[arg(long)]
    overriderockperm: bool,
    /// Look for UDF even if the disc does not announce it (drives and images)
    #[arg(long)]
    novrs: bool,
    /// UDF's block size: 512, 1024, 2048 or 4096 (drives and images) [default: whichever is found]
    #[arg(long, value_name = "N", value_parser = block_size)]
    bs: Option<u16>,
    /// Look for UDF's anchor in this block first (drives and images)
    #[arg(long, value_name = "N", value_parser = number::<u32>)]
    anchor: Option<u32>,
    /// The last block of the UDF volume (drives and images) [default: that of the disc]
    #[arg(long, value_name = "N", value_parser = number::<u32>)]
    lastblock: Option<u32>,
}

impl DiscOptions {
    pub fn into_format(self) -> formats::Options {
        formats::Options {
            format: self.format,
            session_start: self.sbsector.or(self.session),
            raw: false,
            tracks: self.tracks || self.renumber,
            renumber: self.renumber,
            uid: self.uid,
            gid: self.gid,
            mode: self.mode,
            dmode: self.dmode,
            map: self.map.unwrap_or_default(),
            iocharset: self.iocharset.or(self.utf8.then(Charset::default)),
            codepage: self.codepage,
            check: self.check,
            umask: self.umask,
            no_rock_ridge: self.norock,
            no_joliet: self.nojoliet,
            hide: self.hide,
            unhide: self.unhide,
            show_associated: self.showassoc,
            undelete: self.undelete,
            cruft: self.cruft,
            no_decompression: self.nocompress,
            override_rock_permissions: self.overriderockperm,
            no_recognition: self.novrs,
            block_bytes: self.bs,
            // To Linux, zero means that none was given.
            anchor_block: self.anchor.filter(|block| *block > 0),
            last_block: self.lastblock.filter(|block| *block > 0),
        }
    }

    /// Each option's name, and whether it was given.
    pub fn given(&self) -> impl Iterator<Item = (&'static str, bool)> {
        [
            ("format", self.format.is_some()),
            ("sbsector", self.sbsector.is_some()),
            ("session", self.session.is_some()),
            ("uid", self.uid.is_some()),
            ("gid", self.gid.is_some()),
            ("mode", self.mode.is_some()),
            ("dmode", self.dmode.is_some()),
            ("map", self.map.is_some()),
            ("iocharset", self.iocharset.is_some()),
            ("codepage", self.codepage.is_some()),
            ("check", self.check.is_some()),
            ("umask", self.umask.is_some()),
            ("bs", self.bs.is_some()),
            ("anchor", self.anchor.is_some()),
            ("lastblock", self.lastblock.is_some()),
            ("utf8", self.utf8),
            ("tracks", self.tracks),
            ("renumber", self.renumber),
            ("norock", self.norock),
            ("nojoliet", self.nojoliet),
            ("hide", self.hide),
            ("unhide", self.unhide),
            ("showassoc", self.showassoc),
            ("undelete", self.undelete),
            ("cruft", self.cruft),
            ("nocompress", self.nocompress),
            ("overriderockperm", self.overriderockperm),
            ("novrs", self.novrs),
        ]
        .into_iter()
    }
}

/// In decimal or, as Linux also takes it, in hexadecimal after `0x`.
pub fn number<T: TryFrom<u64>>(text: &str) -> Result<T, &'static str> {
    let parsed = text.strip_prefix("0x").map_or(text.parse(), |hex| u64::from_str_radix(hex, 16));
    parsed.ok().and_then(|number| number.try_into().ok()).ok_or("give the number of a block")
}

fn block_size(text: &str) -> Result<u16, &'static str> {
    let size = number(text).ok().filter(|size| matches!(size, 512 | 1024 | 2048 | 4096));
    size.ok_or("use 512, 1024, 2048 or 4096")
}

/// Linux's `vfat` has this option, and takes a bare number.
fn codepage(text: &str) -> Result<Charset, String> {
    format!("cp{text}").parse().or_else(|_| text.parse())
}

fn user(text: &str) -> Result<u32, &'static str> {
    let by_name = || Some(User::from_name(text).ok()??.uid.as_raw());
    text.parse().ok().or_else(by_name).ok_or("no such user; give a name or a number")
}

fn group(text: &str) -> Result<u32, &'static str> {
    let by_name = || Some(Group::from_name(text).ok()??.gid.as_raw());
    text.parse().ok().or_else(by_name).ok_or("no such group; give a name or a number")
}

/// Like Linux, it passes over the bits of a whole mode that are no permissions.
fn permissions(text: &str) -> Result<u16, &'static str> {
    let mode = u16::from_str_radix(text, 8).ok().map(|mode| mode & 0o777);
    mode.ok_or("give permissions in octal, such as 0644")
}
