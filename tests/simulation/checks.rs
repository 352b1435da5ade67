//! What must hold, checked at each step that could break it.
//!
//! There are three exceptions, each counted under a name that begins with "excused":
//!
//! - the mapped pages of a machine that was stopped for so long that it has no session;
//! - the calls and unsynced data of a machine that was stopped or had no source when it was removed;
//! - what is seen later of the very files and names that those have touched.

use opticache::site::tokens::protocol::{Action, Request, SessionId, TRUST_TIME};
use opticache::units::{Change, Effect, Scope};

use crate::mount::Call;
use crate::share::{Operation, Value};
use crate::world::{MS, Micros, Node, SECOND, World};

/// For a machine to notice, once it can, that its tokens have lapsed or are good again.
const GRACE: Micros = 30 * MS;
pub const MOST_CHANGES_IN_A_POST: usize = 1024;
pub const MOST_NEWS: usize = 4096;
/// Those that are held, and as many that are being released or asked for.
const MOST_CLAIMS_IN_A_POST: usize = 100;

impl Node {
    fn stopped_until(&self) -> Micros {
        self.troubles.paused.max(self.troubles.suspended)
    }
}

impl World {
    /// The others may begin to count its silence as soon as the server has its beat.
    pub fn check_trust(&mut self, node: usize) {
        let process = self.process(node);
        if process.machine.is_trusted(process.beat_taken + TRUST_TIME) {
            self.violate(format!("safety: machine {node} means to trust its cache for too long"));
        }
    }

    /// When a call is admitted.
    pub fn check_exclusion(&mut self, node: usize, number: u64) {
        let has_token = |call: &&Call| call.is_trusted == Some(true) && !call.is_void;
        let processes = self.nodes.iter().map(|it| it.process.as_ref()).enumerate();
        let own = self.nodes[node].process.as_ref().and_then(|it| it.calls.get(&number));
        let Some(own) = own.filter(has_token) else { return };
        let others = processes.filter(|(other, _)| *other != node).filter_map(|(_, it)| it);
        let clash = others.flat_map(|it| it.calls.values()).filter(has_token).find(|other| {
            (own.operation.is_write() || other.operation.is_write())
                && own.places.iter().any(|place| other.places.contains(place))
        });
        if let Some(other) = clash {
            let (own, other) = (own.operation, other.operation);
            self.violate(format!("safety: {own:?} on machine {node} runs beside {other:?}"));
        }
    }

    /// A writer is checked too, so an append cannot go on from an old length.
    pub fn check_freshness(&mut self, node: usize, operation: Operation, seen: &Value) {
        let place = operation.places()[0];
        let truth = self.share.truth(place);
        if *seen == truth {
            self.count("fresh views");
        } else if self.share.is_damaged(place, seen) {
            self.count("excused views");
        } else {
            self.violate(format!(
                "stale: {operation:?} on machine {node} sees {seen:?}, not {truth:?}"
            ));
        }
    }

    /// A page can be read at any moment, so none may be left elsewhere when a write is made.
    pub fn check_pages(&mut self, writer: usize, operation: Operation) {
        for place in operation.places() {
            for node in (0..self.nodes.len()).filter(|node| *node != writer) {
                let computer = &self.nodes[node];
                let Some(process) = &computer.process else { continue };
                let Some(page) = process.pages.get(&place) else { continue };
                let has_session =
                    process.session.is_some_and(|it| self.server.beats.contains_key(&it));
                // The drop of what was filled without a token waits for the calls that were running.
                let settled = process.trusted_since.map(|since| {
                    since.max(page.filled).max(computer.troubles.hung).max(computer.stopped_until())
                });
                if !page.is_trusted && settled.is_none_or(|it| self.now < it + SECOND) {
                    self.count("pages with no token");
                } else if self.now < computer.stopped_until() + GRACE
                    && (!has_session || process.trusted_since.is_none_or(|it| it > page.filled))
                {
                    self.count("excused pages");
                } else {
                    self.violate(format!(
                        "page: machine {node} maps {place:?} during {operation:?}"
                    ));
                }
            }
        }
    }

