//! Following each sequential reader or writer by itself.

use std::time::{Duration, Instant};

use super::Region;
use super::ram::STAGED_BYTES;
use crate::medium::Lane;
use crate::units::{NameKey, SECTOR_BYTES, Sector, Span};

const STREAM_LIMIT: usize = 128;
/// The kernel reads ahead with several requests at once, which may arrive in any order.
const DISORDER_SECTORS: u64 = 2048;
/// The rate is judged over at least this long, as players read in bursts.
const RATE_INTERVAL: Duration = Duration::from_secs(1);
/// A stream that has been silent this long gives up its share of the read-ahead memory.
const ACTIVE_FOR: Duration = Duration::from_secs(10);
const SMALLEST_WINDOW_BYTES: u64 = 1 << 20;
const LARGEST_WINDOW_BYTES: u64 = 6 << 20;
/// The window is this many times what the stream has read, so a short peek wastes little.
const WINDOW_GROWTH: u64 = 4;

struct Stream {
    id: u64,
    key: NameKey,
    region_start: Sector,
    /// From the first sector read to the furthest.
    run: Span,
    ahead_end: Sector,
    last_read: Instant,
    fast_since: Instant,
    rate_measured_since: Instant,
    rate_measured_from: Sector,
    /// Of the last two stripes, since a late request may be for the one before.
    stripe_answers: Vec<(u64, bool)>,
}

/// What one read means, given those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Step {
    pub lane: Lane,
    /// How far the run had come before this read.
    pub run_bytes: u64,
    /// How long the run has stayed above the critical rate.
    pub fast_for: Option<Duration>,
    /// What to read ahead now.
    pub ahead: Span,
}

pub(super) struct Streams {
    streams: Vec<Stream>,
    next_id: u64,
    critical_bytes_per_second: u64,
}

impl Streams {
    pub fn new(critical_bytes_per_second: u64) -> Self {
        Self { streams: Vec::new(), next_id: 0, critical_bytes_per_second }
    }

    pub fn observe(&mut self, key: NameKey, region: Region, span: Span, now: Instant) -> Step {
        let active = self.streams.iter().filter(|stream| stream.is_active(now)).count() as u64;
        let followed = self
            .streams
            .iter_mut()
            .filter(|stream| {
                stream.key == key
                    && stream.region_start == region.span.start
                    && stream.is_continued_by(span)
            })
            .min_by_key(|stream| stream.run.end.0.abs_diff(span.start.0));
        let Some(stream) = followed else {
            if span != region.span {
                self.begin(key, region, span, now);
            }
            return Step::default();
        };
        let run_bytes = stream.run.bytes();
        let fast_for = stream.advance(span, now, self.critical_bytes_per_second);
        let share_bytes =
            (STAGED_BYTES / active.max(1)).clamp(SMALLEST_WINDOW_BYTES, LARGEST_WINDOW_BYTES);
        let ahead = stream.extend_window(share_bytes).intersection(region.span);
        Step { lane: Lane::Stream(stream.id), run_bytes, fast_for, ahead }
    }

    /// Asks `look_up` about earlier plays once for each stripe, since this stream leaves traces of its
    /// own.
    pub fn once_per_stripe(
        &mut self,
        lane: Lane,
        stripe: u64,
        look_up: impl FnOnce() -> bool,
    ) -> bool {
        let Some(stream) = self.in_lane(lane) else { return false };
        if let Some(&(_, answer)) = stream.stripe_answers.iter().find(|(asked, _)| *asked == stripe)
        {
            return answer;
        }
        let answer = look_up();
        stream.stripe_answers.retain(|(asked, _)| asked + 1 >= stripe);
        stream.stripe_answers.push((stripe, answer));
        answer
    }

    fn in_lane(&mut self, lane: Lane) -> Option<&mut Stream> {
        self.streams.iter_mut().find(|stream| Lane::Stream(stream.id) == lane)
    }

    fn begin(&mut self, key: NameKey, region: Region, span: Span, now: Instant) {
        if self.streams.len() >= STREAM_LIMIT {
            let expendable = self
                .streams
                .iter()
                .enumerate()
                .min_by_key(|(_, stream)| (stream.is_active(now), stream.last_read));
            self.streams.swap_remove(expendable.map_or(0, |(index, _)| index));
        }
        self.next_id += 1;
        self.streams.push(Stream {
            id: self.next_id,
            key,
            region_start: region.span.start,
            run: span,
            ahead_end: Sector(0),
            last_read: now,
            fast_since: now,
            rate_measured_since: now,
            rate_measured_from: span.start,
            stripe_answers: Vec::new(),
        });
    }

