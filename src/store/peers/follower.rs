//! A follower's conversation with its leader. Nothing here makes a reader or a writer wait: only
//! [`ask`] does, and that has a deadline.

use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::wire::{self, Incoming, Outgoing, Welcome};
use crate::store::cache_file::CacheFile;
use crate::store::format::group::Group;
use crate::store::format::layout::Layout;
use crate::store::format::record::decode_group_in_use;
use crate::store::index::groups::Index;
use crate::store::index::mirror::Arrived;
use crate::store::index::ring::Ring;
use crate::store::message::{Answer, News, PROTOCOL, Question, Request, Update};
use crate::store::options::Address;
use crate::store::tasks::Shared;
use crate::store::{FileSet, open};
use crate::sys::socket;
use crate::sys::thread_status::ThreadStatus;
use crate::sys::workers::spawn;

/// Hits gather for this long, so that one costs no system call.
const HIT_DELAY: Duration = Duration::from_millis(100);
const SILENCE_POLL: Duration = Duration::from_secs(1);
const SILENCE: &str =
    "the mount that writes the cache does not answer; if it is stopped, let it go on";

/// A leader that has introduced itself.
pub struct Leader {
    pub set: FileSet,
    pid: i32,
    files: Vec<(OsString, Layout, u32)>,
    incoming: Incoming,
    outgoing: Outgoing,
}

/// The news of a leader that is being followed.
pub struct Subscription(Incoming);

impl Leader {
    /// Fails with `Interrupted` if it is stopped.
    pub fn reach(address: Address) -> io::Result<Self> {
        let stream = socket::connect(&wire::socket_name(address))?;
        let (pid, is_stopped) = (socket::peer(&stream)?.pid(), socket::is_peer_stopped(&stream));
        let (mut incoming, outgoing) = wire::open(stream)?;
        if is_stopped {
            return Err(ErrorKind::Interrupted.into());
        }
        if incoming.receive::<u32>()? != PROTOCOL {
            return Err(ErrorKind::Unsupported.into());
        }
        let Welcome { named, inherited, files } = incoming.receive()?;
        let paths = |names: Vec<OsString>| names.into_iter().map(PathBuf::from).collect();
        let set = FileSet { named: paths(named), inherited: paths(inherited) };
        Ok(Self { set, pid, files, incoming, outgoing })
    }

    /// Returns once the mirror is whole.
    pub fn follow(self, shared: &Arc<Shared>) -> io::Result<Subscription> {
        let Self { pid, files, mut incoming, mut outgoing, .. } = self;
        let open = |(path, layout, groups): (OsString, Layout, u32)| {
            let file = open::for_reading(Path::new(&path)).map_err(io::Error::other)?;
            let is_same = file.layout == layout && groups <= layout.groups();
            is_same.then_some((file, groups)).ok_or_else(|| io::Error::from(ErrorKind::NotFound))
        };
        let files = files.into_iter().map(open).collect::<io::Result<Vec<_>>>()?;
        let backlog = shared.change(|state| state.restart_link());
        shared.progress.notify_all();
        outgoing.send(&Request::Resume(backlog))?;
        let (rings, update) = receive_rings(&mut incoming, files)?;
        incoming.end_greeting()?;
        let old_rings = shared.change(|state| state.begin_mirror(rings, update));
        drop(old_rings);

        let term = shared.state.lock().link.as_mut().map(|link| {
            link.leader_pid = pid.cast_unsigned();
            link.term
        });
        let shared = Arc::clone(shared);
        spawn("store-send", move || _ = send_requests(&shared, term, outgoing));
        Ok(Subscription(incoming))
    }
}

