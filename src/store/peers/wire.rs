//! Messages on a socket between two processes of one user.

use std::ffi::OsString;
use std::io::{self, BufReader, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use nix::unistd::geteuid;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::store::format::layout::Layout;
use crate::store::options::Address;
use crate::sys::socket;

/// Far more than any message but a backlog, and that holds millions of changes.
const MESSAGE_LIMIT_BYTES: usize = 256 << 20;
/// Takes a few whole chunks, so that the sender need not wait for each to be read.
const BUFFER_BYTES: usize = 1 << 20;
/// For the other side to start: a leader reads its tables first.
const GREETING_PATIENCE: Duration = Duration::from_secs(30);

/// The leader's second message.
#[derive(Serialize, Deserialize)]
pub struct Welcome {
    /// The files that it was told to use.
    pub named: Vec<OsString>,
    pub inherited: Vec<OsString>,
    /// Those that it does use, each with its number of groups.
    pub files: Vec<(OsString, Layout, u32)>,
}

pub fn socket_name(address: Address) -> String {
    format!("opticache/cache/{:032x}", u128::from_le_bytes(address.0))
}

pub struct Incoming {
    stream: BufReader<UnixStream>,
    buffer: Vec<u8>,
}

pub struct Outgoing {
    stream: UnixStream,
    buffer: Vec<u8>,
}

/// Fails unless the other end is our own user. Not even root passes: it could be a mount of root's,
/// whose discs this user's processes would then learn of.
pub fn open(stream: UnixStream) -> io::Result<(Incoming, Outgoing)> {
    if socket::peer(&stream)?.uid() != geteuid().as_raw() {
        return Err(ErrorKind::PermissionDenied.into());
    }
    let _ = setsockopt(&stream, sockopt::SndBuf, &BUFFER_BYTES);
    stream.set_read_timeout(Some(GREETING_PATIENCE))?;
    stream.set_write_timeout(Some(GREETING_PATIENCE))?;
    let incoming = Incoming { stream: BufReader::new(stream.try_clone()?), buffer: Vec::new() };
    Ok((incoming, Outgoing { stream, buffer: Vec::new() }))
}

impl Incoming {
    /// From now on the other side may be silent, or stopped, for any time.
    pub fn end_greeting(&self) -> io::Result<()> {
        self.stream.get_ref().set_read_timeout(None)?;
        self.stream.get_ref().set_write_timeout(None)
    }

    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let mut length = [0; 4];
        self.stream.read_exact(&mut length)?;
        let length = u32::from_le_bytes(length) as usize;
        if length > MESSAGE_LIMIT_BYTES {
            return Err(ErrorKind::InvalidData.into());
        }
        self.buffer.resize(length.max(self.buffer.len()), 0);
        self.stream.read_exact(&mut self.buffer[..length])?;
        postcard::from_bytes(&self.buffer[..length]).map_err(io::Error::other)
    }
}

impl Outgoing {
    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.send_all([message])
    }

    pub fn send_all<T: Serialize>(&mut self, all: impl IntoIterator<Item = T>) -> io::Result<()> {
        for message in all {
            let start = self.buffer.len();
            self.buffer.extend([0; 4]);
            postcard::to_io(&message, &mut self.buffer).map_err(io::Error::other)?;
            let length = u32::try_from(self.buffer.len() - start - 4).map_err(io::Error::other)?;
            self.buffer[start..start + 4].copy_from_slice(&length.to_le_bytes());
            if self.buffer.len() >= BUFFER_BYTES / 8 {
                self.write()?;
            }
        }
        self.write()
    }

    fn write(&mut self) -> io::Result<()> {
        let written = self.stream.write_all(&self.buffer);
        self.buffer.clear();
        written
    }
}

/// Either half ends the conversation, which wakes the thread that has the other.
impl Drop for Incoming {
    fn drop(&mut self) {
        let _ = self.stream.get_ref().shutdown(Shutdown::Both);
    }
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        let _ = self.stream.shutdown(Shutdown::Both);
    }
}
