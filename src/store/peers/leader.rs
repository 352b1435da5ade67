//! The leader's threads: two for each follower, so that one that is stopped holds up nobody else.

use std::io::{self, ErrorKind};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::MutexGuard;

use super::wire::{self, Incoming, Outgoing, Welcome};
use crate::store::FileSet;
use crate::store::change::Change;
use crate::store::index::account::{Member, Sender};
use crate::store::index::ring::Ring;
use crate::store::index::state::State;
use crate::store::message::{Answer, PROTOCOL, Question, Request};
use crate::store::tasks::{Shared, commit, wipe};
use crate::sys::socket;
use crate::sys::workers::{Workers, spawn};

/// Changes gather for this long, so that a busy cache does not keep every follower busy too.
const UPDATE_PAUSE: Duration = Duration::from_millis(10);
const LAST_UPDATE_PATIENCE: Duration = Duration::from_secs(1);
const WAITING_QUESTION_LIMIT: usize = 256;

/// Takes followers until [`stop_listening`].
pub fn start(shared: &Arc<Shared>, listener: UnixListener, set: FileSet) {
    let listener = Arc::new(listener);
    let state = shared.state.lock();
    if state.is_closing {
        return;
    }
    *shared.listener.lock() = Some(Arc::clone(&listener));
    drop(state);
    let (shared, set) = (Arc::clone(shared), Arc::new(set));
    let workers = Workers::new("store-answer", WAITING_QUESTION_LIMIT);
    let mut last = Member::LEADER;
    spawn("store-door", move || {
        socket::accept_all(&listener, |stream| {
            last.0 += 1;
            let follower = Follower {
                shared: Arc::clone(&shared),
                workers: Arc::clone(&workers),
                member: last,
            };
            follower.admit(stream, Arc::clone(&set));
        });
    });
}

/// Takes in nothing more. True if followers may have sent something since the last flush.
pub fn stop_listening(shared: &Shared) -> bool {
    let mut state = shared.state.lock();
    state.is_closing = true;
    shared.listener.lock().take().inspect(|listener| socket::stop_accepting(listener));
    !state.feeds.is_empty()
}

/// Followers that miss the last update take the leader for dead, which costs them its latest data.
pub fn wait_for_last_updates(shared: &Shared) {
    let has_followers = |state: &mut State| !state.feeds.is_empty();
    shared.progress.wait_while_for(&mut shared.state.lock(), has_followers, LAST_UPDATE_PATIENCE);
}

#[derive(Clone)]
pub struct Follower {
    pub shared: Arc<Shared>,
    pub workers: Arc<Workers>,
    pub member: Member,
}

impl Follower {
    fn admit(self, stream: UnixStream, set: Arc<FileSet>) {
        let Ok((mut incoming, outgoing)) = wire::open(stream) else { return };
        spawn("store-take", move || {
            let served = self.greet(&mut incoming, outgoing, &set);
            let _ = served.and_then(|()| self.take_requests(&mut incoming));
            self.remove();
        });
    }

    fn remove(&self) {
        self.shared.change(|state| state.remove_follower(self.member));
        self.shared.progress.notify_all();
    }

    fn greet(
        &self,
        incoming: &mut Incoming,
        mut outgoing: Outgoing,
        set: &FileSet,
    ) -> io::Result<()> {
        let names = |paths: &[PathBuf]| paths.iter().map(|path| path.clone().into()).collect();
        let describe = |Ring { file, index, .. }: &Ring| {
            (file.path.clone().into(), file.layout, index.group_count())
        };
        let files = self.shared.state.lock().rings.iter().map(describe).collect();
        outgoing.send(&PROTOCOL)?;
        outgoing.send(&Welcome {
            named: names(&set.named),
            inherited: names(&set.inherited),
            files,
        })?;
        let Request::Resume(backlog) = incoming.receive()? else {
            return Err(ErrorKind::InvalidData.into());
        };
        incoming.end_greeting()?;
        let add = |state: &mut State| {
            (!state.is_closing).then(|| state.add_follower(self.member, &backlog))
        };
        self.shared.change(add).ok_or(ErrorKind::ConnectionAborted)?;
        let follower = self.clone();
        let has_started = spawn("store-tell", move || follower.send_news(outgoing));
        if has_started { Ok(()) } else { Err(ErrorKind::OutOfMemory.into()) }
    }

