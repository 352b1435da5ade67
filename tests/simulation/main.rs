//! The token protocol in a seeded simulation: machines, a server, a share and faults, with no real time.
#![cfg(feature = "site")]

#[path = "../support/campaign.rs"]
pub mod campaign;
#[path = "../support/contents.rs"]
pub mod contents;

mod checks;
mod driver;
mod faults;
mod mount;
mod plan;
mod regressions;
mod scenarios;
mod server;
mod share;
mod world;

use std::collections::BTreeMap;

use campaign::{chosen_seeds, quick_or_long};
use plan::{Plan, Sabotage, Weather};
use world::{MS, Tally, World};

/// For `contents`.
const SECTOR: u64 = 2048;

/// A campaign in which one of these is rare has shown little.
const OCCURRENCES: [&str; 22] = [
    "broken watches",
    "cache hits",
    "calls given up",
    "compacted watches",
    "crashes",
    "doubts",
    "excused calls",
    "excused pages",
    "excused unsynced files",
    "fills for a duty",
    "lapses",
    "lost answers",
    "lost sessions",
    "posts at the limit of tokens",
    "probes",
    "recalls",
    "removals",
    "silent watches",
    "slow syncs",
    "unmounts",
    "widenings",
    "writes after their timeout",
];

#[test]
fn torture_leaves_caches_coherent_and_nobody_stuck() {
    let (steps, chosen) = (quick_or_long(1_000_000, 100_000_000), chosen_seeds());
    let (mut tally, mut longest_waits_ms) = (Tally::default(), BTreeMap::new());
    for seed in chosen.clone().unwrap_or(0..u64::MAX) {
        let world = World::run(Plan::of(seed));
        world.assert_sound();
        world.tally.0.iter().for_each(|(what, count)| tally.add(what, *count));
        tally.add("seeds", 1);
        let longest = longest_waits_ms.entry(format!("{:?}", world.plan.weather)).or_insert(0);
        *longest = (world.longest_wait / MS).max(*longest);
        // The rarest may take a few more seeds.
        let has_seen_all = OCCURRENCES.iter().all(|what| tally.of(what) >= 3);
        if chosen.is_none() && tally.of("steps") >= if has_seen_all { steps } else { 2 * steps } {
            break;
        }
    }
    longest_waits_ms.retain(|_, wait| *wait > 0);
    println!("{:?}\nlongest waits in ms: {longest_waits_ms:?}", tally.0);
    if chosen.is_none() {
        assert!(tally.of("steps") >= steps && tally.of("seeds") >= 50);
        for what in OCCURRENCES {
            assert!(tally.of(what) >= 3, "too few {what}");
        }
        assert!(tally.of("excused views") * 100 < tally.of("fresh views"));
    }
}

/// Some seed that is sound by itself must show a violation of this `kind`.
fn assert_found(sabotage: Sabotage, weather: Weather, kind: &str) {
    let mut plans = (0..400).map(Plan::of).filter(|plan| plan.weather == weather);
    let found = plans.find(|plan| {
        let world = World::run(Plan { sabotage: Some(sabotage), ..plan.clone() });
        world.violation.is_some_and(|violation| violation.starts_with(kind))
    });
    World::run(found.expect("no seed shows the violation")).assert_sound();
}

#[test]
fn forged_yields_let_calls_clash() {
    assert_found(Sabotage::ForgedYields, Weather::Contention, "safety");
}

#[test]
fn skipped_drop_leaves_stale_pages() {
    assert_found(Sabotage::SkippedDrop, Weather::Calm, "page");
}

#[test]
fn skipped_sync_hides_writes() {
    assert_found(Sabotage::SkippedSync, Weather::Calm, "stale");
}

#[test]
fn ignored_news_leave_a_stale_cache() {
    assert_found(Sabotage::IgnoredNews, Weather::Calm, "stale");
}
