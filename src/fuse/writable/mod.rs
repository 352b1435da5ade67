//! Serving a directory that can change: open handles, and the ways in which requests are answered.

mod requests;

use std::ffi::OsStr;
use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use fuser::{
    FileHandle, Generation, INodeNo, Notifier, ReplyAttr, ReplyEmpty, ReplyEntry, Request,
};

use super::convert::file_attr;
use super::dispatch::{Dispatcher, Reply};
use super::handles::Handles;
use crate::units::{Attributes, Kind};
use crate::volume::writable::{Entered, NewNode, OpenDirectory, OpenFile};
use crate::volume::{NodeId, Writable};

const SET_ID_BITS: u16 = 0o6000;

pub(super) struct WritableFilesystem {
    volume: Arc<Writable>,
    dispatcher: Dispatcher,
    notifier: Arc<OnceLock<Notifier>>,
    files: Arc<Handles<OpenFile>>,
    directories: Arc<Handles<OpenDirectory>>,
}

/// A write clears the set-id bits of a file without the kernel's knowing.
fn lifetime(revalidate: Duration, attributes: &Attributes) -> Duration {
    if attributes.kind == Kind::File && attributes.permissions & SET_ID_BITS != 0 {
        Duration::ZERO
    } else {
        revalidate
    }
}

fn done(reply: ReplyEmpty, (): ()) {
    reply.ok();
}

impl WritableFilesystem {
    pub fn new(
        volume: Arc<Writable>,
        dispatcher: Dispatcher,
        notifier: Arc<OnceLock<Notifier>>,
    ) -> Self {
        Self { volume, dispatcher, notifier, files: Handles::new(), directories: Handles::new() }
    }

    fn serve<R: Reply, T>(
        &self,
        reply: R,
        work: impl FnOnce(&Arc<Writable>) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) {
        let volume = Arc::clone(&self.volume);
        self.dispatcher.on_worker(reply, move |_| work(&volume), send);
    }

    fn serve_file<R: Reply, T>(
        &self,
        handle: FileHandle,
        reply: R,
        work: impl FnOnce(&OpenFile) -> io::Result<T> + Send + 'static,
        send: impl FnOnce(R, T) + Send + 'static,
    ) {
        let files = Arc::clone(&self.files);
        self.dispatcher.on_worker(reply, move |_| work(&*files.get(handle)?), send);
    }

    fn serve_entry(
        &self,
        reply: ReplyEntry,
        work: impl FnOnce(&Arc<Writable>) -> io::Result<Entered> + Send + 'static,
    ) {
        let revalidate = self.volume.revalidate;
        self.serve(reply, work, move |reply, entered| {
            let attributes = entered.attributes;
            reply.entry_with_ttls(
                &lifetime(revalidate, &attributes),
                &revalidate,
                &file_attr(entered.hand_over(), &attributes),
                Generation(0),
            );
        });
    }

    fn serve_attributes(
        &self,
        node: NodeId,
        reply: ReplyAttr,
        work: impl FnOnce(&Arc<Writable>) -> io::Result<Attributes> + Send + 'static,
    ) {
        let revalidate = self.volume.revalidate;
        self.serve(reply, work, move |reply, attributes| {
            reply.attr(&lifetime(revalidate, &attributes), &file_attr(node, &attributes))
        });
    }

    fn make(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        new: NewNode,
        reply: ReplyEntry,
    ) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        self.serve_entry(reply, move |volume| volume.make(NodeId(parent.0), &name, &new, caller));
    }

    fn remove(
        &self,
        request: &Request,
        parent: INodeNo,
        name: &OsStr,
        is_directory: bool,
        reply: ReplyEmpty,
    ) {
        let (name, caller) = (name.to_owned(), self.dispatcher.caller(request));
        self.serve(
            reply,
            move |volume| volume.remove(NodeId(parent.0), &name, is_directory, caller),
            done,
        );
    }
}
