//! The daemon's end: decides who may ask what, and bounds how many ask at once.

use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use nix::unistd::geteuid;

use super::message::MESSAGE_LIMIT_BYTES;
use super::{Channel, OTHER_VERSION, Reply, Request, address, decode_request};
use crate::daemon::Mount;
use crate::sys::socket;

const REQUEST_LIMIT: Duration = Duration::from_secs(10);

pub trait Handler: Send + Sync + 'static {
    /// False once the mount is gone: its device number may then be what a client seeks in another.
    fn is_serving(&self) -> bool;
    fn handle(&self, request: Request, channel: Channel);
}

/// What one kind of client may do. Each conversation holds a reference, which counts them.
struct Rights {
    conversations: usize,
    request_bytes: usize,
    allows: fn(&Request) -> bool,
}

const OWNER: Rights =
    Rights { conversations: 64, request_bytes: MESSAGE_LIMIT_BYTES, allows: |_| true };
/// Another user, on a mount that is open to all.
const GUEST: Rights =
    Rights { conversations: 8, request_bytes: 64, allows: |request| *request == Request::Status };

pub struct Server(Arc<UnixListener>);

impl Server {
    pub fn start(mount: &Mount, handler: impl Handler) -> io::Result<Self> {
        let listener = Arc::new(address::listen(mount.device)?);
        let acceptor = Acceptor {
            handler: Arc::new(handler),
            owner: Arc::new(OWNER),
            guest: mount.has_option("allow_other").then(|| Arc::new(GUEST)),
        };
        let server = Self(Arc::clone(&listener));
        thread::Builder::new().name("control".into()).spawn(move || acceptor.run(&listener))?;
        Ok(server)
    }

    pub fn close(&self) {
        socket::stop_accepting(&self.0);
    }
}

struct Acceptor<H> {
    handler: Arc<H>,
    owner: Arc<Rights>,
    guest: Option<Arc<Rights>>,
}

impl<H: Handler> Acceptor<H> {
    fn run(&self, listener: &UnixListener) {
        socket::accept_all(listener, |stream| drop(self.admit(stream)));
    }

    fn admit(&self, stream: UnixStream) -> io::Result<()> {
        if !self.handler.is_serving() {
            return Ok(());
        }
        let mut channel = Channel::new(stream)?;
        let uid = channel.peer()?.uid();
        let is_owner = uid == 0 || uid == geteuid().as_raw();
        let Some(rights) = (if is_owner { Some(&self.owner) } else { self.guest.as_ref() }) else {
            return channel.send(&Reply::Denied);
        };
        if Arc::strong_count(rights) > rights.conversations {
            return channel
                .send(&Reply::Failed("the mount has too many clients; try again".into()));
        }
        let (rights, handler) = (Arc::clone(rights), Arc::clone(&self.handler));
        let conversation = move || converse(channel, &rights, &*handler);
        thread::Builder::new().name("client".into()).spawn(conversation).map(drop)
    }
}

fn converse(mut channel: Channel, rights: &Rights, handler: &impl Handler) -> io::Result<()> {
    channel.send(&Reply::Serving)?;
    match decode_request(&channel.receive(rights.request_bytes, REQUEST_LIMIT)?) {
        Ok(request) if (rights.allows)(&request) => {
            handler.handle(request, channel);
            Ok(())
        }
        Ok(_) => channel.send(&Reply::Denied),
        Err(_) => channel.send(&Reply::Failed(OTHER_VERSION.into())),
    }
}
