//! Which request a medium serves next.
//!
//! Each stream has a lane, and lanes take turns long enough to make the seek between them cheap.
//! Scattered reads share one lane, which is swept in order of position and may cut a stream's turn
//! short. Background work runs only once everyone else has been quiet for a while.

use std::time::{Duration, Instant};

use super::Cost;

const SEEKS_PER_TURN: u32 = 24;
const SHORTEST_TURN: Duration = Duration::from_millis(5);
/// Before the seek time is well known, this keeps a stream's turn worth its seek.
const SMALLEST_TURN_BYTES: u64 = 2 << 20;
const LONGEST_TURN: Duration = Duration::from_millis(600);
/// After this long, read-ahead competes with demand: a slow player's buffer is running low.
const READ_AHEAD_PATIENCE: Duration = Duration::from_millis(500);
pub(super) const QUIET_BEFORE_BACKGROUND: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// Somebody is waiting for it.
    Demand,
    Ahead,
    Background,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Lane {
    #[default]
    Scattered,
    Stream(u64),
}

/// What the schedule knows of a request.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    /// In bytes from the start of the medium, as far as that is known.
    pub position: u64,
    pub bytes: u64,
    pub lane: Lane,
    pub urgency: Urgency,
    pub issued: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Schedule {
    lane: Lane,
    turn_started: Option<Instant>,
    turn_bytes: u64,
    last_activity: Option<Instant>,
}

impl Schedule {
    /// The index of the request to serve now, if any.
    pub fn pick(&mut self, requests: &[Request], cost: &Cost, now: Instant) -> Option<usize> {
        let Some(lane) = self.next_lane(requests, cost, now) else {
            let is_quiet =
                self.last_activity.is_none_or(|last| now - last >= QUIET_BEFORE_BACKGROUND);
            return (is_quiet && !requests.is_empty()).then_some(0);
        };
        if lane != self.lane || self.turn_started.is_none() {
            (self.lane, self.turn_started, self.turn_bytes) = (lane, Some(now), 0);
        }
        let sweep_start = if lane == Lane::Scattered { cost.head() } else { 0 };
        foreground(requests)
            .filter(|(_, request)| request.lane == lane)
            .min_by_key(|(_, request)| request.position.wrapping_sub(sweep_start))
            .map(|(index, _)| index)
    }

    pub fn finished(&mut self, request: &Request, now: Instant) {
        if request.urgency != Urgency::Background {
            self.note_activity(now);
            self.turn_bytes += request.bytes;
        }
    }

    /// Somebody has just needed the medium, and is likely to need it again.
    pub fn note_activity(&mut self, now: Instant) {
        self.last_activity = Some(now);
    }

    fn next_lane(&self, requests: &[Request], cost: &Cost, now: Instant) -> Option<Lane> {
        let is_waiting = |lane| foreground(requests).any(|(_, request)| request.lane == lane);
        let turn = (cost.seek() * SEEKS_PER_TURN).clamp(SHORTEST_TURN, LONGEST_TURN);
        let used = self.turn_started.map_or(turn, |started| now - started);
        if self.lane != Lane::Scattered && used >= turn / 3 && is_waiting(Lane::Scattered) {
            return Some(Lane::Scattered);
        }
        let is_short = self.lane != Lane::Scattered
            && self.turn_bytes < SMALLEST_TURN_BYTES
            && used < LONGEST_TURN;
        if (used < turn || is_short) && is_waiting(self.lane) {
            return Some(self.lane);
        }
        let due = |request: &Request| {
            let waiting_since = if request.lane == self.lane { now } else { request.issued };
            waiting_since
                + if request.urgency == Urgency::Ahead {
                    READ_AHEAD_PATIENCE
                } else {
                    Duration::ZERO
                }
        };
        foreground(requests)
            .min_by_key(|(_, request)| due(request))
            .map(|(_, request)| request.lane)
    }
}

fn foreground(requests: &[Request]) -> impl Iterator<Item = (usize, &Request)> {
    requests.iter().enumerate().filter(|(_, request)| request.urgency != Urgency::Background)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(position: u64, lane: Lane, urgency: Urgency, issued: Instant) -> Request {
        Request { position, bytes: 1, lane, urgency, issued }
    }

    #[test]
    fn stream_keeps_the_head_for_its_turn_and_no_longer() {
        let (mut schedule, cost, start) = (Schedule::default(), Cost::default(), Instant::now());
        let first = request(0, Lane::Stream(1), Urgency::Ahead, start);
        let second = request(9, Lane::Stream(2), Urgency::Demand, start);
        assert_eq!(schedule.pick(&[first], &cost, start), Some(0));
        assert_eq!(schedule.pick(&[first, second], &cost, start + LONGEST_TURN * 3 / 4), Some(0));
        assert_eq!(schedule.pick(&[first, second], &cost, start + LONGEST_TURN), Some(1));
    }

    #[test]
    fn scattered_read_cuts_a_turn_short() {
        let (mut schedule, cost, start) = (Schedule::default(), Cost::default(), Instant::now());
        let stream = request(0, Lane::Stream(1), Urgency::Demand, start);
        let small = request(9, Lane::Scattered, Urgency::Demand, start);
        schedule.pick(&[stream], &cost, start);
        assert_eq!(schedule.pick(&[stream, small], &cost, start + LONGEST_TURN / 2), Some(1));
    }

    #[test]
    fn scattered_reads_are_swept_onward_from_the_head() {
        let (mut cost, now) = (Cost::default(), Instant::now());
        cost.record(0, 50, Duration::ZERO, false);
        let requests =
            [10, 90, 60].map(|position| request(position, Lane::Scattered, Urgency::Demand, now));
        assert_eq!(Schedule::default().pick(&requests, &cost, now), Some(2));
    }

    #[test]
    fn read_ahead_is_not_starved_by_a_copy() {
        let (mut schedule, cost, start) = (Schedule::default(), Cost::default(), Instant::now());
        let copy = request(0, Lane::Stream(1), Urgency::Demand, start);
        let player = request(9, Lane::Stream(2), Urgency::Ahead, start);
        assert_eq!(schedule.pick(&[copy, player], &cost, start), Some(0));
        assert_eq!(schedule.pick(&[copy, player], &cost, start + LONGEST_TURN), Some(1));
    }

    #[test]
    fn background_work_waits_for_quiet() {
        let (mut schedule, cost, start) = (Schedule::default(), Cost::default(), Instant::now());
        let warm = request(0, Lane::Scattered, Urgency::Background, start);
        schedule.finished(&request(9, Lane::Scattered, Urgency::Demand, start), start);
        assert_eq!(schedule.pick(&[warm], &cost, start), None);
        assert_eq!(schedule.pick(&[warm], &cost, start + QUIET_BEFORE_BACKGROUND), Some(0));
    }
}
