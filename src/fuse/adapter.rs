//! The state behind the kernel's requests, and the ways in which they are answered.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock, Weak};
use std::thread::available_parallelism;
use std::time::Duration;

use fuser::{Errno, FileHandle, INodeNo, ReplyEmpty, Request};
use nix::poll::PollFlags;

use super::busy_poll::BusyPoll;
use super::dispatch::{Dispatcher, Reply};
use super::handles::Handles;
use super::waiters::Waiters;
use super::watchdog::Asker;
use crate::cache::Wait;
use crate::sys::file::poll_times_out;
use crate::volume::writable::{OpenDirectory, OpenFile};
use crate::volume::{Files, NodeId, Slot, Switch, Writable};

/// The slot of a node, and its medium's own number for it.
type Routed = io::Result<(Arc<Slot>, NodeId)>;

pub(super) struct Adapter {
    pub switch: Arc<Switch>,
    /// Only discs lack them, and a mount of discs shows nothing else.
    pub has_xattrs: bool,
    pub dispatcher: Dispatcher,
    pub waiters: Arc<Waiters>,
    /// Absent on a single processor, which the caller needs.
    busy_poll: Option<BusyPoll>,
    /// The connection to the kernel, for what fuser does not do with it.
    pub device: Arc<OwnedFd>,
    pub files: Arc<Handles<OpenFile>>,
    pub directories: Arc<Handles<OpenDirectory>>,
}

pub(super) fn done(reply: ReplyEmpty, _: &Slot, (): ()) {
    reply.ok();
}

impl Adapter {
    pub fn new(switch: Arc<Switch>, dispatcher: Dispatcher, device: OwnedFd) -> Self {
        Self {
            has_xattrs: !matches!(switch.files(), Files::ReadOnly(it) if !it.has_xattrs),
            switch,
            dispatcher,
            device: Arc::new(device),
            waiters: Waiters::new(),
            busy_poll: available_parallelism()
                .is_ok_and(|count| count.get() > 1)
                .then(BusyPoll::default),
            files: Handles::new(),
            directories: Handles::new(),
        }
    }

    /// For a request that the cache may be able to answer. True if it was. `work` gets the slot of
    /// the medium that `inode` is on, and that medium's own number for it.
    pub fn serve<R: Reply, T>(
        &self,
        request: &Request,
        inode: INodeNo,
        reply: R,
        work: impl Fn(&Slot, NodeId, Wait) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, &Slot, T) + Send + 'static,
    ) -> bool {
        // The kernel then asks the next medium.
        let (asker, route) = self.prepare(request, inode, Errno::ESTALE);
        let work = move |wait| {
            let (slot, node) = route(wait)?;
            Ok((work(&slot, node, wait)?, slot))
        };
        let send = |reply, (value, slot): (T, Arc<Slot>)| send(reply, &slot, value);
        self.dispatcher.try_here(asker, reply, work, send)
    }

    /// After a quick answer to `request`, whose caller may be back at once.
    pub fn stay_awake(&self, request: &Request) {
        self.stay_awake_for(Some(request.pid()));
    }

    pub fn stay_awake_for(&self, caller: Option<u32>) {
        if let Some(busy_poll) = &self.busy_poll {
            busy_poll.after_answer(caller, || {
                !poll_times_out(&self.device, PollFlags::POLLIN, Duration::ZERO)
            });
        }
    }

    /// For a request that only a writable source can answer.
    pub fn pass_on<R: Reply, T>(
        &self,
        request: &Request,
        inode: INodeNo,
        reply: R,
        work: impl FnOnce(&Slot, &Arc<Writable>, NodeId) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, &Slot, T) + Send + 'static,
    ) {
        // A change may still happen, and so must not be repeated.
        let (asker, route) = self.prepare(request, inode, Errno::from_i32(libc::ENOMEDIUM));
        let work = move |wait| {
            let (slot, node) = route(wait)?;
            Ok((work(&slot, slot.files.writable(wait)?, node)?, slot))
        };
        let send = |reply, (value, slot): (T, Arc<Slot>)| send(reply, &slot, value);
        self.dispatcher.on_worker(asker, reply, work, send);
    }

    pub fn pass_to_file<R: Reply, T>(
        &self,
        request: &Request,
        handle: FileHandle,
        reply: R,
        work: impl FnOnce(Arc<OpenFile>) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) {
        let file = self.files.get(handle);
        self.dispatcher.on_worker(request.pid(), reply, move |_| work(file?), send);
    }

    /// Gives the way to the slot of `inode`. A request in the root holds the kernel's lock on it, and
    /// would keep everyone from the next medium. So if it is stuck on one that has left, it fails
    /// with `errno`.
    fn prepare(
        &self,
        request: &Request,
        inode: INodeNo,
        errno: Errno,
    ) -> (Asker, impl Fn(Wait) -> Routed + use<>) {
        let used = (inode == INodeNo::ROOT).then(Arc::<OnceLock<Weak<Slot>>>::default);
        let reason_to_fail = used
            .clone()
            .map(|used| Box::new(move || used.get()?.upgrade()?.has_left().then_some(errno)) as _);
        let switch = Arc::clone(&self.switch);
        let route = move |wait| {
            let (slot, node) = switch.route(NodeId(inode.0), wait)?;
            if let Some(used) = used.as_ref().filter(|_| wait != Wait::Never) {
                let _ = used.set(Arc::downgrade(&slot));
            }
            Ok((slot, node))
        };
        (Asker { thread: request.pid(), reason_to_fail }, route)
    }

    /// For a request to close or sync what has no handle. `ENOSYS` stops the kernel from asking again.
    pub fn answer_without_handle(&self, reply: ReplyEmpty) {
        if self.switch.reports_opens { reply.ok() } else { reply.error(Errno::ENOSYS) }
    }
}
