//! A share that several machines write, kept coherent by tokens.
//!
//! The kernel is allowed to remember nothing but mapped pages, so every call comes here. It passes the
//! `gate`, which waits for its tokens and acts on the others' news. Then it is answered from what is
//! `known`, or goes on to the source as on any mount.
//!
//! # Invariants
//!
//! - Nothing is answered from `known`, or noted there, but under a token.
//! - The source is asked about a path only after its client has been made to forget what another
//!   machine may have outdated: by `examining` for a name, and by `catching_up` for an open file.
//! - A call waits for tokens while it holds no lock and no other token.
//! - Applying news makes no call to the source. What needs one is left for the next call that it
//!   concerns.
//!
//! # Lock order
//!
//! `TrackedFile::catching_up` and `TrackedFile::dropping_pages` come before the volume's own locks, and
//! `Coherence::applying_news` before `Node::validity`. An open takes `TrackedFile::state` while it holds
//! `Coherence::offers`. The others here are held with nothing else.

mod backdated;
mod catching_up;
mod changing;
mod duties;
mod examining;
#[cfg(test)]
mod fixture;
mod gate;
mod heard_offers;
mod known;
mod news;
mod open_files;
mod pages;
mod reading;
mod state;
mod tending;
mod tracked;

pub(super) use changing::Intent;
pub use gate::Way;
pub(super) use open_files::Assurance;
pub(super) use state::Coherence;
