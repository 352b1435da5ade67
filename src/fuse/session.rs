//! The connection to the kernel, from the handshake to its end.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, io};

use fuser::{Config, SessionACL};

use super::adapter::Adapter;
use super::dispatch::Dispatcher;
use super::notices::Notices;
use crate::volume::Switch;

/// These only serve hits, so a few are enough to keep the cache disk busy.
const THREADS: usize = 4;
const READ_AHEAD_KIB: u32 = 512;

pub struct Session(JoinHandle<io::Result<()>>);

impl Session {
    /// Serves `switch` on a `device` that is already mounted. No request waits longer than
    /// `timeout`. Unmounting is the caller's business.
    pub fn start(
        (device, device_number): (OwnedFd, u64),
        switch: Arc<Switch>,
        timeout: Duration,
    ) -> io::Result<Self> {
        let adapter = Adapter::new(switch.clone(), Dispatcher::new(timeout), device.try_clone()?);
        let own_device = File::from(device.try_clone()?);
        let mut config = Config::default();
        config.n_threads = Some(THREADS);
        // The mount's own options decide who gets in.
        let session = fuser::Session::from_fd(adapter, device, SessionACL::All, config)?;
        switch.observe(Notices::new(session.notifier(), own_device, device_number));
        Ok(Self(thread::Builder::new().name("fuse".to_owned()).spawn(move || session.run())?))
    }

    /// Returns when the kernel has ended the connection.
    pub fn wait(self) -> io::Result<()> {
        self.0.join().unwrap_or_else(|_| Err(io::Error::other("the FUSE session panicked")))
    }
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