    /// What comes while the store is closing stays unanswered, and so goes to the next leader.
    fn take_requests(&self, incoming: &mut Incoming) -> io::Result<()> {
        loop {
            let request = incoming.receive()?;
            self.shared.change(|state| (!state.is_closing).then(|| self.take(state, request)));
        }
    }

    pub fn take(&self, state: &mut State, request: Request) {
        let Some(feed) = state.feeds.get_mut(&self.member) else { return };
        feed.applied += 1;
        feed.wake();
        match request {
            Request::Resume(_) => {}
            Request::Change(change) => {
                feed.note_change(&change);
                state.apply(&change);
                if matches!(change, Change::FlushSoon) {
                    self.shared.wake_writers.notify_all();
                }
            }
            Request::Put { run, checksum, receipt } => {
                let sender = Sender::follower(&feed.account, receipt);
                feed.note_key(run.key);
                if run.is_well_formed() {
                    self.shared.put(state, run, checksum, sender);
                }
            }
            Request::Ask(question) => {
                let serial = feed.applied;
                if let Some(answer) = self.answer(state, serial, question) {
                    give(state, self.member, serial, answer);
                }
            }
        }
    }

    /// `None` if the answer has to wait for the disk, and comes later.
    fn answer(&self, state: &mut State, serial: u64, question: Question) -> Option<Answer> {
        match question {
            Question::Nothing => Some(Answer::Yes),
            Question::UnusedBytes => Some(Answer::Bytes(state.unused_bytes())),
            Question::HasIdleRoom(disc) => Some(state.has_idle_room(disc.into()).into()),
            Question::OfferIdleRoom(disc, fading) => {
                Some(Answer::IdleRoom(state.offer_idle_room(self.member, disc.into(), fading)))
            }
            Question::Flush => {
                let member = self.member;
                self.later(serial, move |shared| flush_for(shared, member, serial).into())
            }
            Question::Forget(disc) => self.later(serial, move |it| wipe::forget(it, disc).into()),
            Question::MakeWithdrawnDurable(key, patience) => self.later(serial, move |shared| {
                let deadline = Instant::now() + patience.min(commit::FLUSH_DEADLINE);
                commit::make_withdrawn_durable(shared, key, deadline).into()
            }),
        }
    }

    fn later(
        &self,
        serial: u64,
        work: impl FnOnce(&Shared) -> Answer + Send + 'static,
    ) -> Option<Answer> {
        let (shared, member) = (Arc::clone(&self.shared), self.member);
        self.workers.run(move || {
            let answer = work(&shared);
            // Work that the closing has cut short is asked of the next leader.
            shared.change(|state| state.is_writable.then(|| give(state, member, serial, answer)));
        });
        None
    }

    fn send_news(&self, mut outgoing: Outgoing) {
        let mut state = self.shared.state.lock();
        while let Some(wakeup) = state.feeds.get(&self.member).map(|it| Arc::clone(&it.wakeup)) {
            let Some(news) = state.news(self.member) else {
                wakeup.wait(&mut state);
                continue;
            };
            let sent = MutexGuard::unlocked(&mut state, || outgoing.send(&news));
            match news.update {
                _ if sent.is_err() => break,
                Some(update) if update.is_last => break,
                Some(_) if state.is_writable => self.pause(&mut state),
                _ => {}
            }
        }
        drop(state);
        self.remove();
    }

    fn pause(&self, state: &mut MutexGuard<'_, State>) {
        let Some(feed) = state.feeds.get_mut(&self.member).filter(|it| it.answers.is_empty())
        else {
            return;
        };
        feed.is_pausing = true;
        Arc::clone(&feed.wakeup).wait_for(state, UPDATE_PAUSE);
        state.feeds.entry(self.member).and_modify(|feed| feed.is_pausing = false);
    }
}

/// The follower must hear that its earlier changes are safe, even if the file is never clean. It would
/// repeat its withdrawals after our death, and so drop what it has stored and flushed since.
fn flush_for(shared: &Shared, member: Member, serial: u64) -> io::Result<()> {
    commit::flush(shared)?;
    let mut state = shared.state.lock();
    if state.is_writable {
        state.feeds.entry(member).and_modify(|feed| feed.durable = feed.durable.max(serial));
    }
    Ok(())
}

fn give(state: &mut State, member: Member, serial: u64, answer: Answer) {
    state.feeds.entry(member).and_modify(|feed| feed.answer(serial, answer));
}
