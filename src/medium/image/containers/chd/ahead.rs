//! Noticing readers that go straight on, and choosing what to decode ahead of them.

use std::collections::VecDeque;
use std::ops::Range;

pub const MOST_AHEAD_BYTES: u64 = 4 << 20;
/// Up to here a reader may only be looking at a disc's structures.
const LEAST_STREAM_BYTES: u64 = 512 << 10;
/// What is fetched ahead at once: enough to be worth a seek, and little for a request to wait behind.
const STEP_BYTES: u64 = 1 << 20;
/// Adjacent requests overlap by a few frames, and skip the padding between tracks.
const SLACK_BYTES: u64 = 32 << 10;
const MOST_STREAMS: usize = 4;

/// The latest first.
#[derive(Default)]
pub struct Streams(VecDeque<Stream>);

struct Stream {
    read: Range<u64>,
    fetched_end: u64,
}

impl Streams {
    /// Takes note of a read, and gives the bytes to fetch after it. Mostly there are none.
    pub fn note(&mut self, read: Range<u64>) -> Range<u64> {
        let known = self.0.iter().position(|it| it.read.end.abs_diff(read.start) <= SLACK_BYTES);
        let mut stream = (known.and_then(|index| self.0.remove(index)))
            .unwrap_or(Stream { read: read.clone(), fetched_end: 0 });
        stream.read.end = read.end;
        let so_far = stream.read.end.saturating_sub(stream.read.start);
        let start = stream.fetched_end.max(read.end);
        // No more is risked than the reader has used.
        let room = (read.end + so_far.min(MOST_AHEAD_BYTES)).saturating_sub(start);
        let is_due =
            known.is_some() && so_far >= LEAST_STREAM_BYTES && room >= so_far.min(STEP_BYTES);
        stream.fetched_end = start + if is_due { room.min(STEP_BYTES) } else { 0 };
        let ahead = start..stream.fetched_end;
        self.0.push_front(stream);
        self.0.truncate(MOST_STREAMS);
        ahead
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUEST_BYTES: u64 = 111 * 2448;

    /// As the cache asks: each overlaps the one before.
    fn request(base: u64, index: u64) -> Range<u64> {
        base + index * REQUEST_BYTES..base + (index + 1) * REQUEST_BYTES + 2448
    }

    #[test]
    fn two_readers_in_turn_are_each_kept_ahead_of_in_large_steps_and_within_the_limit() {
        let mut streams = Streams::default();
        let mut ends = [0, 0];
        for index in 0..100 {
            for (end, base) in ends.iter_mut().zip([0, 1 << 30]) {
                let read = request(base, index);
                let ahead = streams.note(read.clone());
                if index > 20 {
                    assert!(*end > read.end + STEP_BYTES, "it ran dry at {index}");
                    assert!(ahead.is_empty() || ahead == (*end..*end + STEP_BYTES));
                }
                *end = ahead.end;
                assert!(*end <= read.end + MOST_AHEAD_BYTES);
            }
        }
    }

    #[test]
    fn nothing_is_fetched_ahead_of_a_reader_that_jumps_or_reads_little() {
        let mut streams = Streams::default();
        assert!((0..50).all(|index| streams.note(request(0, 3 * index)).is_empty()));
        assert!((0..50).all(|sector| streams.note(sector * 2448..(sector + 1) * 2448).is_empty()));
    }
}
