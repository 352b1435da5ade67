//! A command's end: finds a mount's daemon and asks it one thing.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use nix::unistd::geteuid;

use super::message::MESSAGE_LIMIT_BYTES;
use super::{Channel, Reply, Request, WarmSummary, address};
use crate::daemon::{DiscName, Error, Mount, Status};
use crate::store::DiscInfo;
use crate::sys::daemon::Process;
use crate::units::DiscId;

/// For any one message. A long request reports far more often.
const REPLY_LIMIT: Duration = Duration::from_secs(15);
/// Longer than the deadlines of the daemon's own shutdown together.
const UNMOUNT_LIMIT: Duration = Duration::from_secs(150);
/// A daemon with a thread stuck in a hung source may never finish exiting.
const EXIT_LIMIT: Duration = Duration::from_secs(2);

pub struct Client {
    channel: Channel,
    mount: Mount,
}

impl Client {
    /// Connects to the daemon of `mount`, which must run as the user who made that.
    pub fn connect(mount: &Mount) -> Result<Self, Error> {
        let owner = mount.owner().map(|owner| owner.as_raw());
        let channels = address::candidates(mount.device).flat_map(Channel::new);
        for channel in channels.filter(|it| it.peer().ok().map(|peer| peer.uid()) == owner) {
            if channel.is_peer_stopped() {
                continue;
            }
            let mut client = Self { channel, mount: mount.clone() };
            match client.receive(REPLY_LIMIT) {
                Ok(Reply::Serving) => return Ok(client),
                Ok(_) | Err(Error::NoDaemon(_)) => {}
                Err(error) => return Err(error),
            }
        }
        Err(Error::NoDaemon(mount.path.clone()))
    }

    pub fn status(mut self) -> Result<Status, Error> {
        match self.ask(&Request::Status)? {
            Reply::Status(status) => Ok(*status),
            _ => Err(self.no_daemon()),
        }
    }

    /// Returns where the filesystem is still mounted, if it is; otherwise its daemon has gone.
    pub fn unmount(mut self) -> Result<Option<PathBuf>, Error> {
        let daemon = self.channel.peer().and_then(|peer| Process::open(peer.pid()));
        self.send(&Request::Unmount { path: self.mount.path.clone().into() })?;
        if let Reply::StillMounted(path) = self.receive(UNMOUNT_LIMIT)? {
            return Ok(Some(path.into()));
        }
        // Until then it may hold files on the source, which the user may want to unmount next.
        if let Ok(daemon) = daemon {
            daemon.wait_for_exit(EXIT_LIMIT);
        }
        Ok(None)
    }

    /// Returns false, having done nothing, if the source is a directory.
    pub fn eject(mut self) -> Result<bool, Error> {
        Ok(matches!(self.ask(&Request::Eject)?, Reply::Done))
    }

    /// Calls `progress` with the bytes done and in all. Also returns the files that had errors.
    pub fn warm(
        mut self,
        paths: &[PathBuf],
        (pin, publish): (bool, bool),
        mut progress: impl FnMut(u64, u64),
    ) -> Result<(WarmSummary, Vec<PathBuf>), Error> {
        let mut unreadable = Vec::new();
        let paths = as_bytes(paths);
        self.send(&if publish {
            Request::Publish { paths, pin }
        } else {
            Request::Warm { paths, pin }
        })?;
        loop {
            match self.receive(REPLY_LIMIT)? {
                Reply::Progress { done_bytes, total_bytes } => progress(done_bytes, total_bytes),
                Reply::Unreadable(path) => unreadable.push(path.into()),
                Reply::Warmed(summary) => return Ok((summary, unreadable)),
                _ => return Err(self.no_daemon()),
            }
        }
    }

    pub fn unpin(mut self, paths: &[PathBuf]) -> Result<(), Error> {
        self.ask(&Request::Unpin { paths: as_bytes(paths) }).map(drop)
    }

    pub fn unpin_absent(mut self, path: PathBuf) -> Result<(), Error> {
        self.ask(&Request::UnpinAbsent { path: path.into() }).map(drop)
    }

    pub fn forget(mut self, names: &[String]) -> Result<Vec<DiscName>, Error> {
        match self.ask(&Request::Forget { names: names.to_vec() })? {
            Reply::Forgotten(discs) => Ok(discs),
            _ => Err(self.no_daemon()),
        }
    }

    pub fn flush(mut self, cache_files: &[PathBuf]) -> Result<(), Error> {
        self.ask(&Request::Flush { cache_files: as_bytes(cache_files) }).map(drop)
    }

    pub fn prepare_to_forget(
        mut self,
        files: &[PathBuf],
        discs: &[&DiscInfo],
    ) -> Result<(), Error> {
        let fingerprints = discs.iter().map(|disc| disc.fingerprint).collect();
        match self.ask(&Request::PrepareToForget { cache_files: as_bytes(files), fingerprints })? {
            Reply::Unconfirmed(reason) => Err(Error::Unconfirmed(reason)),
            _ => Ok(()),
        }
    }

    pub fn forgotten(mut self, files: &[PathBuf], disc: DiscId) -> Result<(), Error> {
        self.ask(&Request::Forgotten { cache_files: as_bytes(files), disc }).map(drop)
    }

    fn ask(&mut self, request: &Request) -> Result<Reply, Error> {
        self.send(request)?;
        loop {
            match self.receive(REPLY_LIMIT)? {
                Reply::Progress { .. } => {}
                reply => return Ok(reply),
            }
        }
    }

    fn send(&mut self, request: &Request) -> Result<(), Error> {
        // The daemon decides, but it hangs up on a stranger's long request without a word.
        let is_owner = geteuid().is_root() || self.mount.owner() == Some(geteuid());
        if !is_owner && *request != Request::Status {
            return Err(Error::NotYourMount(self.mount.path.clone()));
        }
        self.channel.send(request).map_err(|_| self.no_daemon())
    }

    fn receive(&mut self, limit: Duration) -> Result<Reply, Error> {
        let message = self.channel.receive(MESSAGE_LIMIT_BYTES, limit);
        match message.and_then(|it| serde_json::from_slice(&it).map_err(io::Error::from)) {
            Ok(Reply::Denied) => Err(Error::NotYourMount(self.mount.path.clone())),
            Ok(Reply::Failed(message)) => Err(Error::Relayed(message)),
            Ok(reply) => Ok(reply),
            Err(_) => Err(self.no_daemon()),
        }
    }

    fn no_daemon(&self) -> Error {
        Error::NoDaemon(self.mount.path.clone())
    }
}

fn as_bytes(paths: &[PathBuf]) -> Vec<OsString> {
    paths.iter().map(OsString::from).collect()
}