    /// A stream that has reached the end of its file needs no more memory.
    pub fn finish(&mut self, lane: Lane) {
        if let Some(stream) = self.in_lane(lane) {
            stream.ahead_end = Sector(0);
        }
    }
}

impl Stream {
    fn is_active(&self, now: Instant) -> bool {
        self.ahead_end > self.run.end && now - self.last_read < ACTIVE_FOR
    }

    /// A read may begin in the run's last sector, where a request ended off a sector boundary.
    /// Beyond that, a run earns tolerance as it grows; a read from its start begins a new one.
    fn is_continued_by(&self, span: Span) -> bool {
        let tolerance =
            if self.run.sectors() < 64 { 1 } else { self.run.sectors().min(DISORDER_SECTORS) };
        span.start > self.run.start && self.run.end.0.abs_diff(span.start.0) <= tolerance
    }

    fn advance(
        &mut self,
        span: Span,
        now: Instant,
        critical_bytes_per_second: u64,
    ) -> Option<Duration> {
        self.run.end = self.run.end.max(span.end);
        self.last_read = now;
        let interval = now - self.rate_measured_since;
        let is_fast = Span::new(self.rate_measured_from, self.run.end).bytes() as f64
            >= critical_bytes_per_second as f64 * interval.as_secs_f64();
        if interval >= RATE_INTERVAL {
            (self.rate_measured_since, self.rate_measured_from) = (now, self.run.end);
            if !is_fast {
                self.fast_since = now;
            }
        }
        let was_just_slow = self.fast_since == self.rate_measured_since
            && self.rate_measured_from != self.run.start;
        (is_fast && !was_just_slow).then(|| now - self.fast_since)
    }

    /// Refills only once half the window is gone: a slow reader then costs few, long visits.
    fn extend_window(&mut self, share_bytes: u64) -> Span {
        let window_sectors =
            self.run.bytes().saturating_mul(WINDOW_GROWTH).min(share_bytes) / SECTOR_BYTES;
        let start = self.ahead_end.max(self.run.end);
        if Span::new(self.run.end, start).sectors() > window_sectors / 2 {
            return Span::default();
        }
        self.ahead_end = self.run.end.plus(window_sectors);
        Span::new(start, self.ahead_end)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILM: Region =
        Region { span: Span::new(Sector(0), Sector(1 << 20)), preceding_sectors: 0 };

    /// Reads 128 KiB at each tick, and gives the last step.
    fn play(
        streams: &mut Streams,
        key: NameKey,
        first: u64,
        tick: Duration,
        start: Instant,
    ) -> Step {
        let read = |index: u32| {
            streams.observe(
                key,
                FILM,
                Span::at(Sector(first + u64::from(index) * 64), 64),
                start + tick * index,
            )
        };
        (0..=20).map(read).fold(Step::default(), |_, step| step)
    }

    #[test]
    fn run_above_the_critical_rate_is_timed() {
        let step = play(
            &mut Streams::new(128 << 10),
            NameKey::volatile(),
            0,
            Duration::from_millis(500),
            Instant::now(),
        );
        assert_eq!((step.fast_for, step.run_bytes), (Some(Duration::from_secs(10)), 20 << 17));
    }

    #[test]
    fn run_below_the_critical_rate_is_not_fast() {
        let step = play(
            &mut Streams::new(128 << 10),
            NameKey::volatile(),
            0,
            Duration::from_secs(2),
            Instant::now(),
        );
        assert_eq!(step.fast_for, None);
    }

    #[test]
    fn two_readers_of_one_file_have_a_lane_each() {
        let (mut streams, key, now) = (Streams::new(1), NameKey::volatile(), Instant::now());
        let lanes =
            [0, 500_000].map(|first| play(&mut streams, key, first, Duration::ZERO, now).lane);
        assert_ne!(lanes[0], lanes[1]);
        assert_eq!(streams.observe(key, FILM, Span::at(Sector(21 * 64), 64), now).lane, lanes[0]);
    }

    #[test]
    fn late_request_gets_the_answer_for_its_own_stripe() {
        let mut streams = Streams::new(1);
        let lane = play(&mut streams, NameKey::volatile(), 0, Duration::ZERO, Instant::now()).lane;
        assert!(!streams.once_per_stripe(lane, 0, || false));
        assert!(streams.once_per_stripe(lane, 1, || true));
        assert!(!streams.once_per_stripe(lane, 0, || unreachable!("counted as another play")));
    }

    #[test]
    fn scattered_reads_start_no_read_ahead() {
        let (mut streams, key, now) = (Streams::new(1), NameKey::volatile(), Instant::now());
        for start in [0, 9000, 40, 70_000, 20] {
            assert_eq!(
                streams.observe(key, FILM, Span::at(Sector(start), 8), now),
                Step::default()
            );
        }
    }
}
