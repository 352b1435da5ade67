//! The calls that change nothing: each is answered from what is known, or notes what the source says.

use std::ffi::OsStr;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::Instant;

use nix::errno::Errno;

use super::super::Writable;
use super::super::descriptor::Holder;
use super::super::locating::Entered;
use super::super::node::{Finding, Node, is_same_state};
use super::super::table::Target;
use super::examining::is_hidden;
use super::gate::{Aim, Entrant, Pass, Way};
use super::known::{Answers, LIFETIME};
use super::pages::AwaitedPages;
use super::state::Coherence;
use super::ties::{Naming, Tie};
use crate::cache::Wait;
use crate::library::directory::{Name, Version};
use crate::sys::impersonate::Caller;
use crate::units::{Attributes, HashedPath, Offer, Scope};
use crate::volume::NodeId;

impl Aim {
    /// What is known of its path, if that is its node's file in the state that the node knows.
    fn own_finding(&self) -> Option<Finding> {
        self.answers()?.found.filter(|found| self.node.as_ref().is_some_and(|it| is_of(it, found)))
    }
}

fn is_of(node: &Node, found: &Finding) -> bool {
    (found.file == node.file || node.id == NodeId::ROOT)
        && is_same_state(found.attributes, node.attributes())
}

impl Writable {
    fn admit_reader<'a>(
        &self,
        coherence: &'a Coherence,
        target: Target,
        wait: Wait,
    ) -> io::Result<(Pass<'a>, Aim)> {
        let mut pass = self.admit(coherence, &[(target, false)], Entrant::reader(wait))?;
        let aim = pass.aims.pop().ok_or(Errno::ESTALE)?;
        Ok((pass, aim))
    }

    /// Runs `ask` on the source, and has its answer noted by `note`. A failure may show that what is
    /// known is out of date.
    fn ask_and_note<T>(
        (coherence, aim): (&Coherence, &Aim),
        wait: Wait,
        ask: impl FnOnce() -> io::Result<T>,
        note: impl FnOnce(&T, &mut Answers),
    ) -> io::Result<T> {
        wait.deadline()?;
        let inquiry = coherence.known.lock().inquire();
        let answer = ask();
        let mut known = coherence.known.lock();
        match (&answer, aim.place().filter(|_| aim.answers.is_some())) {
            (Ok(answer), Some(place)) => known.amend(inquiry, place, |it| note(answer, it)),
            (Ok(_), None) => {}
            (Err(_), _) => _ = known.forget(&aim.scope),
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
        let (_pass, aim) = self.admit_reader(coherence, Target::Name(parent, name), wait)?;
        if let Some((answers, path)) = aim.answers().zip(aim.path.as_ref()) {
            let found = answers.found.ok_or(Errno::ENOENT)?;
            let is_own = |node: &Node| is_of(node, &found) && !found.has_other_names();
            // It is looked at again, since a rename may have ended meanwhile.
            let find = || coherence.known.lock().answers((&aim.scope.path, path))?.0.found;
            // An open that is being repeated needs its file held.
            if !self.retries.expects(thread)
                && let Some(entered) =
                    self.enter_known((parent, name.to_owned()), path, find, is_own)
            {
                return Ok(entered);
            }
        }
        let look_up = || self.lookup_on_source(parent, name, thread);
        Self::ask_and_note((coherence, &aim), wait, look_up, |_, _| {})
    }

    pub(in crate::volume::writable) fn attributes_coherently(
        self: &Arc<Self>,
        coherence: &Coherence,
        id: NodeId,
        wait: Wait,
    ) -> io::Result<Attributes> {
        let (_pass, aim) = self.admit_reader(coherence, Target::Node(id), wait)?;
        if let Some(tie) = &aim.tie {
            self.check_if_due(tie, true, wait)?;
            return Ok(tie.node.attributes());
        }
        match aim.own_finding() {
            Some(found) => Ok(found.attributes),
            None => Self::ask_and_note(
                (coherence, &aim),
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
        let (_pass, aim) = self.admit_reader(coherence, Target::Node(id), wait)?;
        let known = aim.own_finding().and_then(|_| field(&mut aim.answers()?.clone()).take());
        let note = |value: &T, answers: &mut Answers| *field(answers) = Some(value.clone());
        known.map_or_else(|| Self::ask_and_note((coherence, &aim), wait, ask, note), Ok)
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
            self.forget_node(id);
        }
        names
    }

    /// Runs `ask` on the source under a read token.
    pub(in crate::volume::writable) fn asking<T>(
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
        let (_pass, aim) = self.admit_reader(coherence, Target::Node(id), wait)?;
        Ok(aim.own_finding().is_some() && aim.answers().is_some_and(|it| it.names.is_some()))
    }

    /// The source has shown something new of the node.
    pub(in crate::volume::writable) fn forget_if_outdated(&self, node: &Node) {
        let Some(coherence) = &self.coherence else { return };
        for path in self.table.paths(node.id) {
            let hashed = HashedPath::of(&path);
            let known = coherence.known.lock().answers((&hashed, &path));
            if known.is_some_and(|(it, _)| !it.found.is_some_and(|found| is_of(node, &found))) {
                coherence.known.lock().forget(&Scope::item(hashed));
            }
        }
    }

    fn forget_node(&self, id: NodeId) {
        for (coherence, path) in self.coherence.iter().zip(self.table.paths(id)) {
            coherence.known.lock().forget(&Scope::item(HashedPath::of(&path)));
        }
    }

    /// `open` gets the file's version and inode number if it need not ask the source.
    pub(in crate::volume::writable) fn open_coherently<T: Holder + 'static>(
        &self,
        coherence: &Coherence,
        (id, caller, wait): (NodeId, Caller, Wait),
        is_reader: bool,
        open: impl FnOnce(Option<(Version, u64)>) -> io::Result<Arc<T>>,
    ) -> io::Result<Arc<T>> {
        let (pass, mut aim) = self.admit_reader(coherence, Target::Node(id), wait)?;
        let node = aim.node.clone().ok_or(Errno::ESTALE)?;
        if let Some(path) =
            self.table.paths(id).pop().filter(|_| aim.tie.is_some() && pass.is_trusted)
            && HashedPath::of(&path) == aim.scope.path
        {
            aim.answers = Some(self.examine(coherence, (&aim.scope.path, &path), wait)?);
            aim.path = Some(path);
        }
        let version =
            |it: Finding| Version::new(&self.root, it.attributes, it.file.map(|_| it.inode));
        let was_opened = aim.answers().is_some_and(|answers| answers.was_opened);
        let vouched = aim.own_finding().filter(|_| was_opened).map(|it| (version(it), it.inode));
        // First, so that it is not dropped for being closed.
        let tie = coherence.ties.tie(&node, aim.scope.path.clone());
        let (inquiry, started) = (coherence.known.lock().inquire(), Instant::now());
        let file = open(vouched).inspect_err(|error| {
            if error.kind() != io::ErrorKind::WouldBlock {
                coherence.known.lock().forget(&aim.scope);
            }
        })?;
        if let Some((place, found)) = aim.place().zip(aim.own_finding()).filter(|_| !was_opened)
            && is_reader
            && caller.is_daemon()
            && node.validity.lock().is_settled_at(version(found))
        {
            coherence.known.lock().amend(inquiry, place, |answers| answers.was_opened = true);
        }
        let since = aim.answers.as_ref().filter(|_| vouched.is_some()).map_or(started, |it| it.1);
        self.note_opened(coherence, &tie, (Arc::downgrade(&file) as _, since), pass.is_trusted);
        Ok(file)
    }

    pub(super) fn note_opened(
        &self,
        coherence: &Coherence,
        tie: &Tie,
        (file, since): (Weak<dyn Holder>, Instant),
        is_trusted: bool,
    ) {
        let path = tie.state.lock().path.clone();
        let (offer, mut state) = (coherence.offers.lock().get(&path).copied(), tie.state.lock());
        state.files.retain(|file| file.strong_count() > 0);
        if state.files.is_empty() {
            (state.arrears, state.naming) = (None, Naming::Named);
        }
        state.files.push(file);
        state.take_offer(offer);
        state.checked_until =
            Some(since + if is_trusted { LIFETIME } else { self.revalidate.min(LIFETIME) });
    }

    /// `read` gets the offer that holds the file's data, if there is one.
    pub(in crate::volume::writable) fn read_coherently<T>(
        self: &Arc<Self>,
        node: &Arc<Node>,
        (bytes, way): (Range<u64>, Way),
        wait: Wait,
        read: impl FnOnce(Option<Offer>) -> io::Result<T>,
    ) -> io::Result<T> {
        let Some(coherence) = &self.coherence else { return read(None) };
        let tie = coherence.ties.get(node).ok_or(Errno::ESTALE)?;
        let awaited = (way == Way::Paged).then(|| AwaitedPages::new(&tie, bytes));
        // Nobody tells us when a page is changed, so it is given only with the token for that.
        let is_write =
            awaited.is_some() && node.is_open_for_writing() && coherence.tokens.is_held();
        let entrant = Entrant { is_write, ..Entrant::reader(wait) };
        let _pass = self.admit(coherence, &[(Target::Node(node.id), false)], entrant)?;
        tie.state.lock().has_pages |= awaited.is_some();
        drop(awaited);
        self.check_if_due(&tie, false, wait)?;
        let offer = tie.state.lock().offer.filter(|(_, heard)| heard.elapsed() < LIFETIME);
        read(offer.map(|(offer, _)| offer))
    }
}
