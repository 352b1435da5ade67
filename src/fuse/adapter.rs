//! The state behind the kernel's requests, and the ways in which they are answered.

use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;
use std::thread::available_parallelism;

use fuser::{FileHandle, Generation, ReplyAttr, ReplyEmpty, ReplyEntry, Request};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::convert::file_attr;
use super::dispatch::{Dispatcher, Reply};
use super::handles::Handles;
use super::vigil::Vigil;
use super::waiters::Waiters;
use crate::cache::Wait;
use crate::volume::writable::{OpenDirectory, OpenFile};
use crate::volume::{Entry, Files, Writable};

pub(super) struct Adapter {
    pub volume: Files,
    pub dispatcher: Dispatcher,
    pub waiters: Arc<Waiters>,
    /// Absent on a single processor, which the caller needs.
    vigil: Option<Vigil>,
    /// The connection to the kernel, for what fuser does not do with it.
    pub device: Arc<OwnedFd>,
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
            device: Arc::new(device),
            waiters: Waiters::new(),
            vigil: available_parallelism().is_ok_and(|count| count.get() > 1).then(Vigil::default),
            files: Handles::new(),
            directories: Handles::new(),
        }
    }

    /// For a request that the cache may be able to answer. True if it was.
    pub fn serve<R: Reply, T>(
        &self,
        reply: R,
        work: impl Fn(&Files, Wait) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) -> bool {
        let volume = self.volume.clone();
        self.dispatcher.try_here(reply, move |wait| work(&volume, wait), send)
    }

    /// After a quick answer to `request`, whose caller may be back at once.
    pub fn stay_awake(&self, request: &Request) {
        if let Some(vigil) = &self.vigil {
            vigil.keep(request.pid(), || {
                let mut device = [PollFd::new(self.device.as_fd(), PollFlags::POLLIN)];
                poll(&mut device, PollTimeout::ZERO) != Ok(0)
            });
        }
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
}
