//! TCP connections for `ureq`, in place of its own. Those start a thread to resolve the host for
//! every request, and let a server that reads slowly stretch a write beyond the deadline.

use std::fmt;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ureq::config::Config;
use ureq::http::Uri;
use ureq::unversioned::resolver::{ResolvedSocketAddrs, Resolver};
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, LazyBuffers, NextTimeout, Transport,
};
use ureq::{Error, Timeout};

use crate::sys::workers::{Workers, deadline_after};

/// A lookup cannot be interrupted, so a silent name server holds this many threads.
const LOOKUP_THREADS: usize = 8;
const LATE: Error = Error::Timeout(Timeout::Global);

/// Leaves the lookup to the [`Dialler`], so that a pooled connection needs none.
#[derive(Debug)]
pub struct NoLookup;

impl Resolver for NoLookup {
    fn resolve(&self, _: &Uri, _: &Config, _: NextTimeout) -> Result<ResolvedSocketAddrs, Error> {
        Ok(self.empty())
    }
}

pub struct Dialler {
    lookups: Arc<Workers>,
}

impl Dialler {
    pub fn new() -> Self {
        Self { lookups: Workers::new("site-lookup", LOOKUP_THREADS) }
    }

    fn look_up(&self, host: &str, port: u16, deadline: Instant) -> Result<Vec<SocketAddr>, Error> {
        if let Ok(address) = host.trim_matches(['[', ']']).parse::<IpAddr>() {
            return Ok(vec![(address, port).into()]);
        }
        let host = host.to_owned();
        let lookup = self.lookups.start(move || {
            time_left(deadline)?;
            Ok((host, port).to_socket_addrs().map_err(|_| Error::HostNotFound)?.collect())
        });
        lookup.wait_until(deadline).unwrap_or(Err(LATE))
    }
}

impl fmt::Debug for Dialler {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Dialler")
    }
}

impl Connector for Dialler {
    type Out = Connection;

    fn connect(
        &self,
        details: &ConnectionDetails,
        _: Option<()>,
    ) -> Result<Option<Connection>, Error> {
        let deadline = deadline_after(*details.timeout.after);
        let port = details.uri.port_u16().unwrap_or(if details.needs_tls() { 443 } else { 80 });
        let addresses = self.look_up(details.uri.host().unwrap_or_default(), port, deadline)?;
        let mut failure = Error::HostNotFound;
        for (index, address) in addresses.iter().enumerate() {
            // A silent address, often one of IPv6, must leave time for the others.
            let share = if index + 1 == addresses.len() { 1 } else { 2 };
            match TcpStream::connect_timeout(address, time_left(deadline)? / share) {
                Ok(stream) => {
                    stream.set_nodelay(true)?;
                    let config = details.config;
                    let buffers =
                        LazyBuffers::new(config.input_buffer_size(), config.output_buffer_size());
                    return Ok(Some(Connection { stream, buffers }));
                }
                Err(error) => failure = error.into(),
            }
        }
        Err(failure)
    }
}

#[derive(Debug)]
pub struct Connection {
    stream: TcpStream,
    buffers: LazyBuffers,
}

impl Transport for Connection {
    fn buffers(&mut self) -> &mut dyn Buffers {
        &mut self.buffers
    }

    fn transmit_output(&mut self, amount: usize, timeout: NextTimeout) -> Result<(), Error> {
        let deadline = deadline_after(*timeout.after);
        let mut rest = &self.buffers.output()[..amount];
        while !rest.is_empty() {
            self.stream.set_write_timeout(Some(time_left(deadline)?))?;
            match self.stream.write(rest) {
                Ok(written) => rest = &rest[written..],
                Err(error) if is_unfinished(&error) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(())
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, Error> {
        let deadline = deadline_after(*timeout.after);
        loop {
            self.stream.set_read_timeout(Some(time_left(deadline)?))?;
            match self.stream.read(self.buffers.input_append_buf()) {
                Ok(amount) => {
                    self.buffers.input_appended(amount);
                    return Ok(amount > 0);
                }
                Err(error) if is_unfinished(&error) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// Between requests, anything to read is the server's goodbye or rubbish.
    fn is_open(&mut self) -> bool {
        self.stream.set_nonblocking(true).is_ok()
            && self.stream.peek(&mut [0]).is_err_and(|error| is_unfinished(&error))
            && self.stream.set_nonblocking(false).is_ok()
    }
}

fn time_left(deadline: Instant) -> Result<Duration, Error> {
    let left = deadline.saturating_duration_since(Instant::now());
    // A socket takes no timeout of zero, not even after it is halved.
    if left < Duration::from_micros(2) { Err(LATE) } else { Ok(left) }
}

fn is_unfinished(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
