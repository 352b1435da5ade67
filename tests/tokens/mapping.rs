//! A shared mapping of a file, in a process of its own.
//!
//! In the tests' process, a fault that waits could hold up the threads that carry sshfs's packets,
//! and one that fails would end all tests.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

const PROGRAM: &str = "
import mmap, os, sys
is_writable = sys.argv[2] == 'true'
file = os.open(sys.argv[1], os.O_RDWR if is_writable else os.O_RDONLY)
pages = mmap.mmap(file, 0, access=mmap.ACCESS_WRITE if is_writable else mmap.ACCESS_READ)
orders, answers = sys.stdin.buffer, sys.stdout.buffer
while True:
    answers.write(b'done\\n')
    answers.flush()
    if not (line := orders.readline()):
        break
    order, start, end = line.split()
    span = slice(int(start), int(end))
    data = b'' if order == b'read' else orders.read(span.stop - span.start)
    if order == b'read':
        answers.write(pages[span])
    elif order == b'write':
        pages[span] = data
    while order == b'spin' and pages[span] != data:
        pass
";

pub struct Mapping {
    process: Child,
    answers: BufReader<ChildStdout>,
}

impl Mapping {
    /// Of the whole file, which must not be empty.
    pub fn new(path: &Path, is_writable: bool) -> io::Result<Self> {
        let mut command = Command::new("python3");
        command.args(["-ISc", PROGRAM]).arg(path).arg(is_writable.to_string());
        let mut process = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let mut mapping = Self { answers: BufReader::new(process.stdout.take().unwrap()), process };
        mapping.finish().map(|()| mapping)
    }

    pub fn read(&mut self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        self.order("read", offset, length, &[])?;
        let mut bytes = vec![0; length as usize];
        self.answers.read_exact(&mut bytes)?;
        self.finish().map(|()| bytes)
    }

    /// Leaves it to the kernel when to write the pages back.
    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.order("write", offset, bytes.len() as u64, bytes).and_then(|()| self.finish())
    }

    /// Looks again and again, with no system call, until it sees `bytes`. It must be `finish`ed.
    pub fn start_spinning(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.order("spin", offset, bytes.len() as u64, bytes)
    }

    pub fn finish(&mut self) -> io::Result<()> {
        match self.answers.read_line(&mut String::new())? {
            0 => Err(io::Error::other(format!("the mapper ended: {}", self.process.wait()?))),
            _ => Ok(()),
        }
    }

    fn order(&mut self, order: &str, offset: u64, length: u64, bytes: &[u8]) -> io::Result<()> {
        let line = format!("{order} {offset} {}\n", offset + length);
        self.process.stdin.as_ref().unwrap().write_all(&[line.as_bytes(), bytes].concat())
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
