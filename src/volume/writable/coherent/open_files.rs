//! Opening a file under a token, and reading it.

use std::io;
use std::ops::Range;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use nix::errno::Errno;

use super::super::Writable;
use super::super::descriptor::DescriptorOwner;
use super::super::node::Node;
use super::super::table::Target;
use super::gate::{TokenRequest, Way};
use super::heard_offers::HeardOffer;
use super::known::LIFETIME;
use super::pages::AwaitedPages;
use super::state::Coherence;
use super::tracked::{NameState, TrackedFile};
use crate::cache::Wait;
use crate::library::directory::Version;
use crate::sys::impersonate::Caller;
use crate::units::{HashedPath, Offer};
use crate::volume::NodeId;

/// An answer this young came from the lookup that led to the open.
const JUST_NOW: Duration = Duration::from_millis(100);

/// What a token spares an open.
#[derive(Clone, Copy, Default)]
pub(in crate::volume::writable) struct Assurance {
    /// The file's version and inode number, if the source need not be asked at all.
    pub vouched: Option<(Version, u64)>,
    /// The share's client need not be made to ask for its attributes again.
    pub is_just_asked: bool,
}

impl Writable {
    pub(in crate::volume::writable) fn open_coherently<T: DescriptorOwner + 'static>(
        &self,
        coherence: &Coherence,
        (id, caller, wait): (NodeId, Caller, Wait),
        is_reader: bool,
        open: impl FnOnce(Assurance) -> io::Result<Arc<T>>,
    ) -> io::Result<Arc<T>> {
        let (pass, mut target) = self.admit_reader(coherence, Target::Node(id), wait)?;
        let node = target.node.clone().ok_or(Errno::ESTALE)?;
        if let Some(path) =
            self.table.path(id).filter(|_| target.tracked.is_some() && pass.is_trusted)
            && HashedPath::of(&path) == target.scope.path
        {
            target.answers = Some(self.examine(coherence, (&target.scope.path, &path), wait)?);
            target.path = Some(path);
        }
        let was_opened = target.answers().is_some_and(|answers| answers.was_opened);
        let vouched = target
            .own_finding()
            .filter(|_| was_opened)
            .map(|it| (it.version(&self.root), it.inode));
        // First, so that it is not dropped for being closed.
        let tracked = coherence.tracked.track(&node, target.scope.path.clone());
        let (inquiry, started) = (coherence.known.lock().inquire(), Instant::now());
        let is_just_asked =
            target.answers.as_ref().is_some_and(|(_, since)| since.elapsed() < JUST_NOW);
        let file = open(Assurance { vouched, is_just_asked }).inspect_err(|error| {
            if error.kind() != io::ErrorKind::WouldBlock {
                coherence.known.lock().forget(&target.scope);
            }
        })?;
        if let Some((place, found)) =
            target.place().zip(target.own_finding()).filter(|_| !was_opened)
            && is_reader
            && caller.is_daemon()
            && node.validity.lock().is_settled_at(found.version(&self.root))
        {
            coherence.known.lock().amend(inquiry, place, |answers| answers.was_opened = true);
        }
        let since =
            target.answers.as_ref().filter(|_| vouched.is_some()).map_or(started, |it| it.1);
        self.note_opened(coherence, &tracked, (Arc::downgrade(&file) as _, since), pass.is_trusted);
        Ok(file)
    }

    pub(super) fn note_opened(
        &self,
        coherence: &Coherence,
        tracked: &TrackedFile,
        (file, since): (Weak<dyn DescriptorOwner>, Instant),
        is_trusted: bool,
    ) {
        let path = tracked.state.lock().path.clone();
        let (offer, mut state) = (coherence.offers.lock().get(&path), tracked.state.lock());
        state.files.retain(|file| file.strong_count() > 0);
        if state.files.is_empty() {
            (state.pending_news, state.name_state) = (None, NameState::Named);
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
        let tracked = coherence.tracked.get(node).ok_or(Errno::ESTALE)?;
        let awaited = (way == Way::Paged).then(|| AwaitedPages::new(&tracked, bytes));
        // Nobody tells us when a page is changed, so it is given only with the token for that.
        let is_write =
            awaited.is_some() && node.is_open_for_writing() && coherence.tokens.is_held();
        let request = TokenRequest { is_write, ..TokenRequest::reader(wait) };
        let _pass = self.admit(coherence, &[(Target::Node(node.id), false)], request)?;
        tracked.state.lock().has_pages |= awaited.is_some();
        drop(awaited);
        self.check_if_due(&tracked, false, wait)?;
        let offer = tracked.state.lock().offer.filter(HeardOffer::is_fresh);
        read(offer.map(|heard| heard.offer))
    }
}
