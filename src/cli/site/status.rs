//! `opticache site status`.

use std::path::Path;
use std::time::Duration;

use serde::Serialize;

use super::media::{Media, failed};
use crate::cli::Failure;
use crate::cli::output::{count, disc_name, print, print_json, size};
use crate::site::etcd::{Cluster, MemberStatus};
use crate::site::{Grant, PATIENCE, Site, Ticket};

const MEMBER_PATIENCE: Duration = Duration::from_secs(5);

/// The names here are those of `--json`, and so must never change.
#[derive(Serialize)]
struct Status {
    store: String,
    format: u64,
    size_bytes: u64,
    used_bytes: u64,
    pinned_bytes: u64,
    /// Of those that the ticket opens, as are the withdrawn ones.
    discs: u64,
    withdrawn: Vec<Withdrawn>,
    is_whole_site: bool,
    is_read_only: bool,
    tokens: Vec<TokenServer>,
}

#[derive(Serialize)]
struct TokenServer {
    url: String,
    is_leader: bool,
    problem: Option<String>,
}

#[derive(Serialize)]
struct Withdrawn {
    id: String,
    label: String,
    reporter: String,
    publisher: String,
}

pub fn run(ticket: &Path, as_json: bool) -> Result<(), Failure> {
    let site = Site::open(ticket).map_err(failed)?;
    let header = site.header(PATIENCE).map_err(failed)?;
    let (media, ledger) = (Media::of(&site)?, site.ledger().map_err(failed)?);
    media.mention_damaged();
    let withdrawn = media.withdrawals_in_force().map(|(id, it)| Withdrawn {
        id: id.to_string(),
        label: media.label(id),
        reporter: it.reporter,
        publisher: it.publisher,
    });
    let status = Status {
        store: site.ticket.store.to_string(),
        format: header.opticache_site,
        size_bytes: header.size_bytes,
        used_bytes: ledger.used_bytes(),
        pinned_bytes: ledger.pinned_bytes(),
        discs: media.entries.len() as u64,
        withdrawn: withdrawn.collect(),
        is_whole_site: site.ticket.grant.is_whole_site(),
        is_read_only: site.ticket.is_read_only,
        tokens: token_servers(&site.ticket)?,
    };
    if as_json {
        return print_json(&status);
    }
    let [used, limit, pinned] =
        [status.used_bytes, status.size_bytes, status.pinned_bytes].map(size);
    let mut lines = vec![
        format!("{}, format {}", status.store, status.format),
        format!("  holds      {used} of {limit}, {pinned} pinned; {}", count(status.discs, "disc")),
        format!("  ticket     {}", grant(&site.ticket)),
    ];
    for TokenServer { url, is_leader, problem } in &status.tokens {
        let role = if *is_leader { "leader" } else { "follows" };
        lines.push(format!("  tokens     {url}: {}", problem.as_deref().unwrap_or(role)));
    }
    for Withdrawn { id, label, reporter, publisher } in &status.withdrawn {
        let name = disc_name(label, id);
        lines.push(format!(
            "  withdrawn  {name}: {reporter} has other bytes than {publisher} published"
        ));
    }
    print(&lines)
}

fn token_servers(ticket: &Ticket) -> Result<Vec<TokenServer>, Failure> {
    let Some(tokens) = &ticket.tokens else { return Ok(Vec::new()) };
    let members = Cluster::new(&tokens.servers).map_err(failed)?.members(MEMBER_PATIENCE);
    let server =
        |MemberStatus { url, is_leader, problem, .. }| TokenServer { url, is_leader, problem };
    Ok(members.into_iter().map(server).collect())
}

pub fn grant(ticket: &Ticket) -> String {
    let what = match &ticket.grant {
        Grant::Site(_) => "the whole site".to_owned(),
        Grant::Media(media) => count(media.len() as u64, "disc"),
    };
    format!("opens {what}, to {}", if ticket.is_read_only { "read" } else { "read and publish" })
}
