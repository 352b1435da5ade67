//! `opticache site create`, `ticket` and `trim`.

use std::ffi::OsStr;
use std::path::Path;

use super::arguments::{Arguments, Command};
use super::media::{Media, failed};
use super::status;
use crate::cli::Failure;
use crate::cli::output::{count, print, say, size};
use crate::cli::progress::Progress;
use crate::site::bucket::{Address, Credentials};
use crate::site::{Site, etcd};

const DEFAULT_SIZE_BYTES: u64 = 500 << 30;
/// Holds a record and a few fragments.
const LEAST_SIZE_BYTES: u64 = 1 << 20;

pub fn run(arguments: Arguments) -> Result<(), Failure> {
    match arguments.command {
        Command::Create { ticket, store, endpoint, tokens, size } => create(
            &ticket,
            (&store, endpoint.as_deref()),
            tokens.as_deref(),
            checked(size)?.unwrap_or(DEFAULT_SIZE_BYTES),
        ),
        Command::Ticket { ticket, new, discs, read_only, credentials_from_env } => {
            narrow((&ticket, &new), &discs, read_only, credentials_from_env)
        }
        Command::Status { ticket, json } => status::run(&ticket, json),
        Command::Trim { ticket, size } => trim(&ticket, checked(size)?),
    }
}

fn checked(size_bytes: Option<u64>) -> Result<Option<u64>, Failure> {
    match size_bytes {
        Some(..LEAST_SIZE_BYTES) => Err(Failure::Usage(format!(
            "a site needs a size of at least {}",
            size(LEAST_SIZE_BYTES)
        ))),
        _ => Ok(size_bytes),
    }
}

fn create(
    ticket: &Path,
    (store, endpoint): (&OsStr, Option<&str>),
    token_urls: Option<&str>,
    size_bytes: u64,
) -> Result<(), Failure> {
    let store = Address::from_command_line(store, endpoint).map_err(Failure::Usage)?;
    let servers =
        token_urls.map(etcd::Address::from_command_line).transpose().map_err(Failure::Usage)?;
    let with_tokens =
        servers.as_ref().map(|it| format!(", with tokens from {it}")).unwrap_or_default();
    for warning in Site::create(ticket, store.clone(), servers, size_bytes).map_err(failed)? {
        say(&format!("warning: {warning}"));
    }
    if store.is_unprotected() {
        say(
            "warning: the endpoint has no TLS; the data is encrypted all the same, but whoever listens in can repeat a request for some minutes",
        );
    }
    print(&[
        format!("made a site of {} in {store}{with_tokens}", size(size_bytes)),
        format!(
            "{} holds its only key: copy it to each machine, and keep it private",
            ticket.display()
        ),
    ])
}

fn narrow(
    (ticket, new): (&Path, &Path),
    names: &[String],
    read_only: bool,
    new_credentials: bool,
) -> Result<(), Failure> {
    let site = Site::open(ticket).map_err(failed)?;
    let media = (!names.is_empty()).then(|| Media::of(&site)).transpose()?;
    let chosen = media.as_ref().map_or(Ok(Vec::new()), |media| media.choose_entries(names))?;
    let mut narrowed = site.ticket.narrowed(&chosen, read_only);
    match &mut narrowed.store {
        Address::S3(address) if new_credentials => {
            address.credentials = Credentials::from_environment().map_err(Failure::Usage)?;
        }
        Address::Directory { .. } if new_credentials => {
            return Err(Failure::Usage(
                "a directory has no credentials; leave out --credentials-from-env".into(),
            ));
        }
        _ => {}
    }
    narrowed.save(new).map_err(failed)?;
    match narrowed.store {
        _ if new_credentials || !read_only && names.is_empty() => {}
        Address::S3(_) => say(
            "warning: it has the same credentials for the store, with which other programs can still write and delete; give it narrower ones with --credentials-from-env",
        ),
        Address::Directory { .. } => say(
            "warning: only the directory's own permissions keep other programs from writing and deleting there",
        ),
    }
    print(&[format!("{} {}", new.display(), status::grant(&narrowed))])
}

fn trim(ticket: &Path, size_bytes: Option<u64>) -> Result<(), Failure> {
    let site = Site::open(ticket).map_err(failed)?;
    let (media, mut progress) = (Media::of(&site)?, Progress::new("counting"));
    let trimmed =
        site.trim(size_bytes, &mut |done, total| progress.show(done, total)).map_err(failed)?;
    drop(progress);
    let dropped = |id| format!("dropped {}", media.name(id));
    let mut lines: Vec<String> = trimmed.evicted.iter().copied().map(dropped).collect();
    let (used, limit) = (size(trimmed.used_bytes), size(trimmed.size_bytes));
    lines.push(format!(
        "dropped {}; the site holds {used} of {limit}",
        count(lines.len() as u64, "disc")
    ));
    print(&lines)?;
    match trimmed.used_bytes > trimmed.size_bytes {
        true => Err(failed(
            "the rest is pinned, or being published; unpin or forget a disc, or give a larger --size",
        )),
        false => Ok(()),
    }
}
