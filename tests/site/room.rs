//! A site stays within its size: the ledger, eviction and `site trim`.

use std::fs;
use std::process::Command;
use std::time::Duration;

use opticache::site::bucket::{Bucket, Fault, Listed, Put};
use opticache::site::{self, Account, Catalog, Digest, Error, Holding, layout};

use crate::filling::*;
use crate::support::site::Site;
use crate::support::*;

fn trim(site: &Site) -> Command {
    site_command("trim", &site.ticket)
}

/// What the ledger has to count of a site in a directory.
fn stored_bytes(site: &Site) -> u64 {
    let objects = site.objects().into_iter().filter(|it| *it != site.store.join("site"));
    objects.map(|it| it.metadata().unwrap().len()).sum()
}

#[test]
fn least_recently_used_media_go_whole() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "2M");
    for (label, hours) in [("A", 1), ("B", 3), ("C", 2)] {
        published(&site, label, 2).use_hours_ago(&site, hours);
    }
    published(&site, "D", 2);
    assert_eq!(site.labels(), ["A", "C", "D"]);
    published(&site, "E", 2);
    assert_eq!(site.labels(), ["A", "D", "E"]);
    assert_eq!(site.fragments().len(), 6);
    assert_eq!(status(&site)["used_bytes"], stored_bytes(&site));
}

#[test]
fn pinned_medium_stays_until_its_last_holder_lets_go() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "2M");
    let kept = published(&site, "KEPT", 5);
    kept.use_hours_ago(&site, 9);
    [b"one", b"two"].iter().for_each(|holder| kept.holding.set_pin(*holder, true).unwrap());
    published(&site, "SMALL", 2);
    kept.holding.set_pin(b"one", false).unwrap();
    assert_eq!(Medium::new(&site, "LARGE", 0).publish(4), Err(Error::Full));
    assert_eq!(site.labels(), ["KEPT", "LARGE"]);
    assert_eq!(status(&site)["used_bytes"], stored_bytes(&site));

    kept.holding.set_pin(b"two", false).unwrap();
    published(&site, "NEXT", 4);
    assert_eq!(site.labels(), ["LARGE", "NEXT"]);
}

#[test]
fn claim_that_can_never_fit_evicts_nothing() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "2M");
    published(&site, "A", 2);
    let before = site.objects();
    for bytes in [3 * MIB, u64::MAX] {
        let mut account = Account::new(Medium::new(&site, "HUGE", 0).holding);
        assert_eq!(account.claim(bytes), Err(Error::Full));
    }
    assert_eq!(site.objects(), before);
}

#[test]
fn ticket_for_one_disc_evicts_no_other() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "2M");
    published(&site, "OTHER", 5);
    published(&site, "OWN", 0);
    let own = Medium::new(&site.narrowed(&["--disc", "OWN"]), "OWN", 0);
    assert_eq!(own.publish(4), Err(Error::Full));
    assert_eq!(site.labels(), ["OTHER", "OWN"]);
}

#[test]
fn concurrent_publishers_stay_within_the_size() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "4M");
    let media = Vec::from_iter((0..24).map(|seed| Medium::new(&site, "TWIN", seed)));
    for round in media.chunks(6) {
        std::thread::scope(|scope| {
            for medium in round {
                scope.spawn(|| assert!(matches!(medium.publish(4), Ok(()) | Err(Error::Full))));
            }
        });
        let (stored, counted) =
            (stored_bytes(&site), status(&site)["used_bytes"].as_u64().unwrap());
        assert!(0 < stored && stored <= counted && counted <= 4 * MIB, "{stored}, {counted}");
    }
}

#[test]
fn killed_publishers_claim_holds_for_a_while_and_is_then_counted_afresh() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "2M");
    let killed = Medium::new(&site, "KILLED", 0);
    let mut account = Account::new(killed.holding.clone());
    killed.upload(&mut account, 2).unwrap();
    account.claim(MIB).unwrap();
    drop(account);
    run(&mut trim(&site));
    assert!(status(&site)["used_bytes"].as_u64().unwrap() >= stored_bytes(&site) + MIB);
    let mut next = Account::new(Medium::new(&site, "NEXT", 0).holding);
    assert_eq!(next.claim(MIB), Err(Error::Full));

    site.objects().iter().for_each(|object| backdate(object, 1));
    run(&mut trim(&site));
    assert_eq!(status(&site)["used_bytes"], stored_bytes(&site));
    next.claim(MIB).unwrap();
    assert_eq!(site.labels(), ["KILLED"]);
}

