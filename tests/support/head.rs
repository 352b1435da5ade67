//! The mechanics of a simulated drive: one head, its seeks, a buffer that fills ahead, and a
//! spindle that may stop.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::{KIB, MIB};

/// A kind of drive, at life speed. The rate is the nominal one, which a physical drive reaches only
/// at the disc's rim.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Model {
    pub name: &'static str,
    pub bytes_per_s: f64,
    pub shortest_seek_s: f64,
    /// A seek adds this, times the square root of the share of the disc that it crosses.
    pub full_stroke_extra_s: f64,
    pub buffer_bytes: u64,
    /// Applies only after [`Head::allow_spin_down`].
    pub spin_down_after_s: f64,
    pub spin_up_s: f64,
}

impl Model {
    pub const CD: Self = Self {
        name: "24x CD",
        bytes_per_s: 3.6e6,
        shortest_seek_s: 0.025,
        full_stroke_extra_s: 0.170,
        buffer_bytes: 512 * KIB,
        spin_down_after_s: 25.0,
        spin_up_s: 2.5,
    };
    pub const DVD: Self = Self {
        name: "8x DVD",
        bytes_per_s: 11e6,
        shortest_seek_s: 0.030,
        full_stroke_extra_s: 0.200,
        buffer_bytes: 2 * MIB,
        spin_down_after_s: 25.0,
        spin_up_s: 3.0,
    };
    pub const BLU_RAY: Self = Self {
        name: "6x Blu-ray",
        bytes_per_s: 27e6,
        shortest_seek_s: 0.040,
        full_stroke_extra_s: 0.250,
        buffer_bytes: 4 * MIB,
        spin_down_after_s: 25.0,
        spin_up_s: 4.0,
    };

    fn transfer_s(&self, bytes: Range<u64>) -> f64 {
        bytes.end.saturating_sub(bytes.start) as f64 / self.bytes_per_s
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pace {
    /// Seeks and bytes are counted, but nobody waits.
    Instant,
    TimesLife(f64),
}

impl Pace {
    fn real_time(self, life_s: f64) -> Duration {
        match self {
            Self::Instant => Duration::ZERO,
            Self::TimesLife(factor) => Duration::from_secs_f64(life_s / factor),
        }
    }
}

/// How far a drive has got with a disc that was just put in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Loading {
    /// The tray has closed, and the spin-up begins.
    Begun,
    /// The disc spins, and the drive reports that it is ready.
    Done,
}

pub struct Head {
    model: Model,
    disc_bytes: u64,
    may_spin_down: bool,
    /// The end of the last request. The buffer holds what lies between here and `position`.
    delivered: u64,
    position: u64,
    /// When the last request, or the loading of the disc, is over.
    free_at: Instant,
}

/// What one request costs.
pub struct Move {
    pub sought: bool,
    pub spun_up: bool,
    /// At life speed, with the time spent filling the buffer for it.
    pub drive_time: Duration,
    pub done_at: Instant,
}

impl Head {
    pub fn new(model: Model, disc_bytes: u64, now: Instant) -> Self {
        Self { model, disc_bytes, may_spin_down: false, delivered: 0, position: 0, free_at: now }
    }

    pub fn allow_spin_down(&mut self) {
        self.may_spin_down = true;
    }

    /// Puts the head at the first sector, with an empty buffer.
    pub fn insert(&mut self, loading: Loading, pace: Pace, now: Instant) {
        let left_s = if loading == Loading::Begun { self.model.spin_up_s } else { 0.0 };
        (self.delivered, self.position, self.free_at) = (0, 0, now + pace.real_time(left_s));
    }

    pub fn read(&mut self, bytes: Range<u64>, pace: Pace, now: Instant) -> Move {
        let model = self.model;
        let (start, idle_s) = match pace {
            Pace::Instant => (now, 0.0),
            Pace::TimesLife(factor) => {
                let start = now.max(self.free_at);
                (start, (start - self.free_at).as_secs_f64() * factor)
            }
        };
        let spun_up = self.may_spin_down && idle_s > model.spin_down_after_s;
        let spin_up_s = if spun_up { model.spin_up_s } else { 0.0 };
        // A drive that stops forgets its buffer.
        let buffer_bytes = if spun_up { 0 } else { model.buffer_bytes };
        let filled = self.position + (idle_s * model.bytes_per_s) as u64;
        self.position = filled.min(self.delivered + buffer_bytes);

        let share = self.position.abs_diff(bytes.start) as f64 / self.disc_bytes as f64;
        let seek_s = model.shortest_seek_s + model.full_stroke_extra_s * share.sqrt();
        let sought =
            bytes.start < self.delivered || model.transfer_s(self.position..bytes.start) > seek_s;
        let (wait_s, drive_s) = if sought {
            self.position = bytes.end;
            let total_s = seek_s + model.transfer_s(bytes.clone());
            (total_s, total_s)
        } else {
            let wait_s = model.transfer_s(self.position..bytes.end);
            self.position = self.position.max(bytes.end);
            (wait_s, model.transfer_s(self.delivered..bytes.end))
        };
        self.delivered = bytes.end;
        self.free_at = start + pace.real_time(spin_up_s + wait_s);
        let drive_time = Duration::from_secs_f64(spin_up_s + drive_s);
        Move { sought, spun_up, drive_time, done_at: self.free_at }
    }
}
