//! A share's tokens as its mount sees them, and what they mean for its use of the site's store.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::link::Link;
use super::member::Member;
use super::offering::Offering;
use crate::library::{Call, OfferedData, Performer, TokenReport, Tokens};
use crate::site::TokenGrant;
use crate::site::tokens::{self, Board, Session};
use crate::sys::workers::{deadline_after, within};
use crate::units::{Change, DiscId, Need, Offer};

const JOINING_PATIENCE: Duration = Duration::from_secs(4);
/// It includes syncing what was written. Otherwise the others wait for longer.
const LEAVING_PATIENCE: Duration = Duration::from_secs(8);

/// Another machine waits meanwhile.
const DELETING_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct ShareTokens {
    member: Arc<Member>,
    disc: DiscId,
    session: Arc<Session>,
    offering: Arc<Offering>,
    /// As the log last had it.
    was_held: AtomicBool,
    failed_writes: AtomicU64,
}

impl ShareTokens {
    pub fn new(
        member: Arc<Member>,
        (grant, share): (&TokenGrant, &str),
        disc: DiscId,
    ) -> Result<Self, String> {
        let session = Session::new(Board::new(grant, share)?, member.site.machine.clone());
        member.token_session.set(&session);
        Ok(Self {
            session,
            offering: Offering::new(Arc::clone(&member), disc),
            member,
            disc,
            was_held: AtomicBool::new(true),
            failed_writes: AtomicU64::new(0),
        })
    }
}

impl Tokens for ShareTokens {
    fn start(&self, perform: Performer) {
        self.session.start(perform);
        self.session.wait_for_trust(deadline_after(JOINING_PATIENCE));
    }

    fn try_enter(&self, need: &Need, is_for_duty: bool) -> Option<Box<dyn Call + '_>> {
        Some(Box::new(self.session.try_enter(need, is_for_duty)?))
    }

    fn queue(&self, need: Need) -> Box<dyn Call + '_> {
        Box::new(self.session.queue(need))
    }

    fn is_held(&self) -> bool {
        self.session.is_trusted()
    }

    fn expected_back_by(&self) -> Option<Instant> {
        self.session.expected_back_by()
    }

    fn wait_until_held(&self, deadline: Instant) {
        self.session.wait_for_trust(deadline);
    }

    fn take_news(&self) -> Vec<Change> {
        self.session.take_news(|news| {
            if let Some(link) = (!news.is_empty()).then(|| self.member.link(self.disc)).flatten()
                && link.repeats_versions()
            {
                link.state.lock().quarantine.hear(news, Instant::now());
            }
        })
    }

    fn may_offer(&self, paths: &[PathBuf]) -> Vec<bool> {
        self.offering.allows(paths)
    }

    fn delete_outdated(&self) {
        // Even with `--no-publish`, or a machine that joins later would take the old data for the new.
        let Member { site, reading, writing, .. } = &*self.member;
        let may_delete = !site.ticket.is_read_only && reading.is_up() && writing.is_up();
        let is_due =
            |link: &Arc<Link>| may_delete && !link.state.lock().memory.outdated().is_empty();
        if let Some(link) = self.member.link(self.disc).filter(is_due) {
            // What fails is tried again by the upkeep, or at the next hand-over.
            let member = Arc::clone(&self.member);
            within(DELETING_PATIENCE, move || drop(member.delete_outdated(&link)));
        }
    }

    fn offer(&self, path: PathBuf, offer: Offer, data: OfferedData) {
        self.offering.start(path, offer, data);
    }

    fn tend(&self) {
        self.offering.delete_old();
        let TokenReport { is_held, problem, .. } = self.report();
        if self.was_held.swap(is_held, Ordering::Relaxed) != is_held {
            match problem {
                Some(problem) => log::warn!("{problem}"),
                None => log::warn!("the tokens are back; the mount is coherent again"),
            }
        }
    }

    fn note_failed_write(&self) {
        // A program that goes on trying would fill the log.
        if (self.failed_writes.fetch_add(1, Ordering::Relaxed) + 1).is_power_of_two() {
            let TokenReport { problem, waiting_for, .. } = self.report();
            let why = problem.unwrap_or_else(|| match &waiting_for[..] {
                [] => "it was not granted in time, or lapsed during the write".to_owned(),
                names => format!("it was not given up in time by {names:?}"),
            });
            log::error!("a write has failed for want of a token: {why}");
        }
    }

    fn report(&self) -> TokenReport {
        let (summary, fault) = self.session.summary();
        let cause = || {
            let silent = "the token server has not heard from this mount lately";
            fault.map_or(silent.to_owned(), |fault| fault.to_string())
        };
        let problem = || format!("no tokens, so reads ask the share and writes fail: {}", cause());
        TokenReport {
            is_held: summary.is_trusted,
            mounts: summary.sessions,
            write_tokens: summary.write_tokens,
            grants: summary.grants,
            recalls: summary.recalls,
            removals: summary.removals,
            losses: summary.losses,
            failed_writes: self.failed_writes.load(Ordering::Relaxed),
            waiting_for: summary.awaited,
            problem: (!summary.is_trusted).then(problem),
        }
    }

    fn close(&self) {
        self.offering.close();
        self.session.close(deadline_after(LEAVING_PATIENCE));
    }
}

impl Call for tokens::Call<'_> {
    fn wait(&mut self, limit: Duration) -> Option<bool> {
        Self::wait(self, limit)
    }

    fn is_covered(&self) -> bool {
        Self::is_covered(self)
    }

    fn leave(&mut self, changes: Vec<Change>) -> bool {
        Self::leave(self, changes)
    }
}
