//! The real binary on real mounts, seen only from outside. These tests count bytes and seeks, and
//! never assert a time. They need root, for loop devices; `make test` sees to that.

#[path = "../support/mod.rs"]
pub mod support;

#[macro_use]
mod fixture;

mod admission;
mod audio_cds;
mod cache_files;
mod caching;
mod callers;
mod coherence;
mod crowd;
mod damage;
mod disc_options;
mod disturbed_warming;
mod early_root;
mod exports;
mod failed_changes;
mod following;
mod hold_ups;
mod identity;
mod idle_reading;
mod images;
mod inodes;
mod kills;
mod load;
mod many_folders;
mod mixed_cds;
mod model;
mod names;
mod one_cache;
mod outages;
mod passing;
mod permissions;
mod pin_repair;
mod pins;
mod programs;
mod reading;
mod releases;
mod rewriting;
mod scratches;
mod share_clients;
mod shares;
mod shelf;
mod shelved_changes;
mod simulation;
mod stays;
mod swaps;
mod trust;
mod unreadable_entries;
mod warming;
mod writing;
