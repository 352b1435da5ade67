//! The calls that change the share: which tokens each needs, and what the others are told of it.

use std::ffi::OsStr;
use std::io;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Weak};
use std::time::{Instant, SystemTime};

use nix::errno::Errno;
use parking_lot::MutexGuard;

use super::super::Writable;
use super::super::descriptor::DescriptorOwner;
use super::super::node::Node;
use super::super::table::Target;
use super::gate::{Pass, ResolvedTarget, TokenRequest, Way};
use super::news::destination;
use super::state::Coherence;
use super::tracked::{NameState, TrackedFile};
use crate::cache::Wait;
use crate::library::directory::Version;
use crate::sys::impersonate::Caller;
use crate::units::{Change, Effect, HashedPath, Kind, Scope, Span};
use crate::volume::NodeId;

/// After these the source is as it was. After any other, nobody can say.
const REFUSALS: [i32; 16] = [
    libc::EACCES,
    libc::EBUSY,
    libc::EDQUOT,
    libc::EEXIST,
    libc::EINVAL,
    libc::EISDIR,
    libc::EMLINK,
    libc::ENAMETOOLONG,
    libc::ENOENT,
    libc::ENOSPC,
    libc::ENOTDIR,
    libc::ENOTEMPTY,
    libc::EPERM,
    libc::EROFS,
    libc::ESTALE,
    libc::EXDEV,
];

type Name<'a> = (NodeId, &'a OsStr);

