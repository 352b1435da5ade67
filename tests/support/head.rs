//! The mechanics of an 8x DVD drive: one head, its seeks, and a buffer that fills ahead.

use std::ops::Range;
use std::time::{Duration, Instant};

pub const BYTES_PER_S: f64 = 11e6;
const SHORTEST_SEEK_S: f64 = 0.030;
const FULL_STROKE_EXTRA_S: f64 = 0.200;
const BUFFER_BYTES: u64 = 2 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    /// Seeks and bytes are counted, but nobody waits.
    Instant,
    TimesLife(f64),
}

pub struct Head {
    disc_bytes: u64,
    /// The end of the last request. The buffer holds what lies between here and `position`.
    delivered: u64,
    position: u64,
    stopped_at: Instant,
}

/// What one request costs.
pub struct Move {
    pub sought: bool,
    /// At life speed, with the time spent filling the buffer for it.
    pub drive_time: Duration,
    pub done_at: Instant,
}

impl Head {
    pub fn new(disc_bytes: u64) -> Self {
        Self { disc_bytes, delivered: 0, position: 0, stopped_at: Instant::now() }
    }

    pub fn read(&mut self, bytes: Range<u64>, pace: Pace, now: Instant) -> Move {
        if let Pace::TimesLife(factor) = pace {
            let idle_s = now.saturating_duration_since(self.stopped_at).as_secs_f64() * factor;
            let filled = self.position + (idle_s * BYTES_PER_S) as u64;
            self.position = filled.min(self.delivered + BUFFER_BYTES);
        }
        let share = self.position.abs_diff(bytes.start) as f64 / self.disc_bytes as f64;
        let seek_s = SHORTEST_SEEK_S + FULL_STROKE_EXTRA_S * share.sqrt();
        let sought =
            bytes.start < self.delivered || transfer_s(self.position..bytes.start) > seek_s;
        let (wait_s, drive_s) = if sought {
            self.position = bytes.end;
            let total_s = seek_s + transfer_s(bytes.clone());
            (total_s, total_s)
        } else {
            let wait_s = transfer_s(self.position..bytes.end);
            self.position = self.position.max(bytes.end);
            (wait_s, transfer_s(self.delivered..bytes.end))
        };
        self.delivered = bytes.end;
        self.stopped_at = match pace {
            Pace::Instant => now,
            Pace::TimesLife(factor) => now + Duration::from_secs_f64(wait_s / factor),
        };
        Move { sought, drive_time: Duration::from_secs_f64(drive_s), done_at: self.stopped_at }
    }
}

fn transfer_s(bytes: Range<u64>) -> f64 {
    bytes.end.saturating_sub(bytes.start) as f64 / BYTES_PER_S
}
