//! Where a daemon's log goes: to standard error in the foreground, otherwise to syslog.

use std::io::{self, Write};
use std::os::unix::net::UnixDatagram;
use std::{panic, process};

use env_logger::{Builder, Env, Target};
use log::{Level, Record};

use super::output::printable;

const FILTER_VARIABLE: &str = "OPTICACHE_LOG";
const DEFAULT_FILTER: &str = "error,opticache=info";
const SYSLOG_SOCKET: &str = "/dev/log";

pub fn start(foreground: bool) {
    let mut logger = Builder::from_env(Env::new().filter_or(FILTER_VARIABLE, DEFAULT_FILTER));
    logger.format(move |line, record| {
        if may_hold_credentials(record) {
            return Ok(());
        }
        let message = printable(&record.args().to_string());
        if foreground {
            return writeln!(line, "opticache: {message}");
        }
        let priority = libc::LOG_DAEMON | severity(record.level());
        write!(line, "<{priority}>opticache[{}]: {message}", process::id())
    });
    if !foreground {
        logger.target(Target::Pipe(Box::new(Syslog)));
        panic::set_hook(Box::new(|panic| log::error!("{}", panic.to_string().replace('\n', " "))));
    }
    logger.init();
}

/// The HTTP client logs signed URLs and all that it sends. A filter would not do, since the user's
/// can override it.
fn may_hold_credentials(record: &Record) -> bool {
    record.target().starts_with("ureq")
}

fn severity(level: Level) -> libc::c_int {
    match level {
        Level::Error => libc::LOG_ERR,
        Level::Warn => libc::LOG_WARNING,
        Level::Info => libc::LOG_INFO,
        Level::Debug | Level::Trace => libc::LOG_DEBUG,
    }
}

/// Each write is one message. Unlike syslog(3) it drops the message rather than wait for a logger
/// that is stuck, since the caller may be serving a read.
struct Syslog;

impl Write for Syslog {
    fn write(&mut self, message: &[u8]) -> io::Result<usize> {
        let socket = UnixDatagram::unbound()?;
        socket.set_nonblocking(true)?;
        socket.send_to(message, SYSLOG_SOCKET)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