#[derive(Clone, Copy)]
pub(in crate::volume::writable) enum Intent<'a> {
    Write(NodeId, Way),
    SetTime(NodeId),
    SetOtherAttributes(NodeId),
    Create(Name<'a>),
    Link(NodeId, Name<'a>),
    Remove(Name<'a>),
    Rename { from: Name<'a>, to: Name<'a>, is_exchange: bool },
}

impl<'a> Intent<'a> {
    /// The names come first.
    fn targets(self) -> Vec<(Target<'a>, bool)> {
        let (names, node) = match self {
            Self::Write(id, _) | Self::SetTime(id) | Self::SetOtherAttributes(id) => {
                (vec![], Some(id))
            }
            Self::Create(name) | Self::Remove(name) => (vec![name], None),
            Self::Link(existing, name) => (vec![name], Some(existing)),
            Self::Rename { from, to, .. } => (vec![from, to], None),
        };
        let nodes = names.iter().map(|(folder, _)| *folder).chain(node);
        let names = names.iter().map(|(folder, name)| (Target::Name(*folder, name), true));
        names.chain(nodes.map(|id| (Target::Node(id), false))).collect()
    }
}

impl Writable {
    /// Runs `change` under the tokens for `intent`, if the mount has tokens.
    pub(in crate::volume::writable) fn with_write_tokens<T>(
        &self,
        intent: Intent,
        caller: Caller,
        change: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        let Some(coherence) = &self.coherence else { return change() };
        let paged = match intent {
            Intent::Write(id, Way::Paged) => coherence.tracked.get(&self.table.node(id)?),
            _ => None,
        };
        let request = TokenRequest {
            is_write: true,
            wait: caller.deadline.map_or(Wait::InBackground, Wait::Until),
            // Whoever mapped the file may be gone.
            thread: if paged.is_some() { 0 } else { caller.pid },
            writes_page_of: paged.as_deref(),
        };
        // A machine that was paused since it got its tokens must not write on the strength of them.
        let mut pass = loop {
            let pass = self.admit(coherence, &intent.targets(), request)?;
            if pass.call.is_covered() {
                break pass;
            }
        };
        let tracked = self.track_file_to_change(coherence, &pass);
        coherence.known.lock().begin_change(&pass.scopes);
        if !matches!(intent, Intent::SetOtherAttributes(_)) {
            pass.targets.iter().take(2).for_each(|it| coherence.offers.lock().void(&it.scope));
        }
        let outcome = change();
        let changes = self.changes_by(intent, &pass, outcome.as_ref().err());
        if let Some(tracked) = &tracked {
            let mut state = tracked.state.lock();
            (state.changes, state.has_new_time) = (state.changes + 1, true);
        }
        changes.iter().for_each(|change| self.follow_own_change(coherence, change));
        coherence.known.lock().end_change(&pass.scopes, outcome.is_ok());
        if !pass.call.leave(changes) {
            coherence.tokens.note_failed_write();
            return Err(Errno::EIO.into());
        }
        outcome
    }

    /// News must reach the file until it has settled.
    fn track_file_to_change(&self, coherence: &Coherence, pass: &Pass) -> Option<Arc<TrackedFile>> {
        let is_file = |target: &&ResolvedTarget| {
            target.node.as_ref().is_some_and(|node| node.kind == Kind::File)
        };
        let target = pass.targets.iter().find(is_file)?;
        let new =
            || Some(coherence.tracked.track(target.node.as_ref()?, target.scope.path.clone()));
        let tracked = target.tracked.clone().or_else(new)?;
        let mut state = tracked.state.lock();
        (state.changes, state.offer) = (state.changes + 1, None);
        drop(state);
        Some(tracked)
    }

    fn changes_by(&self, intent: Intent, pass: &Pass, error: Option<&io::Error>) -> Vec<Change> {
        let change = |scope: &Scope, effect| Change { scope: scope.clone(), effect };
        let all = |effect: Effect| {
            Vec::from_iter(pass.scopes.iter().map(|it| change(it, effect.clone())))
        };
        let is_refused =
            |it: &io::Error| it.raw_os_error().is_some_and(|it| REFUSALS.contains(&it));
        let of_names = match (intent, &pass.targets[..], error) {
            (Intent::Write(..), ..) => return all(Effect::Data),
            (Intent::SetTime(_), [ResolvedTarget { node: Some(node), .. }], _)
                if node.kind == Kind::File =>
            {
                return all(if self.is_recent(node) { Effect::Data } else { Effect::Backdated });
            }
            (Intent::Remove(_) | Intent::Rename { .. }, _, Some(error)) => {
                return if is_refused(error) { Vec::new() } else { all(Effect::Unknown) };
            }
            (Intent::Link(..), [name, ..], None) => vec![change(&name.scope, Effect::Backdated)],
            (Intent::Remove(_), [name, ..], None) => vec![change(&name.scope, Effect::Replaced)],
            (Intent::Rename { is_exchange: true, .. }, [from, to, ..], None) => vec![
                change(&from.scope, Effect::ExchangedWith(to.scope.path.clone())),
                change(&from.scope, Effect::Backdated),
                change(&to.scope, Effect::Backdated),
            ],
            (Intent::Rename { .. }, [from, to, ..], None) => {
                let moved = to.path.as_ref().and_then(|path| self.table.find(path, None));
                let is_recent =
                    moved.is_some_and(|it| it.kind == Kind::File && self.is_recent(&it));
                let mut changes = vec![
                    change(&to.scope, Effect::Replaced),
                    change(&from.scope, Effect::MovedTo(to.scope.path.clone())),
                ];
                changes.extend((!is_recent).then(|| change(&to.scope, Effect::Backdated)));
                changes
            }
            _ => Vec::new(),
        };
        [of_names, all(Effect::Attributes)].concat()
    }

    /// Whether the file's time is so recent that no earlier file can be cached under it.
    fn is_recent(&self, node: &Node) -> bool {
        let version = Version::new(&self.root, node.attributes(), None);
        let wait = version.settles_in(SystemTime::now());
        !wait.is_zero() && wait < version.clock_step
    }

    /// Keeps the tracked files' paths right through a change of ours.
    fn follow_own_change(&self, coherence: &Coherence, change: &Change) {
        if matches!(change.effect, Effect::Attributes | Effect::Data | Effect::Backdated) {
            return;
        }
        for tracked in coherence.tracked.all() {
            let mut state = tracked.state.lock();
            if let Some(moved) = destination(&state.path, change) {
                state.path = moved;
            } else if change.effect == Effect::Replaced && change.scope.contains(&state.path) {
                let other = MutexGuard::unlocked(&mut state, || self.table.path(tracked.node.id));
                match other {
                    Some(other) => state.path = HashedPath::of(&other),
                    None if self.root.is_fuse_share() => state.lose_name(NameState::Hidden),
                    None => state.lose_name(NameState::Unnamed),
                }
            }
        }
        coherence.path_epoch.fetch_add(1, Ordering::Release);
    }

    /// For a file that has been made or renamed under the tokens of the present call, and so is unsettled.
    pub(in crate::volume::writable) fn track(
        &self,
        node: &Arc<Node>,
        file: Option<Weak<dyn DescriptorOwner>>,
    ) {
        if let Some(coherence) = self.coherence.as_ref().filter(|_| node.kind == Kind::File)
            && let Some(path) = self.table.path(node.id)
            && (file.is_some() || coherence.tracked.get(node).is_none())
        {
            let tracked = coherence.tracked.track(node, HashedPath::of(&path));
            file.into_iter()
                .for_each(|it| self.note_opened(coherence, &tracked, (it, Instant::now()), true));
        }
    }

    /// The source has taken `span` of the file.
    pub(in crate::volume::writable) fn note_written(&self, node: &Arc<Node>, span: Span) {
        if let Some(tracked) =
            self.coherence.as_ref().and_then(|coherence| coherence.tracked.get(node))
        {
            let written = &mut tracked.state.lock().written;
            let old = written.map_or(span, |(old, _)| old);
            *written = Some((old.hull(span), Instant::now()));
        }
    }
}
