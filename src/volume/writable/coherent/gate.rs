//! What every call does first: it gets the tokens for its targets, and catches up with the news.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use parking_lot::RwLockReadGuard;

use super::super::Writable;
use super::super::node::Node;
use super::super::table::Target;
use super::known::Answers;
use super::state::Coherence;
use super::tracked::{NameState, TrackedFile, hard_link_path};
use crate::cache::Wait;
use crate::library::Call;
use crate::sys::thread_status::ThreadStatus;
use crate::units::{HashedPath, Kind, Need, Scope};

/// Longer than an election or a restart of the servers.
const SERVERLESS_PATIENCE: Duration = Duration::from_secs(20);
/// So that the caller is told why, and not merely that its time is up.
const DEADLINE_MARGIN: Duration = Duration::from_millis(200);
const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// For the write of a page, which a duty may come to wait for.
const PAGE_POLL_INTERVAL: Duration = Duration::from_millis(2);

/// How a read or a write has come to us.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Way {
    Direct,
    /// For the kernel's pages, which are locked until it is answered.
    Paged,
}

#[derive(Clone, Copy)]
pub(super) struct TokenRequest<'a> {
    pub is_write: bool,
    pub wait: Wait,
    /// Its caller's, or 0.
    pub thread: u32,
    pub writes_page_of: Option<&'a TrackedFile>,
}

pub(super) struct ResolvedTarget {
    pub scope: Scope,
    /// Unless it is an open file, or has lost its name.
    pub path: Option<PathBuf>,
    pub node: Option<Arc<Node>>,
    /// If it is an open file.
    pub tracked: Option<Arc<TrackedFile>>,
    /// What the source says of `path`, if the call is trusted, and since when.
    pub answers: Option<(Answers, Instant)>,
}

/// A call's tokens, which are not recalled while it lasts.
pub(super) struct Pass<'a> {
    pub call: Box<dyn Call + 'a>,
    /// Otherwise there is no token server, and the source must be asked.
    pub is_trusted: bool,
    pub targets: Vec<ResolvedTarget>,
    /// Those of the targets, and then those of their other names.
    pub scopes: Vec<Scope>,
    /// For the write of a page that is being dropped. It ends after the call.
    _page_write: Option<RwLockReadGuard<'a, ()>>,
}

struct Admission<'a> {
    call: Box<dyn Call + 'a>,
    is_trusted: bool,
    page_write: Option<RwLockReadGuard<'a, ()>>,
}

impl TokenRequest<'_> {
    pub fn reader(wait: Wait) -> Self {
        Self { is_write: false, wait, thread: 0, writes_page_of: None }
    }
}

impl ResolvedTarget {
    pub fn place(&self) -> Option<(&HashedPath, &Path)> {
        Some((&self.scope.path, self.path.as_deref()?))
    }

    pub fn answers(&self) -> Option<&Answers> {
        self.answers.as_ref().map(|(answers, _)| answers)
    }
}

