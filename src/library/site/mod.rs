//! A mount as a member of a site: which medium it has, what it takes, and what it gives.
//!
//! Readers use `reading` alone. All else happens on three threads: one uploads from the `outbox`,
//! one watches whether the site is up, and one does the `upkeep` of the medium on show.
//!
//! # Invariants
//!
//! - Nothing is taken from the site for a medium whose withdrawal has not been looked for lately.
//! - Data from the cache file is published only once `withdrawing` has found it to be this medium's.
//! - A share's file is published only if, after it was read, it still has its version and is public.
//! - An entry of a share's listing on the site is changed only on what the source says at that moment.
//! - Only `Link::registration` and `Member::upkeep_lock` are held across a request.
//! - The cache is never called under `Member::media` or `Link::state`, which it takes under its own lock.

mod access;
mod availability;
mod deleting;
pub(super) mod fuzzing;
mod identifying;
mod joining;
mod lag;
mod link;
mod linking;
mod listing;
mod member;
mod memory;
mod offering;
mod outbox;
mod pace;
mod pinning;
mod public_tree;
mod publishing;
mod quarantine;
mod reading;
mod registering;
mod relisting;
mod revising;
mod shelf;
mod shelved;
mod spot_check;
mod sweep;
mod tokens;
mod upkeep;
mod uploading;
mod watching;
mod withdrawing;

pub use joining::join_site;
