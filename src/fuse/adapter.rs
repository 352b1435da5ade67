//! The state behind the kernel's requests, and the ways in which they are answered.

use std::ffi::OsStr;
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use fuser::{Errno, FileHandle, Generation, INodeNo, ReplyAttr, ReplyEmpty, ReplyEntry, Request};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::convert::file_attr;
use super::dispatch::{Dispatcher, Reply};
use super::handles::Handles;
use super::waiters::Waiters;
use crate::cache::Wait;
use crate::sys::impersonate::Caller;
use crate::volume::writable::{Lock, NewNode, OpenDirectory, OpenFile};
use crate::volume::{Entry, Files, NodeId, Writable};

/// About what it costs to put a processor to sleep and wake it again.
const AWAKE_TIME: Duration = Duration::from_micros(100);

pub(super) struct Adapter {
    pub volume: Files,
    pub dispatcher: Dispatcher,
    waiters: Arc<Waiters>,
    /// The connection to the kernel, only to see whether a request is waiting.
    device: OwnedFd,
    pub files: Arc<Handles<OpenFile>>,
    pub directories: Arc<Handles<OpenDirectory>>,
}

pub(super) fn done(reply: ReplyEmpty, (): ()) {
    reply.ok();
}

pub(super) fn send_entry(reply: ReplyEntry, entry: Entry) {
    let Entry { id, attributes, attribute_lifetime, name_lifetime, .. } = entry;
    entry.hand_over();
    let attr = file_attr(id, &attributes);
    reply.entry_with_ttls(&attribute_lifetime, &name_lifetime, &attr, Generation(0));
}

pub(super) fn send_attributes(reply: ReplyAttr, entry: Entry) {
    reply.attr(&entry.attribute_lifetime, &file_attr(entry.id, &entry.attributes));
}

impl Adapter {
    pub fn new(volume: Files, dispatcher: Dispatcher, device: OwnedFd) -> Self {
        Self {
            volume,
            dispatcher,
            device,
            waiters: Waiters::new(),
            files: Handles::new(),
            directories: Handles::new(),
        }
    }

    /// For a request that the cache may be able to answer.
    pub fn serve<R: Reply, T>(
        &self,
        reply: R,
        work: impl Fn(&Files, Wait) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) {
        let volume = self.volume.clone();
        self.dispatcher.try_here(reply, move |wait| work(&volume, wait), send);
    }

    /// Watches for the next request for a moment. `ls -l` makes one for each file, and would
    /// otherwise spend most of its time waiting for us to wake up.
    pub fn stay_awake(&self) {
        let (start, mut device) =
            (Instant::now(), [PollFd::new(self.device.as_fd(), PollFlags::POLLIN)]);
        while start.elapsed() < AWAKE_TIME && poll(&mut device, PollTimeout::ZERO) == Ok(0) {}
    }

    /// For a request that only a writable source can answer.
    pub fn pass_on<R: Reply, T>(
        &self,
        reply: R,
        work: impl FnOnce(&Arc<Writable>) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) {
        let volume = self.volume.clone();
        self.dispatcher.on_worker(reply, move |wait| work(volume.writable(wait)?), send);
    }

    pub fn pass_to_file<R: Reply, T>(
        &self,
        handle: FileHandle,
        reply: R,
        work: impl FnOnce(&OpenFile) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) {
        let file = self.files.get(handle);
        self.dispatcher.on_worker(reply, move |_| work(&*file?), send);
    }

    /// With a `waiter`, a lock that is taken is waited for.
    pub fn set_lock(
        &self,
        handle: FileHandle,
        (owner, lock): (u64, Lock),
        waiter: Option<Caller>,
        reply: ReplyEmpty,
    ) {
        let Ok(file) = self.files.get(handle) else { return reply.error(Errno::EBADF) };
        let (dispatcher, waiters, tried) =
            (self.dispatcher.clone(), Arc::clone(&self.waiters), Arc::clone(&file));
        // Whoever held the lock before may have written the file on the source.
        let attempt = move |_| {
            let is_granted = tried.try_lock(owner, lock)?;
            if is_granted && lock.kind != libc::F_UNLCK {
                tried.revalidate();
            }
            Ok(is_granted)
        };
        self.dispatcher.on_worker(reply, attempt, move |reply, is_granted| match waiter {
            _ if is_granted => reply.ok(),
            None => reply.error(Errno::EAGAIN),
            Some(caller) => {
                let granted = Arc::clone(&file);
                waiters.add(
                    caller,
                    move || file.try_lock(owner, lock),
                    move |result| {
                        dispatcher.on_worker(
                            reply,
                            move |_| result.map(|()| granted.revalidate()),
                            done,
                        );
                    },
                );
            }
        });
    }

    pub fn make(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        new: NewNode,
        reply: ReplyEntry,
    ) {
        let (name, caller, volume) =
            (name.to_owned(), self.dispatcher.caller(request), self.volume.clone());
        self.pass_on(
            reply,
            move |writable| writable.make(NodeId(parent.0), &name, &new, caller),
            move |reply, entered| send_entry(reply, volume.entered(entered)),
        );
    }

    pub fn remove(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        is_directory: bool,
        reply: ReplyEmpty,
    ) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        self.pass_on(
            reply,
            move |writable| writable.remove(NodeId(parent.0), &name, is_directory, caller),
            done,
        );
    }
}
