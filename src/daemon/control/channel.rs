//! One end of a conversation: whole messages, of bounded size, within a deadline.

use std::io::{self, BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::sys::socket::UnixCredentials;
use serde::Serialize;

use crate::sys::socket;

const SEND_LIMIT: Duration = Duration::from_secs(10);

pub struct Channel(BufReader<UnixStream>);

impl Channel {
    pub fn new(stream: UnixStream) -> io::Result<Self> {
        stream.set_write_timeout(Some(SEND_LIMIT))?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn peer(&self) -> io::Result<UnixCredentials> {
        socket::peer(self.0.get_ref())
    }

    pub fn is_peer_stopped(&self) -> bool {
        socket::is_peer_stopped(self.0.get_ref())
    }

    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut line = serde_json::to_vec(message)?;
        line.push(b'\n');
        self.0.get_mut().write_all(&line)
    }

    /// The next message. `limit` is for all of it, so that a trickle cannot hold us.
    pub fn receive(&mut self, limit_bytes: usize, limit: Duration) -> io::Result<Vec<u8>> {
        let deadline = Instant::now() + limit;
        let mut message = Vec::new();
        while message.last() != Some(&b'\n') {
            let left = deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(ErrorKind::TimedOut.into());
            }
            self.0.get_ref().set_read_timeout(Some(left))?;
            let arrived = match self.0.fill_buf() {
                Ok([]) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(arrived) => arrived,
                Err(error) => match error.kind() {
                    ErrorKind::Interrupted | ErrorKind::WouldBlock => continue,
                    _ => return Err(error),
                },
            };
            let line = arrived.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
            if message.len() + line.len() > limit_bytes {
                return Err(io::Error::new(ErrorKind::InvalidData, "the message is too long"));
            }
            message.extend_from_slice(line);
            let taken_bytes = line.len();
            self.0.consume(taken_bytes);
        }
        Ok(message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const AMPLE: Duration = Duration::from_secs(60);

    fn receiving(bytes: &[u8]) -> (Channel, UnixStream) {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        theirs.write_all(bytes).unwrap();
        (Channel::new(ours).unwrap(), theirs)
    }

    #[test]
    fn messages_that_arrive_together_are_kept_apart() {
        let (mut channel, _peer) = receiving(b"one\ntwo\n");
        assert_eq!(channel.receive(4, AMPLE).unwrap(), b"one\n");
        assert_eq!(channel.receive(4, AMPLE).unwrap(), b"two\n");
    }

    #[test]
    fn message_over_the_limit_is_refused_before_it_ends() {
        let (mut channel, _peer) = receiving(b"endless");
        assert_eq!(channel.receive(4, AMPLE).unwrap_err().kind(), ErrorKind::InvalidData);
    }

    #[test]
    fn unfinished_message_times_out() {
        let (mut channel, _peer) = receiving(b"on");
        let error = channel.receive(4, Duration::from_millis(20)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TimedOut);
    }

    #[test]
    fn cut_message_is_not_delivered() {
        let (mut channel, peer) = receiving(b"on");
        drop(peer);
        assert_eq!(channel.receive(4, AMPLE).unwrap_err().kind(), ErrorKind::UnexpectedEof);
    }
}