impl Writable {
    /// With each target comes whether the call reaches to its name and all beneath it.
    pub(super) fn admit<'a>(
        &self,
        coherence: &'a Coherence,
        targets: &[(Target, bool)],
        request: TokenRequest<'a>,
    ) -> io::Result<Pass<'a>> {
        let mut further = Vec::new();
        'again: loop {
            let path_epoch = coherence.path_epoch.load(Ordering::Acquire);
            let (mut resolved, scopes) = self.resolve_targets(coherence, targets, &further)?;
            let need = Need { scopes, is_write: request.is_write };
            let Admission { call, is_trusted, page_write } =
                wait_for_tokens(coherence, &need, request)?;
            self.apply_news(coherence);
            // sshfs takes a moved file to be open under its old name, and would fail to hide it there.
            if request.is_write
                && targets.iter().any(|(_, is_deep)| *is_deep)
                && self.root.is_fuse_share()
            {
                let moved = coherence.tracked.moved_out_of(&need.scopes);
                if !moved.is_empty() {
                    further.extend(moved);
                    continue;
                }
            }
            self.catch_up_within(coherence, &need.scopes, is_trusted, request.wait)?;
            if coherence.path_epoch.load(Ordering::Acquire) != path_epoch {
                let (resolved_again, scopes) =
                    self.resolve_targets(coherence, targets, &further)?;
                if scopes != need.scopes {
                    continue;
                }
                resolved = resolved_again;
            }
            for target in resolved.iter_mut().filter(|_| is_trusted) {
                let answers =
                    target.place().map(|place| self.examine(coherence, place, request.wait));
                target.answers = answers.transpose()?;
                let found = target.answers().and_then(|answers| answers.found.as_ref());
                let link = found.filter(|it| it.has_other_names()).map(|it| it.inode);
                let link = link.map(|inode| Scope::item(HashedPath::of_inode(inode)));
                if let Some(link) = link.filter(|link| !need.scopes.contains(link)) {
                    further.push(link);
                    continue 'again;
                }
                self.check_name(target)?;
            }
            return Ok(Pass {
                call,
                is_trusted,
                targets: resolved,
                scopes: need.scopes,
                _page_write: page_write,
            });
        }
    }

    /// Runs `ask` on a file that we have changed, under a token, if no other machine has a claim to it.
    /// One may have written it within the same tick of the source's clock, and says so only when it
    /// gives its token up. Or it may have replaced it, and sshfs would show the other file.
    pub(in crate::volume::writable) fn unless_disputed<T>(
        &self,
        node: &Arc<Node>,
        ask: impl FnOnce() -> T,
    ) -> Option<T> {
        let Some(coherence) = &self.coherence else { return Some(ask()) };
        self.ask_under_token(coherence, node, ask)
    }

    fn ask_under_token<T>(
        &self,
        coherence: &Coherence,
        node: &Arc<Node>,
        ask: impl FnOnce() -> T,
    ) -> Option<T> {
        let Some(tracked) = coherence.tracked.get(node) else { return Some(ask()) };
        let paths = std::iter::once(tracked.state.lock().path.clone()).chain(hard_link_path(node));
        let need = Need { scopes: paths.map(Scope::item).collect(), is_write: false };
        let _call = coherence.tokens.try_enter(&need, false)?;
        self.apply_news(coherence);
        (!tracked.has_pending(|pending| pending.is_replaced)).then(ask)
    }

    fn resolve_targets(
        &self,
        coherence: &Coherence,
        targets: &[(Target, bool)],
        further: &[Scope],
    ) -> io::Result<(Vec<ResolvedTarget>, Vec<Scope>)> {
        let mut resolved = Vec::with_capacity(targets.len());
        for (target, is_deep) in targets {
            resolved.push(self.resolve_target(coherence, *target, *is_deep)?);
        }
        let own_links = resolved
            .iter()
            .filter_map(|target| hard_link_path(target.node.as_ref()?))
            .map(Scope::item);
        let scopes = resolved.iter().map(|target| target.scope.clone()).chain(own_links);
        let scopes = scopes.chain(further.iter().cloned()).collect();
        Ok((resolved, scopes))
    }

    fn resolve_target(
        &self,
        coherence: &Coherence,
        target: Target,
        is_deep: bool,
    ) -> io::Result<ResolvedTarget> {
        let (node, path) = match target {
            Target::Name(parent, name) => {
                (None, Some(self.table.path(parent).ok_or(Errno::ESTALE)?.join(name)))
            }
            Target::Node(id) => (Some(self.table.node(id)?), None),
        };
        let tracked =
            node.as_ref().and_then(|node| coherence.tracked.get(node)).filter(|it| it.is_open());
        tracked.iter().for_each(|tracked| self.go_by_other_name(tracked));
        let own_path = || self.table.path(node.as_ref()?.id).filter(|_| tracked.is_none());
        let path = path.or_else(own_path);
        let hashed = match (&tracked, &path) {
            (Some(tracked), _) => tracked.state.lock().path.clone(),
            (None, Some(path)) => HashedPath::of(path),
            (None, None) => HashedPath::of_inode(node.as_ref().map_or(0, |node| node.inode)),
        };
        Ok(ResolvedTarget {
            scope: Scope { path: hashed, is_deep },
            path,
            node,
            tracked,
            answers: None,
        })
    }

    /// A file that has lost one name may since have been looked up by another.
    fn go_by_other_name(&self, tracked: &TrackedFile) {
        if tracked.state.lock().name_state == NameState::Unnamed
            && tracked.node.file.is_some()
            && let Some(path) = self.table.path(tracked.node.id)
        {
            let mut state = tracked.state.lock();
            (state.path, state.name_state) = (HashedPath::of(&path), NameState::Named);
            state.checked_until = None;
        }
    }

    /// The client may go on showing a node under a name that it has lost. A folder keeps the name, so that
    /// whoever works in it can go on if it comes back.
    fn check_name(&self, target: &ResolvedTarget) -> io::Result<()> {
        let is_absent = target.answers().is_some_and(|answers| answers.found.is_none());
        match target.node.as_ref().filter(|_| is_absent) {
            Some(node) if node.kind == Kind::Directory => return Err(Errno::ESTALE.into()),
            Some(node) => self.lose_all_names(node),
            None => {}
        }
        Ok(())
    }
}

