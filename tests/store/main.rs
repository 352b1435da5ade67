//! The cache file by itself, through the store's own interface, on fake disks and real files.

#[path = "../support/mod.rs"]
pub mod support;

mod damage;
mod discs;
mod eviction;
mod fake_disk;
mod faults;
mod files;
mod idle_room;
mod model;
mod objects;
mod peers;
mod pin_record;
mod pins;
mod power_loss;
mod releases;
mod runs;
mod several;
mod sharing;
