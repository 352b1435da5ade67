//! A simulated network in front of an HTTP server: a TCP relay on loopback that can be slow, hang,
//! or answer in the server's place. Requests pass unchanged, so their signatures stay valid.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use nix::sys::socket::{self, Backlog};
use parking_lot::{Condvar, Mutex};

use super::contents;
use super::s3_seaweedfs::free_port;

const BUFFER_BYTES: usize = 256 << 10;
/// A limited link makes up for this much oversleeping.
const SLACK: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, Debug, Default)]
pub enum Condition {
    #[default]
    Healthy,
    /// Nothing listens, and open connections are closed.
    Refusing,
    /// Nothing passes until the condition changes.
    Hanging,
    /// Added to every request. Requests wait side by side.
    Delayed(Duration),
    /// Bytes a second in each direction, shared by all connections.
    RateLimited(f64),
    /// Every request gets an S3 error with this status, and does not reach the server.
    Status(u16),
    /// Every request gets a well-formed 200 with random bytes in it.
    Rubbish,
    /// A request gets the bytes that this makes of its head. With `None` it goes to the server.
    Answering(fn(&str) -> Option<Vec<u8>>),
    /// The connection is closed in the middle of each answer that has a body.
    CuttingBodies,
    /// A request takes effect, but the connection is closed in place of the answer.
    LosingAnswers,
}

#[derive(Clone, Debug, Default)]
pub struct Counts {
    pub connections: u64,
    pub by_method: BTreeMap<String, u64>,
    /// What has passed between client and server, heads included.
    pub uploaded_bytes: u64,
    pub downloaded_bytes: u64,
}

impl Counts {
    /// `method` is such as `GET`, which listings use too. Deletions use `POST`.
    pub fn of(&self, method: &str) -> u64 {
        self.by_method.get(method).copied().unwrap_or(0)
    }

    pub fn requests(&self) -> u64 {
        self.by_method.values().sum()
    }
}

#[derive(Clone, Copy)]
enum Direction {
    Up,
    Down,
}

#[derive(Default)]
struct State {
    condition: Condition,
    /// After this many requests, it is healthy again.
    requests_left: Option<u64>,
    counts: Counts,
    busy_until: [Option<Instant>; 2],
    clients: Vec<Weak<TcpStream>>,
    has_ended: bool,
}

struct Link {
    listener: TcpListener,
    server: String,
    state: Mutex<State>,
    changed: Condvar,
}

pub struct Relay {
    endpoint: String,
    link: Arc<Link>,
}

impl Relay {
    /// `endpoint` is the server's, such as `http://127.0.0.1:20001`.
    pub fn new(endpoint: &str) -> Self {
        let server = endpoint.strip_prefix("http://").expect("an endpoint without TLS");
        // A port that the kernel had chosen would be lost while the relay refuses connections.
        let mut listeners = (0..10).map(|_| TcpListener::bind((Ipv4Addr::LOCALHOST, free_port())));
        let listener = listeners.find_map(Result::ok).expect("a free port");
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let server = server.trim_end_matches('/').to_owned();
        let link =
            Arc::new(Link { listener, server, state: Mutex::default(), changed: Condvar::new() });
        let accepting = link.clone();
        thread::spawn(move || accepting.accept());
        Self { endpoint, link }
    }

    pub fn endpoint(&self) -> &str {
        &self.endpoint
    }

    pub fn set(&self, condition: Condition) {
        self.change(condition, None);
    }

    /// For the next few requests, after which the relay is healthy.
    pub fn set_for(&self, requests: u64, condition: Condition) {
        assert!(requests > 0 && !matches!(condition, Condition::Refusing | Condition::Hanging));
        self.change(condition, Some(requests));
    }

    fn change(&self, condition: Condition, requests_left: Option<u64>) {
        let mut state = self.link.state.lock();
        (state.condition, state.requests_left) = (condition, requests_left);
        // Closing a socket would not do: a test's own descriptor table may hold a copy of it.
        if matches!(condition, Condition::Refusing) {
            let _ = socket::shutdown(self.link.listener.as_raw_fd(), socket::Shutdown::Both);
            for client in state.clients.drain(..).filter_map(|client| client.upgrade()) {
                let _ = client.shutdown(Shutdown::Both);
            }
        } else {
            socket::listen(&self.link.listener, Backlog::MAXCONN).unwrap();
        }
        self.link.changed.notify_all();
    }

    pub fn counts(&self) -> Counts {
        self.link.state.lock().counts.clone()
    }

    /// Returns the counts, and starts them afresh.
    pub fn take_counts(&self) -> Counts {
        std::mem::take(&mut self.link.state.lock().counts)
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.link.state.lock().has_ended = true;
        self.set(Condition::Refusing);
    }
}

/// An answer for [`Condition::Answering`].
pub fn answer(status: u16, body: impl AsRef<[u8]>) -> Vec<u8> {
    let body = body.as_ref();
    let head = format!("HTTP/1.1 {status} Simulated\r\nContent-Length: {}\r\n\r\n", body.len());
    [head.as_bytes(), body].concat()
}

pub fn s3_error(status: u16, code: &str) -> Vec<u8> {
    answer(status, format!("<Error><Code>{code}</Code></Error>"))
}

fn usual_code(status: u16) -> &'static str {
    match status {
        403 => "AccessDenied",
        404 => "NoSuchKey",
        500 => "InternalError",
        503 => "SlowDown",
        _ => "Simulated",
    }
}

