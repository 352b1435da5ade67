//! What the daemon does for each request on the control channel.

use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

use super::connection::Connection;
use super::control::{Channel, Handler, OTHER_VERSION, Reply, Request, WarmSummary};
use super::event::Event;
use super::parts::Parts;
use super::{Error, Status};
use crate::sys::links::real_path;
use crate::units::{DiscId, Fingerprint};
use crate::volume::SourceKind;

const REPORT_INTERVAL: Duration = Duration::from_millis(200);
/// A command builds on what the last one did through another mount, unless that mount is stopped.
const CATCH_UP_PATIENCE: Duration = Duration::from_secs(1);

pub struct Service {
    parts: Parts,
    connection: Arc<Connection>,
    events: Sender<Event>,
}

/// What a long request and the thread that reports on it share.
#[derive(Default)]
struct Job {
    done_and_total_bytes: Mutex<(u64, u64)>,
    abandoned: AtomicBool,
}

impl Handler for Service {
    fn is_serving(&self) -> bool {
        self.connection.is_alive()
    }

    fn handle(&self, request: Request, mut channel: Channel) {
        let Parts { cache, volume, .. } = &self.parts;
        cache.catch_up(CATCH_UP_PATIENCE);
        let result = match request {
            Request::Unmount { path } => {
                let _ = self.events.send(Event::Unmount(path.into(), channel));
                return;
            }
            Request::Status => {
                Ok(Reply::Status(Box::new(Status::of(&self.connection.mount, &self.parts))))
            }
            Request::Flush { cache_files } => with_progress(&mut channel, |_| {
                self.if_writing(&cache_files, || self.flush_store())
            }),
            Request::Eject => with_progress(&mut channel, |_| self.eject()),
            Request::Warm { paths, pin } => self.warm(paths, (pin, false), &mut channel),
            Request::Publish { paths, pin } => self.warm(paths, (pin, true), &mut channel),
            Request::Unpin { paths } => with_progress(&mut channel, |_| self.unpin(paths)),
            Request::UnpinAbsent { path } if !volume.has_pins_at(path.as_ref()) => {
                let path = self.connection.mount.shows(path.as_ref());
                Err(Error::io("find", &path)(nix::errno::Errno::ENOENT))
            }
            Request::UnpinAbsent { path } => {
                with_progress(&mut channel, |_| self.unpin(vec![path]))
            }
            Request::Forget { .. } => Ok(Reply::Failed(OTHER_VERSION.into())),
            Request::PrepareToForget { cache_files, fingerprints } => {
                with_progress(&mut channel, |_| {
                    self.if_writing(&cache_files, || self.prepare_to_forget(&fingerprints))
                })
            }
            Request::Forgotten { cache_files, disc } => with_progress(&mut channel, |_| {
                self.if_writing(&cache_files, || self.forgotten(disc))
            }),
        };
        let _ = channel.send(&result.unwrap_or_else(Reply::from));
    }
}

impl Service {
    pub fn new(parts: Parts, connection: Arc<Connection>, events: Sender<Event>) -> Self {
        Self { parts, connection, events }
    }

    /// Does `work` if this mount stores its data in any of the `named` files.
    fn if_writing(
        &self,
        named: &[OsString],
        work: impl FnOnce() -> Result<Reply, Error>,
    ) -> Result<Reply, Error> {
        let ours = self.parts.cache.paths();
        let is_named = ours.iter().any(|path| named.contains(&real_path(path).into()));
        if is_named && self.parts.stores_data { work() } else { Ok(Reply::Done) }
    }

    fn prepare_to_forget(&self, fingerprints: &[Fingerprint]) -> Result<Reply, Error> {
        let volume = &self.parts.volume;
        volume.wait_for_samples();
        let waited = fingerprints.iter().try_for_each(|it| volume.wait_to_forget(*it));
        Ok(waited.map_or_else(|error| Reply::Unconfirmed(error.to_string()), |()| Reply::Done))
    }

    fn forgotten(&self, disc: DiscId) -> Result<Reply, Error> {
        self.parts.cache.empty_ram();
        self.parts.volume.forgotten(disc);
        Ok(Reply::Done)
    }

    fn flush_store(&self) -> Result<Reply, Error> {
        let flushed = self.parts.cache.flush();
        flushed.map_err(Error::io("flush the cache of", &self.connection.mount.path))?;
        Ok(Reply::Done)
    }

    fn unpin(&self, paths: Vec<OsString>) -> Result<Reply, Error> {
        self.parts.volume.unpin(&confined(paths)?)?;
        self.flush_store()
    }

    fn eject(&self) -> Result<Reply, Error> {
        match self.parts.source_kind {
            Some(SourceKind::Drive) => Ok(self.parts.volume.eject().map(|()| Reply::Done)?),
            Some(SourceKind::Directory) => Ok(Reply::SourceIsDirectory),
            Some(SourceKind::Image) | None => {
                Err(Error::NothingToEject(self.connection.mount.path.clone()))
            }
        }
    }

    fn warm(
        &self,
        paths: Vec<OsString>,
        pin_and_publish: (bool, bool),
        channel: &mut Channel,
    ) -> Result<Reply, Error> {
        let paths = confined(paths)?;
        let warmed = with_progress(channel, |job| {
            let warmed = self.parts.volume.warm(&paths, pin_and_publish, &mut |progress| {
                *job.done_and_total_bytes.lock() = (progress.done_bytes, progress.total_bytes);
                !job.abandoned.load(Ordering::Relaxed) && self.is_serving()
            })?;
            self.flush_store().map(|_| warmed)
        })?;
        if !self.is_serving() {
            return Err(Error::NotMounted(self.connection.mount.path.clone()));
        }
        // One message each, since a ruined disc can have more of them than fit in one.
        let mut unreadable = warmed.unreadable.into_iter();
        let _ = unreadable.try_for_each(|path| channel.send(&Reply::Unreadable(path.into())));
        Ok(Reply::Warmed(WarmSummary {
            files: warmed.files,
            total_bytes: warmed.total_bytes,
            fetched_bytes: warmed.fetched_bytes,
            left: warmed.left,
            published: warmed.published,
        }))
    }
}

/// Does `work` while reporting on it at a steady pace. That lets the client keep a short deadline
/// however slow the medium is, and shows us when the client has gone.
fn with_progress<T: Send>(channel: &mut Channel, work: impl FnOnce(&Job) -> T) -> T {
    let job = &Job::default();
    let (working, finished) = mpsc::channel::<()>();
    thread::scope(|scope| {
        scope.spawn(move || {
            while finished.recv_timeout(REPORT_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let (done_bytes, total_bytes) = *job.done_and_total_bytes.lock();
                if channel.send(&Reply::Progress { done_bytes, total_bytes }).is_err() {
                    job.abandoned.store(true, Ordering::Relaxed);
                    break;
                }
            }
        });
        let _working = working;
        work(job)
    })
}

/// Our own client sends only plain paths from the mount's root, but it need not be the sender.
fn confined(paths: Vec<OsString>) -> Result<Vec<PathBuf>, Error> {
    let is_plain = |path: &Path| path.components().all(|part| matches!(part, Component::Normal(_)));
    (paths.into_iter().map(PathBuf::from))
        .map(|path| if is_plain(&path) { Ok(path) } else { Err(Error::NotOnMount(path)) })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn path_that_leaves_the_mount_is_refused() {
        assert!(confined(vec!["".into(), "films/one.vob".into()]).is_ok());
        for path in ["/etc", "..", "films/../../etc"] {
            assert!(confined(vec![path.into()]).is_err(), "{path}");
        }
    }
}
