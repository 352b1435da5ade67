//! The calls that read names and attributes: each is answered from what is known, or notes what the source says.

use std::ffi::OsStr;
use std::io;
use std::sync::Arc;

use nix::errno::Errno;

use super::super::Writable;
use super::super::entering::Entered;
use super::super::node::{Finding, Node};
use super::super::table::Target;
use super::examining::is_hidden;
use super::gate::{Pass, ResolvedTarget, TokenRequest};
use super::known::Answers;
use super::state::Coherence;
use super::tracked::NameState;
use crate::cache::Wait;
use crate::library::directory::Name;
use crate::units::{Attributes, HashedPath, Scope};
use crate::volume::NodeId;

impl ResolvedTarget {
    /// What is known of its path, if that is its node's file in the state that the node knows.
    pub fn own_finding(&self) -> Option<Finding> {
        self.answers()?.found.filter(|found| self.node.as_ref().is_some_and(|it| it.matches(found)))
    }
}

impl Writable {
    pub(super) fn admit_reader<'a>(
        &self,
        coherence: &'a Coherence,
        target: Target,
        wait: Wait,
    ) -> io::Result<(Pass<'a>, ResolvedTarget)> {
        let mut pass = self.admit(coherence, &[(target, false)], TokenRequest::reader(wait))?;
        let target = pass.targets.pop().ok_or(Errno::ESTALE)?;
        Ok((pass, target))
    }

    /// Runs `ask` on the source, and has its answer noted by `note`. A failure may show that what is
    /// known is out of date.
    fn ask_and_note<T>(
        (coherence, target): (&Coherence, &ResolvedTarget),
        wait: Wait,
        ask: impl FnOnce() -> io::Result<T>,
        note: impl FnOnce(&T, &mut Answers),
    ) -> io::Result<T> {
        wait.deadline()?;
        let inquiry = coherence.known.lock().inquire();
        let answer = ask();
        let mut known = coherence.known.lock();
        match (&answer, target.place().filter(|_| target.answers.is_some())) {
            (Ok(answer), Some(place)) => known.amend(inquiry, place, |it| note(answer, it)),
            (Ok(_), None) => {}
            (Err(_), _) => _ = known.forget(&target.scope),
        }
        answer
    }

    pub(in crate::volume::writable) fn look_up_coherently(
        &self,
        coherence: &Coherence,
        (parent, name): (NodeId, &OsStr),
        thread: u32,
        wait: Wait,
    ) -> io::Result<Entered> {
        let (_pass, target) = self.admit_reader(coherence, Target::Name(parent, name), wait)?;
        if let Some((answers, path)) = target.answers().zip(target.path.as_ref()) {
            let found = answers.found.ok_or(Errno::ENOENT)?;
            let is_own = |node: &Node| node.matches(&found) && !found.has_other_names();
            // It is looked at again, since a rename may have ended meanwhile.
            let find = || coherence.known.lock().answers((&target.scope.path, path))?.0.found;
            // An open that is being repeated needs its file held.
            if !self.retries.expects(thread)
                && let Some(entered) =
                    self.enter_known((parent, name.to_owned()), path, find, is_own)
            {
                return Ok(entered);
            }
        }
        let look_up = || self.lookup_on_source(parent, name, thread);
        Self::ask_and_note((coherence, &target), wait, look_up, |_, _| {})
    }

    pub(in crate::volume::writable) fn attributes_coherently(
        self: &Arc<Self>,
        coherence: &Coherence,
        id: NodeId,
        wait: Wait,
    ) -> io::Result<Attributes> {
        let (_pass, target) = self.admit_reader(coherence, Target::Node(id), wait)?;
        if let Some(tracked) = &target.tracked {
            let name_state = tracked.state.lock().name_state;
            // It may have been written before it went, and nobody can say what that left.
            if let NameState::Orphaned { has_lost_attributes } = name_state
                && (has_lost_attributes || tracked.node.validity.lock().data().is_none())
            {
                return Err(Errno::ESTALE.into());
            }
            self.check_if_due(tracked, true, wait)?;
            return Ok(tracked.node.attributes());
        }
        match target.own_finding() {
            Some(found) => Ok(found.attributes),
            None => Self::ask_and_note(
                (coherence, &target),
                wait,
                || self.attributes_on_source(id),
                |_, _| {},
            ),
        }
    }

    /// Gives that `field` of a node's answers. If it is empty, the source is asked.
    fn remembered<T: Clone>(
        &self,
        (id, wait): (NodeId, Wait),
        field: fn(&mut Answers) -> &mut Option<T>,
        ask: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        let Some(coherence) = &self.coherence else { return wait.deadline().and_then(|_| ask()) };
        let (_pass, target) = self.admit_reader(coherence, Target::Node(id), wait)?;
        let known = target.own_finding().and_then(|_| field(&mut target.answers()?.clone()).take());
        let note = |value: &T, answers: &mut Answers| *field(answers) = Some(value.clone());
        known.map_or_else(|| Self::ask_and_note((coherence, &target), wait, ask, note), Ok)
    }

    pub(in crate::volume::writable) fn known_link_target(
        &self,
        id: NodeId,
        wait: Wait,
        ask: impl FnOnce() -> io::Result<Vec<u8>>,
    ) -> io::Result<Vec<u8>> {
        Ok(self.remembered((id, wait), |it| &mut it.link_target, || Ok(ask()?.into()))?.to_vec())
    }

    pub(in crate::volume::writable) fn known_xattr_names(
        &self,
        id: NodeId,
        wait: Wait,
        ask: impl FnOnce() -> io::Result<Vec<u8>>,
    ) -> io::Result<Vec<u8>> {
        Ok(self.remembered((id, wait), |it| &mut it.xattr_names, || Ok(ask()?.into()))?.to_vec())
    }

    pub(in crate::volume::writable) fn known_names(
        &self,
        id: NodeId,
        wait: Wait,
        ask: impl FnOnce() -> io::Result<Arc<Vec<Name>>>,
    ) -> io::Result<Arc<Vec<Name>>> {
        let mut has_hidden = false;
        let ask = || ask().inspect(|names| has_hidden = names.iter().any(|it| is_hidden(&it.name)));
        let names = self.remembered((id, wait), |it| &mut it.names, ask);
        if has_hidden {
            self.forget_folder(id);
        }
        names
    }

    /// Runs `ask` on the source under a read token.
    pub(in crate::volume::writable) fn with_read_token<T>(
        &self,
        (id, wait): (NodeId, Wait),
        ask: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        wait.deadline()?;
        let admit = |coherence| self.admit_reader(coherence, Target::Node(id), wait);
        let _pass = self.coherence.as_ref().map(admit).transpose()?;
        ask()
    }

    /// Whether the folder has been listed, which shows that the source lets us.
    pub(in crate::volume::writable) fn is_listed(
        &self,
        id: NodeId,
        wait: Wait,
    ) -> io::Result<bool> {
        let Some(coherence) = &self.coherence else { return Ok(false) };
        let (_pass, target) = self.admit_reader(coherence, Target::Node(id), wait)?;
        Ok(target.own_finding().is_some() && target.answers().is_some_and(|it| it.names.is_some()))
    }

    /// The source has shown something new of the node.
    pub(in crate::volume::writable) fn forget_if_outdated(&self, node: &Node) {
        let Some(coherence) = &self.coherence else { return };
        for path in self.table.paths(node.id) {
            let hashed = HashedPath::of(&path);
            let known = coherence.known.lock().answers((&hashed, &path));
            if known.is_some_and(|(it, _)| !it.found.is_some_and(|found| node.matches(&found))) {
                coherence.known.lock().forget(&Scope::item(hashed));
            }
        }
    }

    fn forget_folder(&self, id: NodeId) {
        if let Some((coherence, path)) = self.coherence.as_ref().zip(self.table.path(id)) {
            coherence.known.lock().forget(&Scope::item(HashedPath::of(&path)));
        }
    }
}