impl Link {
    fn accept(self: Arc<Self>) {
        loop {
            let accepted = self.listener.accept();
            let mut state = self.state.lock();
            if state.has_ended {
                return;
            }
            if matches!(state.condition, Condition::Refusing) {
                self.changed.wait(&mut state);
            } else if let Ok((client, _)) = accepted {
                let (link, client) = (self.clone(), Arc::new(client));
                state.counts.connections += 1;
                state.clients.retain(|client| client.strong_count() > 0);
                state.clients.push(Arc::downgrade(&client));
                thread::spawn(move || link.serve(&client));
            }
        }
    }

    fn serve(&self, client: &TcpStream) {
        if let Ok(server) = TcpStream::connect(&self.server) {
            let _ = client.set_nodelay(true).and(server.set_nodelay(true));
            // The condition that the latest request has met.
            let met = Mutex::new(Condition::Healthy);
            let close = |_: io::Result<()>| [client, &server].map(|it| it.shutdown(Shutdown::Both));
            thread::scope(|scope| {
                scope.spawn(|| close(self.pass_answers(&server, client, &met)));
                let _ = close(self.pass_requests(client, &server, &met));
            });
        }
        let _ = client.shutdown(Shutdown::Both);
    }

    fn pass_requests(
        &self,
        mut client: &TcpStream,
        server: &TcpStream,
        met: &Mutex<Condition>,
    ) -> io::Result<()> {
        let mut reader = BufReader::with_capacity(BUFFER_BYTES, client);
        loop {
            let (head, body_bytes) = read_head(&mut reader)?;
            let condition = self.admit(&head);
            *met.lock() = condition;
            let own_answer = match condition {
                Condition::Status(status) => Some(s3_error(status, usual_code(status))),
                Condition::Rubbish => Some(answer(200, contents(head.len() as u64, 4096))),
                Condition::Answering(make) => make(&head),
                _ => None,
            };
            let mut body = reader.by_ref().take(body_bytes);
            if let Some(own_answer) = own_answer {
                io::copy(&mut body, &mut io::sink())?;
                client.write_all(&own_answer)?;
                continue;
            }
            if let Condition::Delayed(delay) = condition {
                thread::sleep(delay);
            }
            self.send(head.as_bytes(), server, Direction::Up)?;
            while let bytes @ [_, ..] = body.fill_buf()? {
                let length = bytes.len();
                self.send(bytes, server, Direction::Up)?;
                body.consume(length);
            }
        }
    }

    fn admit(&self, head: &str) -> Condition {
        let mut state = self.state.lock();
        let method = head.split(' ').next().unwrap_or_default();
        *state.counts.by_method.entry(method.to_owned()).or_default() += 1;
        let condition = state.condition;
        state.requests_left = state.requests_left.map(|left| left - 1);
        if state.requests_left == Some(0) {
            (state.condition, state.requests_left) = (Condition::Healthy, None);
        }
        condition
    }

    fn pass_answers(
        &self,
        mut server: &TcpStream,
        client: &TcpStream,
        met: &Mutex<Condition>,
    ) -> io::Result<()> {
        let mut buffer = vec![0; BUFFER_BYTES];
        while let length @ 1.. = server.read(&mut buffer)? {
            let (bytes, condition) = (&buffer[..length], *met.lock());
            let head_end = || memchr::memmem::find(bytes, b"\r\n\r\n").map(|at| at + 4);
            match condition {
                Condition::LosingAnswers => break,
                Condition::CuttingBodies if head_end() != Some(length) => {
                    let kept_bytes = (head_end().unwrap_or(0) + length) / 2;
                    return self.send(&bytes[..kept_bytes], client, Direction::Down);
                }
                _ => self.send(bytes, client, Direction::Down)?,
            }
        }
        Ok(())
    }

    fn send(&self, mut bytes: &[u8], mut to: &TcpStream, direction: Direction) -> io::Result<()> {
        while !bytes.is_empty() {
            let mut state = self.state.lock();
            self.changed.wait_while(&mut state, |it| matches!(it.condition, Condition::Hanging));
            let (now, mut length) = (Instant::now(), bytes.len());
            let mut due = now;
            if let Condition::RateLimited(bytes_per_s) = state.condition {
                // A slow link drips, and does not pause and then burst.
                length = length.min((bytes_per_s / 100.0).ceil() as usize);
                let busy_until = &mut state.busy_until[direction as usize];
                let start = busy_until.unwrap_or(now).max(now - SLACK);
                due = *busy_until
                    .insert(start + Duration::from_secs_f64(length as f64 / bytes_per_s));
            }
            match direction {
                Direction::Up => state.counts.uploaded_bytes += length as u64,
                Direction::Down => state.counts.downloaded_bytes += length as u64,
            }
            drop(state);
            thread::sleep(due.saturating_duration_since(now));
            to.write_all(&bytes[..length])?;
            bytes = &bytes[length..];
        }
        Ok(())
    }
}

/// A request's head, and the length of its body.
fn read_head(reader: &mut impl BufRead) -> io::Result<(String, u64)> {
    let (mut head, mut body_bytes) = (String::new(), 0);
    while !head.ends_with("\r\n\r\n") {
        let start = head.len();
        if reader.read_line(&mut head)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if let Some(length) = head[start..].to_ascii_lowercase().strip_prefix("content-length:") {
            body_bytes = length.trim().parse().map_err(io::Error::other)?;
        }
    }
    Ok((head, body_bytes))
}
