//! The connection to the kernel, from the handshake to its end.

use std::os::fd::OwnedFd;
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, io};

use fuser::{Config, Filesystem, INodeNo, InitFlags, KernelConfig, Notifier, SessionACL};

use super::dispatch::Dispatcher;
use super::read_only::ReadOnlyFilesystem;
use super::writable::WritableFilesystem;
use crate::sys::workers::spawn;
use crate::volume::read_only::Stale;
use crate::volume::{Catalog, Files, Volume};

/// These only serve hits, so a few are enough to keep the cache disk busy.
const THREADS: usize = 4;
/// Read-ahead shares this many places, and misses hold theirs for a long time.
const BACKGROUND_REQUESTS: u16 = 1024;
const LARGEST_REQUEST_BYTES: u32 = 1 << 20;
const READ_AHEAD_KIB: u32 = 512;

pub struct Session(JoinHandle<io::Result<()>>);

impl Session {
    /// Serves `volume` on a `device` that is already mounted. No request waits longer than
    /// `timeout`. Unmounting is the caller's business.
    pub fn start(device: OwnedFd, volume: Arc<dyn Volume>, timeout: Duration) -> io::Result<Self> {
        let dispatcher = Dispatcher::new(timeout);
        match volume.files() {
            Files::ReadOnly(catalog) => {
                let swaps = catalog.watch();
                let (session, notifier) = Self::serve(
                    ReadOnlyFilesystem { catalog: Arc::clone(&catalog), dispatcher },
                    device,
                )?;
                spawn("swaps", move || {
                    swaps.iter().for_each(|stale| invalidate_root(&notifier, &catalog, &stale))
                });
                Ok(session)
            }
            Files::Writable(volume) => {
                let (slot, surplus) = (Arc::new(OnceLock::new()), volume.watch_surplus());
                let (session, notifier) = Self::serve(
                    WritableFilesystem::new(volume, dispatcher, Arc::clone(&slot)),
                    device,
                )?;
                let _ = slot.set(notifier.clone());
                spawn("surplus", move || {
                    surplus.iter().for_each(|(parent, name)| {
                        drop(notifier.inval_entry(INodeNo(parent.0), &name))
                    })
                });
                Ok(session)
            }
        }
    }

    /// Returns when the kernel has ended the connection.
    pub fn wait(self) -> io::Result<()> {
        self.0.join().unwrap_or_else(|_| Err(io::Error::other("the FUSE session panicked")))
    }

    fn serve(filesystem: impl Filesystem, device: OwnedFd) -> io::Result<(Self, Notifier)> {
        let mut config = Config::default();
        config.n_threads = Some(THREADS);
        // The mount's own options decide who gets in.
        let session = fuser::Session::from_fd(filesystem, device, SessionACL::All, config)?;
        let notifier = session.notifier();
        Ok((
            Self(thread::Builder::new().name("fuse".to_owned()).spawn(move || session.run())?),
            notifier,
        ))
    }
}

/// Asks for each capability by itself, since one that the kernel lacks would fail them all.
pub(super) fn configure(config: &mut KernelConfig, capabilities: InitFlags) {
    for capability in
        (capabilities | InitFlags::FUSE_DO_READDIRPLUS | InitFlags::FUSE_PARALLEL_DIROPS).iter()
    {
        let _ = config.add_capabilities(capability);
    }
    let _ = config.set_max_background(BACKGROUND_REQUESTS);
    let _ = config.set_congestion_threshold(BACKGROUND_REQUESTS);
    let _ = config.set_max_write(LARGEST_REQUEST_BYTES);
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
