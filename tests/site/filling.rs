//! Filling a site through the library, which is far quicker than through mounts.

use std::fs::File;
use std::path::Path;
use std::time::{Duration, SystemTime};

use opticache::site::bucket::Put;
use opticache::site::{self, Account, Digest, Error, Fragment, Holding, Record, layout};
use opticache::units::Piece;

pub use crate::support::command::says;
use crate::support::site::Site;
use crate::support::*;

/// A medium that is not on the site until it is published. `seed` tells twins apart.
pub struct Medium {
    pub holding: Holding,
    pub record: Record,
}

impl Medium {
    pub fn new(site: &Site, label: &str, seed: u64) -> Self {
        let site = site::Site::open(&site.ticket).unwrap();
        let digest = Digest::of(&[label.as_bytes(), &seed.to_le_bytes()]);
        let key = site.ticket.grant.key_by_digest(digest).unwrap();
        Self { holding: Holding { site, key }, record: record(digest, label) }
    }

    pub fn id(&self) -> String {
        self.holding.id().to_string()
    }

    /// Uploads whole fragments of 256 KiB, and leaves the account open.
    pub fn upload(&self, account: &mut Account, fragments: u64) -> Result<(), Error> {
        account.claim(Holding::stored_bytes(&self.record))?;
        self.holding.put_record(&self.record)?;
        for index in 0..fragments {
            let (mut fragment, span) = (Fragment::empty(index), Fragment::span_of(index));
            fragment.add(&Piece { start: span.start, data: vec![7; 256 * KIB as usize].into() });
            account.claim(fragment.stored_bytes())?;
            let object = self.holding.key.object_id(b"sectors:");
            self.holding.put_fragment(object, &fragment, Put::Create)?;
        }
        Ok(())
    }

    pub fn publish(&self, fragments: u64) -> Result<(), Error> {
        let mut account = Account::new(self.holding.clone());
        let uploaded = self.upload(&mut account, fragments);
        account.close().and(uploaded)
    }

    /// On a site in a directory.
    pub fn use_hours_ago(&self, site: &Site, hours: u64) {
        self.holding.note_use().unwrap();
        backdate(&site.store.join(layout::mark(self.holding.id(), "used")), hours);
    }
}

pub fn record(digest: Digest, label: &str) -> Record {
    Record {
        digest,
        label: label.into(),
        format: "udf".into(),
        publisher: "den".into(),
        is_share: false,
        size_bytes: 4 * MIB,
        content_bytes: 2 * MIB,
        recipe: Vec::new(),
        tracks: Vec::new(),
    }
}

#[track_caller]
pub fn published(site: &Site, label: &str, fragments: u64) -> Medium {
    let medium = Medium::new(site, label, 0);
    medium.publish(fragments).unwrap();
    medium
}

pub fn backdate(file: &Path, hours: u64) {
    let time = SystemTime::now() - Duration::from_secs(hours * 3600);
    File::open(file).unwrap().set_modified(time).unwrap();
}

/// `opticache site NAME TICKET`.
pub fn site_command(name: &str, ticket: &Path) -> std::process::Command {
    let mut command = opticache();
    command.args(["site", name]).arg(ticket);
    command
}

#[track_caller]
pub fn status(site: &Site) -> serde_json::Value {
    serde_json::from_str(&run(site_command("status", &site.ticket).arg("--json"))).unwrap()
}