#[test]
fn trim_clears_away_leftovers_and_leaves_what_it_does_not_know() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    published(&site, "WHOLE", 1);
    let half_gone = published(&site, "HALF_GONE", 2);
    fs::remove_file(site.store.join(layout::record(half_gone.holding.id()))).unwrap();
    let later = site.store.join(layout::mark(half_gone.holding.id(), "of-a-later-release"));
    fs::write(&later, "").unwrap();
    says(&mut trim(&site), 0, "dropped 0 discs");
    assert!(site.fragments().len() == 1 && later.exists());
    assert_eq!(status(&site)["used_bytes"], stored_bytes(&site));
}

#[test]
fn trim_spares_a_leftover_that_is_published_while_it_runs() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let medium = published(&site, "BACK", 1);
    fs::remove_file(site.store.join(layout::record(medium.holding.id()))).unwrap();
    medium.holding.site.trim(None, &mut |_, _| medium.publish(2).unwrap()).unwrap();
    assert_eq!((site.labels(), site.fragments().len()), (vec!["BACK".to_owned()], 2));
}

#[test]
fn trim_sets_a_size_and_says_when_pins_exceed_it() {
    let scratch = Scratch::new();
    let site = Site::on_s3(&scratch, "1G");
    published(&site, "PINNED", 5).holding.set_pin(b"", true).unwrap();
    published(&site, "LOOSE", 4);
    says(trim(&site).args(["--size", "2M"]), 0, "dropped LOOSE");
    assert_eq!(status(&site)["size_bytes"], 2 * MIB);
    says(trim(&site).args(["--size", "1M"]), 1, "pinned");
    says(trim(&site).args(["--size", "1K"]), 2, "at least");
    assert_eq!(site.labels(), ["PINNED"]);
}

#[test]
fn trim_needs_a_ticket_that_writes_the_whole_site() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    published(&site, "A", 5);
    says(trim(&site.narrowed(&["--disc", "A"])).args(["--size", "1M"]), 1, "whole site");
    says(trim(&site.narrowed(&["--read-only"])).args(["--size", "1M"]), 1, "read-only");
    assert!(status(&site)["size_bytes"] == GIB && site.fragments().len() == 5);
}

#[test]
fn catalog_and_ledger_of_more_than_one_page_are_read_whole() {
    const MEDIA: usize = 1010;
    let scratch = Scratch::new();
    let opened = site::Site::open(&Site::on_s3(&scratch, "1G").ticket).unwrap();
    let add = |number: &usize| {
        let digest = Digest::of(&[&number.to_le_bytes()]);
        let key = opened.ticket.grant.key_by_digest(digest).unwrap();
        let holding = Holding { site: opened.clone(), key };
        holding.put_record(&record(digest, &number.to_string())).unwrap();
        holding.set_pin(b"", true).unwrap();
    };
    let numbers = Vec::from_iter(0..MEDIA);
    std::thread::scope(|scope| {
        numbers.chunks(128).for_each(|some| _ = scope.spawn(|| some.iter().for_each(add)));
    });
    let entries = Catalog::new(opened).refresh().unwrap();
    assert!(entries.len() == MEDIA && entries.iter().all(|entry| entry.is_pinned));
}

/// A store in which another machine pins a medium as soon as a record is deleted.
struct Meddled(Box<dyn Bucket>, Holding);

impl Bucket for Meddled {
    fn get(&self, name: &str, limit: u64, patience: Duration) -> Result<Option<Vec<u8>>, Fault> {
        self.0.get(name, limit, patience)
    }

    fn put(&self, name: &str, data: &[u8], mode: Put, patience: Duration) -> Result<bool, Fault> {
        self.0.put(name, data, mode, patience)
    }

    fn delete(&self, names: &[String], patience: Duration) -> Result<(), Fault> {
        if names.iter().any(|name| name.starts_with(layout::CATALOG)) {
            self.1.set_pin(b"", true).unwrap();
        }
        self.0.delete(names, patience)
    }

    fn list(
        &self,
        prefix: &str,
        patience: Duration,
        visit: &mut dyn FnMut(Vec<Listed>) -> bool,
    ) -> Result<(), Fault> {
        self.0.list(prefix, patience, visit)
    }

    fn folders(&self, folder: &str, patience: Duration) -> Result<Vec<String>, Fault> {
        self.0.folders(folder, patience)
    }
}

#[test]
fn medium_that_is_pinned_while_others_are_evicted_stays() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "2M");
    let [_, pinned, _] = [("A", 3), ("B", 2), ("C", 1)].map(|(label, hours)| {
        let medium = published(&site, label, 2);
        medium.use_hours_ago(&site, hours);
        medium.holding
    });
    let Holding { site: plain, key } = Medium::new(&site, "D", 0).holding;
    let store = Box::new(Meddled(plain.ticket.store.open().unwrap(), pinned));
    let holding = Holding { site: site::Site::new(plain.ticket.clone(), store), key };
    Account::new(holding).claim(5 * MIB / 4).unwrap();
    assert_eq!(site.labels(), ["B"]);
}
