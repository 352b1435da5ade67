//! A site that a ticket has opened: its header, and listing and deleting its objects.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::bucket::{Bucket, Listed, Put};
use super::{Error, SiteId, Ticket, TicketError, TicketProblem, layout};

pub const FORMAT_VERSION: u64 = 1;
/// For each request of work that no reader waits for.
pub const PATIENCE: Duration = Duration::from_secs(15);
const HEADER_LIMIT_BYTES: u64 = 64 << 10;

/// The one object that is not encrypted. It is JSON.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Header {
    pub opticache_site: u64,
    pub id: SiteId,
    pub size_bytes: u64,
}

pub struct Site {
    pub ticket: Ticket,
    /// The name that this machine publishes under.
    pub machine: String,
    bucket: Box<dyn Bucket>,
}

impl Site {
    /// Asks the store nothing, and starts no thread.
    pub fn open(ticket_file: &Path) -> Result<Arc<Self>, TicketError> {
        let ticket = Ticket::load(ticket_file)?;
        let bucket = ticket.store.open();
        let bucket = bucket.map_err(|why| TicketProblem::Store(why.to_string()).at(ticket_file))?;
        Ok(Self::new(ticket, bucket))
    }

    /// Asks the store nothing.
    pub fn new(ticket: Ticket, bucket: Box<dyn Bucket>) -> Arc<Self> {
        let machine = nix::unistd::gethostname().unwrap_or_default();
        Arc::new(Self { ticket, machine: machine.to_string_lossy().into_owned(), bucket })
    }

    pub(super) fn reading(&self) -> &dyn Bucket {
        &*self.bucket
    }

    /// The only way to the store for whatever changes it.
    pub(super) fn writing(&self) -> Result<&dyn Bucket, Error> {
        if self.ticket.is_read_only { Err(Error::ReadOnly) } else { Ok(&*self.bucket) }
    }

    /// Fails unless the store holds the ticket's site, in a format that is known.
    pub fn header(&self, patience: Duration) -> Result<Header, Error> {
        #[derive(Deserialize)]
        struct Version {
            opticache_site: u64,
        }
        let bytes = self.bucket.get(layout::HEADER, HEADER_LIMIT_BYTES, patience)?;
        let bytes = bytes.ok_or(Error::NoSite)?;
        let version = serde_json::from_slice::<Version>(&bytes).map_err(|_| Error::Damaged)?;
        if version.opticache_site > FORMAT_VERSION {
            return Err(Error::TooNew(version.opticache_site));
        }
        let header: Header = serde_json::from_slice(&bytes).map_err(|_| Error::Damaged)?;
        if header.id == self.ticket.site { Ok(header) } else { Err(Error::OtherSite) }
    }

    pub(super) fn put_header(&self, header: &Header, mode: Put) -> Result<(), Error> {
        let text = serde_json::to_string(header).unwrap_or_default() + "\n";
        Ok(self.writing()?.put(layout::HEADER, text.as_bytes(), mode, PATIENCE).map(drop)?)
    }

    /// For a listing that may be too long to keep.
    pub(super) fn visit_each(
        &self,
        prefix: &str,
        mut visit: impl FnMut(Listed),
    ) -> Result<(), Error> {
        Ok(self.bucket.list(prefix, PATIENCE, &mut |page| {
            page.into_iter().for_each(&mut visit);
            true
        })?)
    }

    pub(super) fn list(&self, prefix: &str) -> Result<Vec<Listed>, Error> {
        let mut all = Vec::new();
        self.visit_each(prefix, |listed| all.push(listed)).map(|()| all)
    }

    pub(super) fn total_bytes(&self, prefix: &str) -> Result<u64, Error> {
        let mut bytes = 0_u64;
        self.visit_each(prefix, |listed| bytes = bytes.saturating_add(listed.size_bytes))
            .map(|()| bytes)
    }

    pub(super) fn delete(&self, names: impl IntoIterator<Item = String>) -> Result<(), Error> {
        let (bucket, names) = (self.writing()?, Vec::from_iter(names));
        if names.is_empty() { Ok(()) } else { Ok(bucket.delete(&names, PATIENCE)?) }
    }
}
