//! The daemon's main thread: start, wait for a reason to stop, stop.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;
use std::{env, io, process, thread};

use nix::unistd::geteuid;

use super::connection::Connection;
use super::control::{Reply, Server};
use super::detach::{self, Side};
use super::event::Event;
use super::mount_table::source_name;
use super::parts::Parts;
use super::service::Service;
use super::{Error, Mount, Plan, Settings, Tell, loops, signals, systemd, unmount};
use crate::store::FileSet;
use crate::{fuse, sys};

/// The kernel ends a connection as its last mount goes, but a container may keep a copy.
const DRAIN_LIMIT: Duration = Duration::from_secs(1);

/// Makes the mount and serves it to its end. When it detaches, this returns twice: in the parent
/// as soon as the mount answers, and in the daemon at the end.
pub fn run(plan: Plan, settings: Settings, tell: Tell) -> Result<(), Error> {
    Connection::check_possible()?;
    // This forks, and so ends the threads that planning has left, as watching for signals requires.
    let set = settings.find_cache(&plan, tell)?;
    if settings.foreground {
        let daemon = Daemon::start(plan, &set, settings, tell)?;
        systemd::notify("READY=1");
        return daemon.serve();
    }
    match detach::fork().map_err(Error::io("start a daemon for", &plan.mountpoint))? {
        Side::Parent(parent) => parent.wait(tell),
        Side::Child(mut child) => {
            let started = Daemon::start(plan, &set, settings, &mut |notice| child.tell(notice));
            child.finish(&started);
            started?.serve().inspect_err(|error| log::error!("{error}"))
        }
    }
}

struct Daemon {
    parts: Parts,
    connection: Arc<Connection>,
    server: Server,
    events: Receiver<Event>,
}

impl Daemon {
    fn start(plan: Plan, set: &FileSet, settings: Settings, tell: Tell) -> Result<Self, Error> {
        sys::process::prepare(settings.cache.buffer_bytes());
        let (mountpoint, name) = (plan.mountpoint.clone(), source_name(&plan.source_path));
        let (sender, events) = mpsc::channel();
        let needs_cleanup = Arc::new(AtomicBool::new(false));
        forward_signals(Arc::clone(&needs_cleanup), sender.clone())
            .map_err(Error::io("start a daemon for", &mountpoint))?;

        let (mut flags, timeout) = (settings.flags, settings.volume.timeout);
        let parts = Parts::assemble(plan, set, settings, tell)?;
        flags.read_only |= !parts.volume.is_writable();
        // The shelf shows what anyone read through any mount, so even root's is private.
        flags.allow_other |= geteuid().is_root() && parts.source_kind.is_some();
        // The directory that we were started in must stay free to be unmounted.
        env::set_current_dir("/").map_err(Error::io("enter", Path::new("/")))?;

        needs_cleanup.store(true, Ordering::SeqCst);
        let connection = Arc::new(Connection::open(&name, &mountpoint, flags)?);
        let server = start_serving(&parts, &connection, timeout, sender)
            .inspect_err(|_| connection.sever())
            .map_err(Error::io("serve", &mountpoint))?;
        log::info!("mounted {} at {}", name.display(), mountpoint.display());
        Ok(Self { parts, connection, server, events })
    }

    fn serve(self) -> Result<(), Error> {
        let path = &self.connection.mount.path;
        let mut client = None;
        let mut served = Ok(());
        for event in &self.events {
            match event {
                Event::Signal(signal) => log::info!("stopping on {signal}"),
                Event::Ended(result) => served = result.map_err(Error::io("serve", path)),
                Event::Unmount(path, mut channel) => match self.unmount(&path) {
                    Ok(None) => client = Some(channel),
                    Ok(Some(other)) => {
                        let _ = channel.send(&Reply::StillMounted(other.path.into()));
                        continue;
                    }
                    Err(error) => {
                        let _ = channel.send(&Reply::from(error));
                        continue;
                    }
                },
            }
            break;
        }
        let closed = self.stop();
        if let Some(mut client) = client {
            let failure = closed.as_ref().err().map(|error| Reply::Failed(error.to_string()));
            let _ = client.send(&failure.unwrap_or(Reply::Done));
        }
        log::info!("unmounted {}", path.display());
        served.and(closed)
    }

    /// Unmounts `path`, and returns a mount of our filesystem that remains, if one does.
    fn unmount(&self, path: &Path) -> Result<Option<Mount>, Error> {
        let mounts = self.connection.mounts()?;
        let mount = mounts.iter().rfind(|mount| mount.path == path);
        match unmount::gently(mount.ok_or_else(|| Error::NotMounted(path.to_owned()))?) {
            Err(busy @ Error::Busy(..)) => Err(Error::Forceable(Box::new(busy), process::id())),
            unmounted => unmounted.and_then(|()| Ok(self.connection.mounts()?.pop())),
        }
    }

    fn stop(&self) -> Result<(), Error> {
        systemd::notify("STOPPING=1");
        self.server.close();
        let was_alive = self.connection.is_alive();
        self.connection.sever();
        if was_alive {
            let _ = self.events.recv_timeout(DRAIN_LIMIT);
        }
        self.parts.close()
    }
}

/// Until there is a mount to take down, a signal may simply kill us, even in a hung source.
fn forward_signals(needs_cleanup: Arc<AtomicBool>, events: Sender<Event>) -> io::Result<()> {
    signals::watch(move |signal| {
        needs_cleanup.load(Ordering::SeqCst) && events.send(Event::Signal(signal)).is_ok()
    })
}

/// Starts the threads that answer the kernel and the other commands.
fn start_serving(
    parts: &Parts,
    connection: &Arc<Connection>,
    timeout: Duration,
    events: Sender<Event>,
) -> io::Result<Server> {
    loops::keep_out_of(connection.mount.device)?;
    let service = Service::new(parts.clone(), Arc::clone(connection), events.clone());
    let server = Server::start(&connection.mount, service)?;
    let session = fuse::Session::start(
        (connection.device()?, connection.mount.device),
        parts.volume.files.clone(),
        timeout,
    )?;
    fuse::raise_read_ahead(connection.mount.device);
    let waiter = move || drop(events.send(Event::Ended(session.wait())));
    thread::Builder::new().name("session".into()).spawn(waiter)?;
    Ok(server)
}
