//! The connection to the kernel, from the handshake to its end.

use std::fs::File;
use std::io::Write;
use std::os::fd::OwnedFd;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, io};

use fuser::{Config, INodeNo, Notifier, SessionACL};

use super::adapter::Adapter;
use super::dispatch::Dispatcher;
use crate::sys::beneath::keep_out_of;
use crate::sys::in_use::{mount_points, working_directories};
use crate::sys::workers::spawn;
use crate::volume::read_only::Stale;
use crate::volume::writable::Kernel;
use crate::volume::{Catalog, Files, NodeId, Writable};

/// These only serve hits, so a few are enough to keep the cache disk busy.
const THREADS: usize = 4;
const READ_AHEAD_KIB: u32 = 512;

pub struct Session(JoinHandle<io::Result<()>>);

impl Session {
    /// Serves `volume` on a `device` that is already mounted. No request waits longer than
    /// `timeout`. Unmounting is the caller's business.
    pub fn start(
        (device, device_number): (OwnedFd, u64),
        volume: Files,
        timeout: Duration,
    ) -> io::Result<Self> {
        keep_out_of(device_number);
        let adapter = Adapter::new(volume.clone(), Dispatcher::new(timeout), device.try_clone()?);
        let own_device = File::from(device.try_clone()?);
        let mut config = Config::default();
        config.n_threads = Some(THREADS);
        // The mount's own options decide who gets in.
        let session = fuser::Session::from_fd(adapter, device, SessionACL::All, config)?;
        let notifier = session.notifier();
        match volume {
            Files::ReadOnly(catalog) => {
                catalog.ask_kernel_by(move |node| holds(&own_device, node));
                let swaps = catalog.watch();
                spawn("swaps", move || {
                    swaps.iter().for_each(|stale| invalidate_root(&notifier, &catalog, &stale))
                });
            }
            Files::Writable(writable) => {
                let _ = writable.kernel.set(Box::new(notifier.clone()));
                spawn("surplus", move || drop_surplus(&notifier, &writable, device_number));
            }
        }
        Ok(Self(thread::Builder::new().name("fuse".to_owned()).spawn(move || session.run())?))
    }

    /// Returns when the kernel has ended the connection.
    pub fn wait(self) -> io::Result<()> {
        self.0.join().unwrap_or_else(|_| Err(io::Error::other("the FUSE session panicked")))
    }
}

impl Kernel for Notifier {
    fn drop_attributes(&self, node: NodeId) {
        // A negative offset leaves the pages alone.
        let _ = self.inval_inode(INodeNo(node.0), -1, 0);
    }

    fn drop_pages(&self, node: NodeId) {
        let _ = self.inval_inode(INodeNo(node.0), 0, 0);
    }
}

/// Whether the kernel may hold `node`. It refuses to drop the attributes of one that it lacks, which
/// fuser's own call does not pass on.
fn holds(mut device: &File, node: NodeId) -> bool {
    const INVALIDATE_INODE: u32 = 2;
    const MESSAGE_BYTES: u32 = 40;
    let header = [MESSAGE_BYTES, INVALIDATE_INODE].map(u32::to_ne_bytes).concat();
    // No request, the node, an offset that leaves its pages alone, and no length.
    let rest = [0, node.0, u64::MAX, 0].map(u64::to_ne_bytes).concat();
    let sent = device.write(&[header, rest].concat());
    !sent.is_err_and(|error| error.kind() == io::ErrorKind::NotFound)
}

/// Has the kernel forget old names, whenever it holds more than our memory should.
fn drop_surplus(notifier: &Notifier, writable: &Writable, device_number: u64) {
    while writable.wait_for_surplus() {
        let (nodes, paths) = (working_directories(device_number), mount_points(device_number));
        for (parent, name) in writable.surplus(&nodes, &paths) {
            let _ = notifier.inval_entry(INodeNo(parent.0), &name);
        }
    }
}

/// Dropping a name waits for the requests under way in the root, and one of them may have filled
/// the root's listing again, so that goes twice.
fn invalidate_root(notifier: &Notifier, catalog: &Catalog, stale: &Stale) {
    let _ = notifier.inval_inode(INodeNo::ROOT, 0, 0);
    catalog.announced();
    for name in stale.names().chain([".windows-label".as_ref()]) {
        let _ = notifier.inval_entry(INodeNo::ROOT, name);
    }
    let _ = notifier.inval_inode(INodeNo::ROOT, 0, 0);
}

/// Lets the kernel ask for more at a time, which makes cached films faster. Only root may.
pub fn raise_read_ahead(device_number: u64) {
    let path = format!(
        "/sys/class/bdi/{}:{}/read_ahead_kb",
        libc::major(device_number),
        libc::minor(device_number)
    );
    let _ = fs::write(path, READ_AHEAD_KIB.to_string());
}
