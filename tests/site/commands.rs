//! Listing, forgetting and checking a site's media, and `site status`.

use std::fs;

use opticache::site::{PATIENCE, Withdrawal, layout};
use serde_json::json;

use crate::filling::*;
use crate::machines::patch;
use crate::support::site::Site;
use crate::support::*;

fn withdraw(medium: &Medium, machine: &str) {
    let withdrawal = medium.holding.objection_to(machine);
    medium.holding.put_withdrawal(&Withdrawal { reporter: "attic".into(), ..withdrawal }).unwrap();
}

#[test]
fn json_keeps_its_field_names() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let medium = published(&site, "FILM", 1);
    medium.holding.set_pin(b"", true).unwrap();
    withdraw(&medium, "den");
    let expected = json!({
        "store": site.store, "format": 1, "size_bytes": GIB, "used_bytes": 263_336,
        "pinned_bytes": 262_784, "discs": 1, "is_whole_site": true, "is_read_only": false,
        "withdrawn": [{"id": medium.id(), "label": "FILM", "reporter": "attic", "publisher": "den"}],
        "tokens": [],
    });
    assert_eq!(status(&site), expected);

    let [mut disc] = site.discs().try_into().unwrap();
    assert!(disc["last_seen"].take().as_i64().unwrap() > 0);
    assert!((0.125..0.126).contains(&disc["cached_share"].take().as_f64().unwrap()));
    let expected = json!({
        "id": medium.id(), "label": "FILM", "format": "udf", "size_bytes": 4 * MIB,
        "cached_bytes": 262_784, "cached_share": null, "pinned_bytes": 262_784,
        "missing_pinned_bytes": 0, "last_seen": null, "musicbrainz_id": null, "cddb_id": null,
    });
    assert_eq!(disc, expected);
}

#[test]
fn forget_removes_all_that_is_named_or_nothing() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let [gone, _] = ["GONE", "STAYS"].map(|label| published(&site, label, 1));
    gone.holding.set_pin(b"", true).unwrap();
    says(site.command("forget").args(["GONE", "UNKNOWN"]), 1, "no disc \"UNKNOWN\"");
    says(site.narrowed(&["--read-only"]).command("forget").arg("GONE"), 1, "read-only");
    says(site.narrowed(&["--disc", "STAYS"]).command("forget").arg("GONE"), 1, "no disc");
    assert_eq!(site.fragments().len(), 2);

    says(site.command("forget").arg("gone"), 0, "GONE");
    assert_eq!(site.labels(), ["STAYS"]);
    assert!(!site.objects().iter().any(|it| it.to_str().unwrap().contains(&gone.id())));
}

#[test]
fn forget_lifts_a_withdrawal_and_keeps_its_id() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let medium = published(&site, "WRONG", 1);
    withdraw(&medium, "den");
    let withdrawal = || medium.holding.withdrawal(PATIENCE).unwrap().unwrap();
    let expected = Withdrawal { is_lifted: true, ..withdrawal() };
    run(site.command("forget").arg("WRONG"));
    run(&mut site_command("trim", &site.ticket));
    assert_eq!((withdrawal(), &status(&site)["withdrawn"]), (expected, &json!([])));
}

#[test]
fn check_finds_damaged_cut_and_swapped_fragments_and_deletes_them_if_it_may() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    published(&site, "FILM", 4);
    says(&mut site.command("check"), 0, "no damage");
    let [altered, cut, swapped, sound] = site.fragments().try_into().unwrap();
    patch(&altered, 5);
    fs::write(cut, "").unwrap();
    fs::copy(&sound, swapped).unwrap();
    says(&mut site.narrowed(&["--read-only"]).command("check"), 1, "3 damaged objects");
    assert_eq!(site.fragments().len(), 4);
    says(&mut site.command("check"), 1, "3 damaged objects, now deleted");
    assert_eq!(site.fragments(), [sound]);
    says(&mut site.command("check"), 0, "no damage");
}

#[test]
fn medium_with_a_damaged_record_is_reported_and_can_be_forgotten_by_its_id() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let [broken, _] = ["BROKEN", "SOUND"].map(|label| published(&site, label, 1));
    patch(&site.store.join(layout::record(broken.holding.id())), 0);
    assert_eq!(site.labels(), ["SOUND"]);
    says(&mut site.command("check"), 1, &broken.id());
    says(&mut site_command("status", &site.ticket), 0, &broken.id());
    run(site.command("forget").arg(broken.id()));
    says(&mut site.command("check"), 0, "no damage");
}

#[test]
fn check_notices_a_lost_ledger_and_trim_mends_it() {
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    published(&site, "FILM", 2);
    fs::remove_dir_all(site.store.join("ledger")).unwrap();
    says(&mut site.command("check"), 1, "lost count");
    run(&mut site_command("trim", &site.ticket));
    says(&mut site.command("check"), 0, "no damage");
}

#[test]
fn store_with_a_newer_format_or_without_its_site_is_left_alone() {
    let scratch = Scratch::new();
    let [site, other] = [(); 2].map(|()| Site::in_directory(&scratch, "1G"));
    let medium = published(&site, "A", 1);
    let (header, before) = (site.store.join("site"), site.objects());
    for (text, words) in [
        (r#"{"opticache_site":2}"#.to_owned(), "format 2"),
        (fs::read_to_string(other.store.join("site")).unwrap(), "another site"),
        ("rubbish".to_owned(), "damaged"),
    ] {
        fs::write(&header, &text).unwrap();
        says(&mut site_command("status", &site.ticket), 1, words);
        says(&mut site_command("trim", &site.ticket), 1, words);
        says(&mut site.command("check"), 1, words);
        says(site.command("forget").arg("A"), 1, words);
        assert!(medium.publish(2).is_err());
        assert_eq!((&site.objects(), fs::read_to_string(&header).unwrap()), (&before, text));
    }
    fs::remove_file(header).unwrap();
    says(&mut site.command("discs"), 1, "no site");
}

#[test]
fn hostile_labels_and_names_cannot_steer_a_terminal() {
    const HOSTILE: &str = "EVIL\x1b[2J\r\x07\u{9b}\u{202e}";
    let scratch = Scratch::new();
    let site = Site::in_directory(&scratch, "1G");
    let [mut first, second] = [1, 2].map(|seed| Medium::new(&site, HOSTILE, seed));
    first.record.format = HOSTILE.into();
    (first.record.size_bytes, first.record.tracks) = (u64::MAX, vec![255; 40]);
    first.publish(1).unwrap();
    second.publish(5).unwrap();
    withdraw(&first, HOSTILE);
    first.holding.set_pin(b"", true).unwrap();
    site.fragments()
        .iter()
        .filter(|it| it.to_str().unwrap().contains(&first.id()))
        .for_each(|it| patch(it, 0));
    let said = [
        says(&mut site.command("discs"), 0, "EVIL"),
        says(site.command("discs").arg("--json"), 0, "EVIL"),
        says(&mut site_command("status", &site.ticket), 0, "EVIL"),
        says(site_command("status", &site.ticket).arg("--json"), 0, "EVIL"),
        says(&mut site.command("check"), 1, "EVIL"),
        says(site_command("trim", &site.ticket).args(["--size", "1M"]), 0, "EVIL"),
        says(site.command("forget").arg(first.id()), 0, "EVIL"),
    ];
    assert!(!said.concat().contains(['\x1b', '\r', '\x07', '\u{9b}', '\u{202e}']), "{said:?}");
}
