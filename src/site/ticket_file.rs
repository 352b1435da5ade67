//! A ticket as a private file of JSON. No error here quotes any of its contents.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use serde::{Deserialize, Serialize};

use super::Ticket;
use crate::units::random_bytes;

const PLAIN_VERSION: u64 = 1;
/// A release that knows no tokens must refuse such a ticket, or it would write without them.
const TOKENS_VERSION: u64 = 2;
/// Holds the keys of ten thousand media, and a bundle of certificates.
const TICKET_LIMIT_BYTES: u64 = 4 << 20;
/// Editors on Windows put this first.
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// Reading and writing by others. A group may share a ticket.
const PUBLIC_BITS: u32 = 0o006;

#[derive(Debug, thiserror::Error)]
#[error("the ticket {} {problem}", path.display())]
pub struct TicketError {
    pub path: PathBuf,
    pub problem: TicketProblem,
}

#[derive(Debug, thiserror::Error)]
pub enum TicketProblem {
    #[error(
        "does not exist; copy it from one of the site's machines, or run `opticache site create`"
    )]
    Missing,
    #[error("cannot be read: {0}")]
    Unreadable(String),
    #[error("is open to every user, and holds the site's keys; run `chmod o-rw` on it")]
    Public,
    #[error("is some other kind of file; `opticache site create` and `site ticket` write tickets")]
    Foreign,
    #[error("is damaged at line {0}; copy it again")]
    Malformed(usize),
    #[error("has a key that is not its site's; copy it again")]
    WrongKey,
    #[error("has format {0}, which needs a later version of opticache")]
    TooNew(u64),
    #[error("names a store that cannot be used: {0}")]
    Store(String),
    #[error("exists already, and is never overwritten; choose another name")]
    Exists,
    #[error("cannot be written: {0}")]
    Unwritable(String),
}

impl TicketProblem {
    pub(super) fn at(self, path: &Path) -> TicketError {
        TicketError { path: path.to_owned(), problem: self }
    }
}

#[derive(Serialize)]
struct Versioned<'a> {
    opticache_ticket: u64,
    #[serde(flatten)]
    ticket: &'a Ticket,
    #[serde(skip_serializing_if = "Option::is_none")]
    token_check: Option<String>,
}

impl Ticket {
    pub fn load(path: &Path) -> Result<Self, TicketError> {
        let load = || {
            let (bytes, mode) = read(path).map_err(|error| match error.kind() {
                ErrorKind::NotFound => TicketProblem::Missing,
                _ => TicketProblem::Unreadable(describe(&error)),
            })?;
            // Parsed first, so that nobody is told to hide a file that was named by mistake.
            let ticket = Self::decode(&bytes)?;
            if mode & PUBLIC_BITS == 0 { Ok(ticket) } else { Err(TicketProblem::Public) }
        };
        load().map_err(|problem| problem.at(path))
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, TicketProblem> {
        #[derive(Deserialize)]
        struct Version {
            opticache_ticket: u64,
        }
        #[derive(Deserialize)]
        struct Check {
            token_check: Option<String>,
        }
        let text = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes);
        if bytes.len() as u64 > TICKET_LIMIT_BYTES
            || !String::from_utf8_lossy(text).contains("\"opticache_ticket\"")
        {
            return Err(TicketProblem::Foreign);
        }
        // The parser's own words would quote the value that it stumbled over.
        let malformed = |error: serde_json::Error| TicketProblem::Malformed(error.line());
        let version = serde_json::from_slice::<Version>(text).map_err(malformed)?.opticache_ticket;
        if version > TOKENS_VERSION {
            return Err(TicketProblem::TooNew(version));
        }
        let ticket: Self = serde_json::from_slice(text).map_err(malformed)?;
        let Check { token_check } = serde_json::from_slice(text).map_err(malformed)?;
        let is_intact = ticket.grant.is_intact(ticket.site) && token_check == ticket.token_check();
        if is_intact { Ok(ticket) } else { Err(TicketProblem::WrongKey) }
    }

    /// With a garbled token key, a machine would take its tokens where no other looks for them.
    fn token_check(&self) -> Option<String> {
        self.tokens.as_ref().map(|tokens| hex::encode(tokens.key.check_value(self.site)))
    }

    /// Fails for a directory whose path is not UTF-8.
    pub fn encode(&self) -> serde_json::Result<String> {
        let opticache_ticket = if self.tokens.is_some() { TOKENS_VERSION } else { PLAIN_VERSION };
        let versioned =
            Versioned { opticache_ticket, ticket: self, token_check: self.token_check() };
        Ok(serde_json::to_string_pretty(&versioned)? + "\n")
    }

    /// The file appears whole or not at all, for its owner alone, and never in place of another.
    pub fn save(&self, path: &Path) -> Result<(), TicketError> {
        let text = self.encode().map_err(io::Error::other);
        text.and_then(|text| write_new(path, &text)).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => TicketProblem::Exists.at(path),
            _ => TicketProblem::Unwritable(describe(&error)).at(path),
        })
    }
}

fn describe(error: &io::Error) -> String {
    error.raw_os_error().map_or(error.to_string(), |code| Errno::from_raw(code).desc().to_owned())
}

/// The contents, cut just past the limit, and the mode.
fn read(path: &Path) -> io::Result<(Vec<u8>, u32)> {
    // A pipe may bring a ticket from a password manager, but one without a writer must not block.
    let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
    let mut bytes = Vec::new();
    let mode = file.metadata()?.permissions().mode();
    file.take(TICKET_LIMIT_BYTES + 1).read_to_end(&mut bytes)?;
    Ok((bytes, mode))
}

fn write_new(path: &Path, text: &str) -> io::Result<()> {
    if path.symlink_metadata().is_ok() {
        return Err(ErrorKind::AlreadyExists.into());
    }
    let draft = path.with_file_name(format!(".ticket-{}", hex::encode(random_bytes())));
    write_private(&draft, text)?;
    // Unlike a rename, a link replaces nothing. Where there are none, as on FAT, it is written again.
    let placed = fs::hard_link(&draft, path).or_else(|_| write_private(path, text));
    let _ = fs::remove_file(&draft);
    placed?;
    // Not every filesystem can flush a directory.
    let _ = File::open(path.with_file_name(".")).and_then(|folder| folder.sync_all());
    Ok(())
}

fn write_private(path: &Path, text: &str) -> io::Result<()> {
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_all());
    written.inspect_err(|_| _ = fs::remove_file(path))
}