fn wait_for_tokens<'a>(
    coherence: &'a Coherence,
    need: &Need,
    request: TokenRequest<'a>,
) -> io::Result<Admission<'a>> {
    let tokens = &*coherence.tokens;
    // After a pause, the news is worth more than the usual checks, and usually comes at once.
    if let Some(until) = tokens.expected_back_by() {
        tokens.wait_until_held(until.min(request.wait.deadline()?));
    }
    let admitted = |mut call: Box<dyn Call + 'a>| {
        call.wait(Duration::ZERO).map(|is_trusted| Admission { call, is_trusted, page_write: None })
    };
    if let Some(call) = tokens.try_enter(need, false).and_then(admitted) {
        return Ok(call);
    }
    let (deadline, mut served_at) = (request.wait.deadline()?, Instant::now());
    let mut call = tokens.queue(need.clone());
    let interval = request.writes_page_of.map_or(POLL_INTERVAL, |_| PAGE_POLL_INTERVAL);
    // Its caller has been told that it has failed, and so it must not happen after all.
    let was_seen = request.thread != 0 && ThreadStatus::of(request.thread).file_ids().is_some();
    let is_killed = || was_seen && ThreadStatus::of(request.thread).has_ended();
    let errno = loop {
        if let Some(tracked) = request.writes_page_of
            && let page_write = tracked.page_writes.read()
            && tracked.dropping_pages.is_locked()
            && let Some(admission) = tokens.try_enter(need, true).and_then(admitted)
        {
            return Ok(Admission { page_write: Some(page_write), ..admission });
        }
        let admission = call.wait(interval);
        if is_killed() {
            return Err(Errno::EINTR.into());
        } else if let Some(is_trusted) = admission {
            return Ok(Admission { call, is_trusted, page_write: None });
        }
        let is_served = tokens.is_held();
        if is_served {
            served_at = Instant::now();
        }
        if Instant::now() + DEADLINE_MARGIN >= deadline
            || served_at.elapsed() >= SERVERLESS_PATIENCE
            || coherence.running.is_due()
        {
            break if is_served { Errno::ETIMEDOUT } else { Errno::ENOLCK };
        }
    };
    if need.is_write {
        tokens.note_failed_write();
    }
    Err(errno.into())
}

#[cfg(test)]
mod tests {
    use super::super::super::fixture::ChangedFile;
    use super::super::fixture::about_to_hear;
    use crate::units::Effect;

    #[test]
    fn source_is_not_asked_about_a_written_file_whose_replacement_has_just_been_told() {
        let is_asked = |effect| {
            let file = ChangedFile::new();
            file.volume.ask_under_token(&about_to_hear(&file, effect), file.node(), || ()).is_some()
        };
        assert_eq!([Effect::Attributes, Effect::Replaced].map(is_asked), [true, false]);
    }
}
