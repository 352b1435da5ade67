//! What `/proc` says of other programs' threads. Asking takes no lock that a thread may hold.

use std::fs;

use nix::sys::signal::Signal;

use super::capabilities::Capabilities;

const NONFATAL_SIGNALS: [Signal; 8] = [
    Signal::SIGCHLD,
    Signal::SIGCONT,
    Signal::SIGSTOP,
    Signal::SIGTSTP,
    Signal::SIGTTIN,
    Signal::SIGTTOU,
    Signal::SIGURG,
    Signal::SIGWINCH,
];

pub fn process_ids() -> impl Iterator<Item = u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok())
}

/// Empty for a thread that has gone, or is not known.
pub struct ThreadStatus(pub(super) String);

impl ThreadStatus {
    pub fn of(thread: u32) -> Self {
        let status = fs::read(format!("/proc/{thread}/status")).unwrap_or_default();
        Self(String::from_utf8_lossy(&status).into_owned())
    }

    /// The user and the group as which it uses files.
    pub fn file_ids(&self) -> Option<(u32, u32)> {
        Some((self.ids("Uid").nth(3)?, self.ids("Gid").nth(3)?))
    }

    pub fn groups(&self) -> Vec<u32> {
        self.ids("Groups").collect()
    }

    pub fn capabilities(&self) -> Capabilities {
        Capabilities(self.bits("CapEff"))
    }

    /// Whether a signal has stopped it. A debugger's stop does not count.
    pub fn is_stopped(&self) -> bool {
        self.field("State").trim_start().starts_with('T')
    }

    /// Whether it has a signal to handle.
    pub fn is_signalled(&self) -> bool {
        self.pending() != 0
    }

    /// Whether a signal is ending it. That signal stays pending while it closes its files.
    pub fn is_killed(&self) -> bool {
        let nonfatal =
            NONFATAL_SIGNALS.iter().fold(0, |bits, signal| bits | 1 << (*signal as u32 - 1));
        self.pending() & !(self.bits("SigCgt") | self.bits("SigIgn") | nonfatal) != 0
    }

    /// Whether it is gone, or as good as that.
    pub fn has_ended(&self) -> bool {
        self.0.is_empty()
            || self.is_killed()
            || self.field("State").trim_start().starts_with(['Z', 'X'])
    }

    fn pending(&self) -> u64 {
        (self.bits("SigPnd") | self.bits("ShdPnd")) & !self.bits("SigBlk")
    }

    fn ids(&self, field: &str) -> impl Iterator<Item = u32> {
        self.field(field).split_whitespace().filter_map(|id| id.parse().ok())
    }

    fn bits(&self, field: &str) -> u64 {
        u64::from_str_radix(self.field(field).trim(), 16).unwrap_or(0)
    }

    fn field(&self, name: &str) -> &str {
        let value = self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        value.unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_signal_that_ends_the_process_kills() {
        let is_killed = |signal: Signal, field: &str| {
            let bit = 1_u64 << (signal as u32 - 1);
            ThreadStatus(format!("ShdPnd:\t{bit:016x}\n{field}:\t{bit:016x}\n")).is_killed()
        };
        assert!(is_killed(Signal::SIGKILL, "Other") && is_killed(Signal::SIGQUIT, "Other"));
        assert!(!is_killed(Signal::SIGTSTP, "Other"));
        for field in ["SigCgt", "SigIgn", "SigBlk"] {
            assert!(!is_killed(Signal::SIGTERM, field), "{field}");
        }
    }
}