    /// Once a session is gone, others take its tokens. So its machine must have finished with them.
    pub fn check_removal(&mut self, remover: usize, session: SessionId) {
        let is_owner =
            |it: &Node| it.process.as_ref().is_some_and(|it| it.session == Some(session));
        let Some(node) = self.nodes.iter().position(is_owner) else { return };
        if node != remover {
            self.note_failure(node, "removals of the living");
        }
        let computer = &mut self.nodes[node];
        let stuck_until = computer.stopped_until().max(computer.troubles.hung);
        let excused_until = stuck_until + 2 * self.plan.longest_work + GRACE;
        let mut late_calls = 0;
        for call in computer.process.as_mut().unwrap().calls.values_mut() {
            if call.is_trusted == Some(true) && !std::mem::replace(&mut call.is_void, true) {
                late_calls += 1;
            }
        }
        let unsynced = Vec::from_iter(computer.buffer.keys().copied());
        let sync_end = excused_until.max(computer.troubles.syncing_slowly + GRACE);
        if late_calls > 0 && self.now >= excused_until {
            self.violate(format!("safety: machine {node} is removed while its calls run"));
        } else if !unsynced.is_empty() && self.now >= sync_end {
            self.violate(format!("unsynced: machine {node} is removed with data in its buffer"));
        }
        self.tally.add("excused calls", late_calls);
        self.tally.add("excused unsynced files", unsynced.len() as u64);
        self.share.damaged_files.extend(unsynced);
    }

    /// Of something that only a machine's own fault may cause.
    pub fn note_failure(&mut self, node: usize, what: &'static str) {
        self.count(what);
        if !self.plan.may_fail(node, what) {
            self.violate(format!("liveness: machine {node} has suffered one of the {what}"));
        }
    }

    pub fn check_wait(&mut self, node: usize, began: Micros) {
        let Some(bound) = self.plan.longest_wait(node) else { return };
        let wait = self.now - began;
        self.longest_wait = self.longest_wait.max(wait);
        if wait > bound {
            self.violate(format!("liveness: a call on machine {node} has waited {wait} us"));
        }
    }

    pub fn check_request(&mut self, request: &Request) {
        let Action::Write(_, post) = &request.action else { return self.count("other requests") };
        let Some(post) = post else { return self.count("beats") };
        self.count("posts");
        let new = post.claims.iter().filter(|claim| claim.since.is_none());
        let is_wide = |scope: &Scope| scope.is_deep && scope.path.0.len() < 2;
        self.tally.add("widenings", new.filter(|it| it.scopes.iter().any(is_wide)).count() as u64);
        self.tally.add("posts at the limit of tokens", (post.claims.len() > 32).into());
        let (claims, changes) = (post.claims.len(), post.changes.len());
        // A slow sync keeps all that is being released in the post.
        let is_slow = self.nodes.iter().any(|it| self.now < it.troubles.syncing_slowly + SECOND);
        if changes > MOST_CHANGES_IN_A_POST || claims > MOST_CLAIMS_IN_A_POST && !is_slow {
            self.violate(format!("bounds: a post has {claims} claims and {changes} changes"));
        }
    }

    pub fn check_news(&mut self, news: &[Change]) {
        let doubts = news.iter().filter(|change| change.effect == Effect::Unknown);
        self.tally.add("doubts", doubts.count() as u64);
        if news.len() > MOST_NEWS {
            self.violate(format!("bounds: there are {} items of news", news.len()));
        }
    }

    /// Long after the last fault and the last call.
    pub fn check_rest(&mut self) {
        for node in 0..self.nodes.len() {
            let clock = self.clock(node);
            let Some(process) = &self.nodes[node].process else {
                return self.violate(format!("liveness: machine {node} has not come back"));
            };
            let (machine, calls) = (&process.machine, process.calls.len());
            if calls > 0 || !machine.is_trusted(clock) || !machine.is_quiet() {
                let summary = machine.summary(clock);
                self.violate(format!("liveness: machine {node} has {calls} calls and {summary:?}"));
            }
            self.write_back(node);
        }
        let (beats, posts) = (self.server.beats.len(), self.server.posts.len());
        if beats != self.nodes.len() || posts > beats {
            self.violate(format!(
                "bounds: the server is left with {beats} beats and {posts} posts"
            ));
        }
        let share = &self.share;
        let mut files = share.names.values().filter(|it| !share.damaged_files.contains(it));
        if let Some(inode) = files.find(|it| share.stored.get(it) != share.latest.get(it)) {
            self.violate(format!("stale: the last write to file {inode} is lost"));
        }
    }
}
