//! A plain TCP relay on loopback that can be cut. It reads no protocol, so TLS passes through.

use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, OnceLock};
use std::thread;

use parking_lot::{Condvar, Mutex};

use super::s3_seaweedfs::free_port;

const BUFFER_BYTES: usize = 32 << 10;

/// Tells who a connection is from, given some bytes that it sends.
pub type Identify = fn(&[u8]) -> Option<u16>;

#[derive(Default)]
struct State {
    is_cut: bool,
    barred: Vec<u16>,
    passed_bytes: u64,
    has_ended: bool,
}

struct Link {
    server_port: u16,
    identify: Identify,
    state: Mutex<State>,
    changed: Condvar,
}

/// Its methods touch no socket of its threads, so they work with any test's descriptor table.
pub struct Wire {
    pub port: u16,
    link: Arc<Link>,
}

impl Wire {
    pub fn to(server_port: u16, identify: Identify) -> Self {
        let mut listeners = (0..10).map(|_| TcpListener::bind((Ipv4Addr::LOCALHOST, free_port())));
        let listener = listeners.find_map(Result::ok).expect("a free port");
        let port = listener.local_addr().unwrap().port();
        let link = Arc::new(Link {
            server_port,
            identify,
            state: Mutex::default(),
            changed: Condvar::new(),
        });
        let accepting = link.clone();
        thread::spawn(move || {
            let clients = listener.incoming().take_while(|_| !accepting.state.lock().has_ended);
            for client in clients.flatten() {
                let link = accepting.clone();
                thread::spawn(move || link.serve(&client));
            }
        });
        Self { port, link }
    }

    /// While it is cut, connections hang. What they have sent arrives afterwards, as with TCP.
    pub fn set_cut(&self, is_cut: bool) {
        self.change(|state| state.is_cut = is_cut);
    }

    /// The same for the connections of one sender.
    pub fn set_barred(&self, sender: u16, is_barred: bool) {
        self.change(|state| {
            state.barred.retain(|&other| other != sender);
            state.barred.extend(is_barred.then_some(sender));
        });
    }

    /// What has passed, in both directions, since the last call.
    pub fn take_bytes(&self) -> u64 {
        std::mem::take(&mut self.link.state.lock().passed_bytes)
    }

    fn change(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.link.state.lock());
        self.link.changed.notify_all();
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.change(|state| state.has_ended = true);
        // Wakes the thread that accepts.
        let _ = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port));
    }
}

impl Link {
    fn serve(&self, client: &TcpStream) {
        let sender = OnceLock::new();
        if self.wait_until_open(&sender, 0)
            && let Ok(server) = TcpStream::connect((Ipv4Addr::LOCALHOST, self.server_port))
        {
            let _ = client.set_nodelay(true).and(server.set_nodelay(true));
            let close = |_: io::Result<()>| [client, &server].map(|it| it.shutdown(Shutdown::Both));
            thread::scope(|scope| {
                scope.spawn(|| close(self.pass(&server, client, &sender, |_| None)));
                let _ = close(self.pass(client, &server, &sender, self.identify));
            });
        }
        let _ = client.shutdown(Shutdown::Both);
    }

    fn pass(
        &self,
        mut from: &TcpStream,
        mut to: &TcpStream,
        sender: &OnceLock<u16>,
        identify: Identify,
    ) -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        loop {
            // A connection's end is held back like its bytes.
            let length = from.read(&mut buffer).unwrap_or(0);
            if sender.get().is_none()
                && let Some(found) = identify(&buffer[..length])
            {
                let _ = sender.set(found);
            }
            if !self.wait_until_open(sender, length) || length == 0 {
                return Ok(());
            }
            to.write_all(&buffer[..length])?;
        }
    }

    /// False if the wire is gone.
    fn wait_until_open(&self, sender: &OnceLock<u16>, length: usize) -> bool {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |it| {
            !it.has_ended
                && (it.is_cut || sender.get().is_some_and(|sender| it.barred.contains(sender)))
        });
        state.passed_bytes += length as u64;
        !state.has_ended
    }
}

/// One machine's own way to the members of a cluster.
pub struct Gate(pub(super) Vec<Wire>);

impl Gate {
    pub fn urls(&self) -> Vec<String> {
        self.0.iter().map(|wire| format!("https://127.0.0.1:{}", wire.port)).collect()
    }

    /// Nothing passes, and connections hang. What was sent meanwhile arrives after `mend`.
    pub fn cut(&self) {
        self.0.iter().for_each(|wire| wire.set_cut(true));
    }

    pub fn mend(&self) {
        self.0.iter().for_each(|wire| wire.set_cut(false));
    }

    /// What has passed, in both directions and with TLS, since the last call.
    pub fn take_bytes(&self) -> u64 {
        self.0.iter().map(Wire::take_bytes).sum()
    }
}
