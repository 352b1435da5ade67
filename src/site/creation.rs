//! Making a site in an empty store, and tickets that grant less than another.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use super::bucket::{Address, Put};
use super::{
    Entry, Error, FORMAT_VERSION, Grant, GrantedMedium, Header, PATIENCE, Site, SiteKey, Ticket,
    TicketError, TicketProblem, TokenGrant, etcd,
};

#[derive(Debug, thiserror::Error)]
pub enum CreationError {
    #[error(transparent)]
    Site(#[from] Error),
    #[error(transparent)]
    Ticket(#[from] TicketError),
    #[error("{0} holds a site already; copy its ticket from one of its machines")]
    Taken(String),
    #[error("{0} is not empty; give the site a folder or a prefix of its own")]
    NotEmpty(String),
    #[error("the ticket holds the site's key, and must not lie in its store; put it elsewhere")]
    TicketInStore,
    #[error("cannot make the directory {0}: {1}")]
    Directory(String, String),
    #[error("this system gives no random numbers to make a key from")]
    NoKey,
    #[error("{0}")]
    Tokens(String),
}

impl Site {
    /// Leaves both the site and its ticket, or neither. Gives what to warn of.
    pub fn create(
        ticket_file: &Path,
        store: Address,
        token_servers: Option<etcd::Address>,
        size_bytes: u64,
    ) -> Result<Vec<String>, CreationError> {
        if ticket_file.symlink_metadata().is_ok() {
            return Err(TicketProblem::Exists.at(ticket_file).into());
        }
        let (key, name) = (SiteKey::random().ok_or(CreationError::NoKey)?, store.to_string());
        let tokens = token_servers.map(|servers| TokenGrant { servers, key: key.token_key() });
        let trial = tokens.as_ref().map(|it| etcd::try_out(&it.servers, &it.prefix()));
        let warnings = trial.transpose().map_err(CreationError::Tokens)?.unwrap_or_default();
        let is_crowded = prepare_directory(&store)?;
        if lies_in(ticket_file, &store) {
            return Err(CreationError::TicketInStore);
        }
        let bucket = store.open().map_err(Error::from)?;
        let (id, grant) = (key.site_id(), Grant::Site(key));
        let site =
            Self::new(Ticket { site: id, store, is_read_only: false, grant, tokens }, bucket);
        match site.header(PATIENCE) {
            Err(Error::NoSite) if !is_crowded && site.is_empty()? => {}
            Err(Error::NoSite | Error::Damaged) => return Err(CreationError::NotEmpty(name)),
            Err(error @ Error::Store(_)) => return Err(error.into()),
            _ => return Err(CreationError::Taken(name)),
        }
        site.ticket.save(ticket_file)?;
        let put = site
            .put_header(&Header { opticache_site: FORMAT_VERSION, id, size_bytes }, Put::Create);
        // A request that fails may have arrived, and one that succeeds may have been overwritten.
        let error = match site.header(PATIENCE) {
            Ok(_) => return Ok(warnings),
            Err(Error::OtherSite) => CreationError::Taken(name),
            Err(_) if put.is_ok() => return Ok(warnings),
            Err(error) => put.err().unwrap_or(error).into(),
        };
        let _ = fs::remove_file(ticket_file);
        Err(error)
    }

    fn is_empty(&self) -> Result<bool, Error> {
        let mut is_empty = true;
        if matches!(self.ticket.store, Address::S3(_)) {
            self.reading().list("", PATIENCE, &mut |page| {
                is_empty = page.is_empty();
                is_empty
            })?;
        }
        Ok(is_empty)
    }
}

/// Makes it, if the store is one. True if it holds anything.
fn prepare_directory(store: &Address) -> Result<bool, CreationError> {
    let Address::Directory { path } = store else { return Ok(false) };
    let made = fs::create_dir(path)
        .or_else(|it| if it.kind() == ErrorKind::AlreadyExists { Ok(()) } else { Err(it) });
    let mut entries = made
        .and_then(|()| fs::read_dir(path))
        .map_err(|error| CreationError::Directory(store.to_string(), error.kind().to_string()))?;
    Ok(entries.any(|entry| entry.is_ok_and(|entry| entry.file_name() != "lost+found")))
}

fn lies_in(file: &Path, store: &Address) -> bool {
    let Address::Directory { path } = store else { return false };
    let folders = (file.with_file_name(".").canonicalize(), path.canonicalize());
    matches!(folders, (Ok(folder), Ok(store)) if folder.starts_with(&store))
}

impl Ticket {
    /// For `media` alone, unless there are none.
    pub fn narrowed(&self, media: &[&Entry], is_read_only: bool) -> Self {
        let grant =
            |entry: &&Entry| GrantedMedium::new(entry.record.digest, entry.holding.key.clone());
        let grant = match media {
            [] => self.grant.clone(),
            _ => Grant::Media(media.iter().map(grant).collect()),
        };
        // Only a share's files change, so a ticket for discs alone needs no password for tokens.
        let needs_tokens = media.is_empty() || media.iter().any(|entry| entry.record.is_share);
        let tokens = self.tokens.clone().filter(|_| needs_tokens);
        Self { grant, tokens, is_read_only: is_read_only || self.is_read_only, ..self.clone() }
    }
}