fn receive_rings(
    incoming: &mut Incoming,
    files: Vec<(Arc<CacheFile>, u32)>,
) -> io::Result<(Vec<Ring>, Update)> {
    let free = |(_, count): &(_, u32)| vec![Group::default(); *count as usize];
    let mut tables: Vec<Vec<Group>> = files.iter().map(free).collect();
    loop {
        let News { groups, update } = incoming.receive()?;
        for (home, number, encoded) in groups {
            let place = tables.get_mut(home).and_then(|table| table.get_mut(number.0 as usize));
            *place.ok_or(ErrorKind::InvalidData)? = decode(&encoded)?;
        }
        if let Some(update) = update {
            let ring = |((file, _), groups)| Ring::new(file, Index::new(groups), Vec::new());
            return Ok((files.into_iter().zip(tables).map(ring).collect(), update));
        }
    }
}

fn decode(encoded: &[u8]) -> io::Result<Group> {
    Ok(decode_group_in_use(encoded).ok_or(ErrorKind::InvalidData)?)
}

impl Subscription {
    /// Keeps the mirror up to date, until the leader goes or the store is closed.
    pub fn attend(mut self, shared: &Shared) -> io::Result<()> {
        let mut arrived = Arrived::new();
        loop {
            let News { groups, update } = self.0.receive()?;
            for (home, number, encoded) in groups {
                arrived.insert((home, number), decode(&encoded)?);
            }
            if let Some(update) = update {
                shared.change(|state| state.mirror(std::mem::take(&mut arrived), update));
                shared.progress.notify_all();
            }
        }
    }
}

/// Returns when the store is closed, or has another leader.
fn send_requests(shared: &Shared, term: Option<u64>, mut outgoing: Outgoing) -> io::Result<()> {
    let mut state = shared.state.lock();
    let mut due = None;
    while state.is_writable
        && let Some(link) = state.link.as_mut().filter(|link| Some(link.term) == term)
    {
        let wakeup = Arc::clone(&link.wakeup);
        if !link.has_unsent() {
            wakeup.wait(&mut state);
            continue;
        }
        let deadline = *due.get_or_insert_with(|| Instant::now() + HIT_DELAY);
        if link.is_urgent || deadline <= Instant::now() {
            let requests = link.take_unsent();
            MutexGuard::unlocked(&mut state, || outgoing.send_all(requests))?;
            due = None;
        } else {
            wakeup.wait_until(&mut state, deadline);
        }
    }
    Ok(())
}

/// `None` if there is no leader but this process, which must then answer for itself. By the time
/// of an answer, the mirror has all that the leader did before it.
pub fn ask(shared: &Shared, question: &Question, deadline: Instant) -> Option<Answer> {
    let mut state = shared.state.lock();
    let mut asked = None;
    let silence = || SILENCE.to_owned();
    loop {
        let is_writable = state.is_writable;
        let link = state.link.as_mut().filter(|_| is_writable)?;
        // A leader that has gone has taken the question along.
        asked.take_if(|(term, _)| *term != link.term);
        let is_hopeless = link.is_leader_silent()
            && (question.holds_up_callers() || ThreadStatus::of(link.leader_pid).is_stopped());
        let failure = link.failure.clone().or_else(|| is_hopeless.then(silence));
        if asked.is_none() && failure.is_none() {
            asked = Some((link.term, link.ask(question.clone())));
        }
        let serial = asked.map(|(_, serial)| serial).unwrap_or_default();
        let is_late = Instant::now() >= deadline;
        if is_late || failure.is_some() || matches!(link.answers.get(&serial), Some(Some(_))) {
            let answer = link.answers.remove(&serial).flatten();
            return Some(answer.unwrap_or_else(|| Answer::Failed(failure.unwrap_or_else(silence))));
        }
        shared.progress.wait_until(&mut state, deadline.min(Instant::now() + SILENCE_POLL));
    }
}

/// False if the leader does not answer in time.
pub fn catch_up(shared: &Shared, patience: Duration) -> bool {
    !matches!(ask(shared, &Question::Nothing, Instant::now() + patience), Some(Answer::Failed(_)))
}
