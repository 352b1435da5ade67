//! A site: the input as a ticket, as the names in a store, and as each object under a valid seal.
#![no_main]

use std::time::{Duration, UNIX_EPOCH};

use libfuzzer_sys::fuzz_target;
use opticache::site::bucket::{Address, Bucket, Fault, Listed, Put};
use opticache::site::tokens::Board;
use opticache::site::{
    Catalog, Grant, Holding, Ledger, MediumKey, ObjectId, PATIENCE, Site, SiteKey, Ticket, layout,
};
use opticache::units::DiscId;

/// Every object holds the input, and each of its lines is a name.
struct Echo(Vec<u8>, MediumKey);

impl Bucket for Echo {
    fn get(&self, name: &str, _: u64, _: Duration) -> Result<Option<Vec<u8>>, Fault> {
        let bytes = self.0.clone();
        Ok(if name == layout::HEADER { Some(bytes) } else { self.1.seal(name, bytes) })
    }

    fn put(&self, _: &str, _: &[u8], _: Put, _: Duration) -> Result<bool, Fault> {
        Ok(true)
    }

    fn delete(&self, _: &[String], _: Duration) -> Result<(), Fault> {
        Ok(())
    }

    fn list(
        &self,
        _: &str,
        _: Duration,
        visit: &mut dyn FnMut(Vec<Listed>) -> bool,
    ) -> Result<(), Fault> {
        let listed =
            |name: &str| Listed { name: name.into(), size_bytes: u64::MAX, modified: UNIX_EPOCH };
        visit(String::from_utf8_lossy(&self.0).lines().map(listed).collect());
        Ok(())
    }

    fn folders(&self, _: &str, _: Duration) -> Result<Vec<String>, Fault> {
        Ok(Vec::new())
    }
}

fn weigh(ledger: &Ledger) {
    assert!(ledger.lasting_bytes() <= ledger.used_bytes());
    let (victims, _) = ledger.victims(ledger.used_bytes(), UNIX_EPOCH);
    assert!(victims.iter().all(|(_, marks)| !marks.is_pinned()));
}

fuzz_target!(|bytes: &[u8]| {
    if let Ok(ticket) = Ticket::decode(bytes) {
        let written = ticket.encode().unwrap();
        let again = Ticket::decode(written.as_bytes()).expect("a ticket can be written again");
        assert_eq!(again.encode().unwrap(), written);
    }
    // Without the checks of its keys, which no mutation would pass. Neither call opens anything.
    if let Ok(ticket) = serde_json::from_slice::<Ticket>(bytes) {
        let _ = (ticket.store.to_string(), ticket.store.is_unprotected(), ticket.store.open());
        let _ = ticket.tokens.as_ref().map(|grant| Board::new(grant, "share"));
        let _ = Ticket::decode(ticket.encode().unwrap().as_bytes());
    }

    let site_key: SiteKey = serde_json::from_value("00".repeat(32).into()).unwrap();
    let (site, key) = (site_key.site_id(), site_key.medium_key(DiscId([0; 16])));
    let store = Address::Directory { path: "unused".into() };
    let grant = Grant::Site(site_key);
    let ticket = Ticket { site, store, is_read_only: true, grant, tokens: None };
    let site = Site::new(ticket, Box::new(Echo(bytes.to_vec(), key.clone())));
    let _ = site.header(PATIENCE);
    weigh(&site.ledger().unwrap());

    let _ = Catalog::new(site.clone()).refresh();

    let holding = Holding { site, key };
    let _ = (holding.record(PATIENCE), holding.withdrawal(PATIENCE));
    holding.list_fragments(None, &mut |_, _| {}).unwrap();
    holding.objects().unwrap();
    for index in [0, u64::MAX >> 7, u64::MAX] {
        if let Ok(Some(fragment)) = holding.fragment((ObjectId([0; 16]), index), PATIENCE) {
            // The publisher's name, which comes last, need not be UTF-8.
            assert!(fragment.encode("").starts_with(&bytes[..bytes.len() - 32]));
        }
    }
});
