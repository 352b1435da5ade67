//! What was done to one file, and whether `todc-utils` finds an order that explains it.

use std::cell::Cell;
use std::time::{Duration, Instant};

use todc_utils::{Action, History, Specification, WGLChecker};

use crate::support::Random;
use crate::support::command::PATIENCE;

/// Every file is modelled as one number, which starts as 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    See(u64),
    Set(u64),
    /// It has found the first number, and left the second.
    Swap(u64, u64),
    /// A log's number is the [`digest`] of its records.
    Append(u64),
}

#[derive(Clone, Copy, Debug)]
pub struct Operation {
    pub step: Step,
    pub machine: usize,
    pub way: &'static str,
    pub called: Duration,
    /// `None` if it may have taken effect at any later time, or never.
    pub returned: Option<Duration>,
}

pub fn digest(earlier: u64, record: u64) -> u64 {
    Random(earlier.rotate_left(1) ^ record).number()
}

thread_local! {
    static DEADLINE: Cell<Instant> = Cell::new(Instant::now());
    /// The latest operation that the search has placed.
    static FURTHEST: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

struct Number;

impl Specification for Number {
    type State = u64;
    type Operation = Operation;

    fn init() -> u64 {
        0
    }

    fn apply(operation: &Operation, &state: &u64) -> (bool, u64) {
        assert!(Instant::now() < DEADLINE.get(), "the checker has come to no verdict in time");
        let (is_possible, state) = match operation.step {
            Step::See(seen) => (seen == state, state),
            Step::Set(new) => (true, new),
            Step::Swap(old, new) => (old == state, new),
            Step::Append(record) => (true, digest(state, record)),
        };
        if is_possible {
            FURTHEST.set(FURTHEST.get().max(operation.called));
        }
        (is_possible, state)
    }
}

/// If they are not linearizable, gives those around the place where the search got stuck.
pub fn check(operations: &[Operation]) -> Result<(), String> {
    let mut events = Vec::new();
    for (index, &operation) in operations.iter().enumerate() {
        let returned = operation.returned.unwrap_or(Duration::MAX);
        events.push(((operation.called, 0), (index, Action::Call(operation))));
        events.push(((returned, 1), (index, Action::Response(operation))));
    }
    events.sort_by_key(|(order, _)| *order);
    DEADLINE.set(Instant::now() + PATIENCE);
    FURTHEST.set(Duration::ZERO);
    let history = History::from_actions(events.into_iter().map(|(_, event)| event).collect());
    if WGLChecker::<Number>::is_linearizable(history) {
        return Ok(());
    }
    let mut operations = operations.to_vec();
    operations.sort_by_key(|it| it.called);
    let place = operations.partition_point(|it| it.called <= FURTHEST.get());
    let around = operations.iter().skip(place.saturating_sub(16)).take(20);
    let line = |Operation { step, machine, way, called, returned }: &Operation| {
        format!("machine {machine}: {step:?} {way} from {called:.4?} to {returned:.4?}\n")
    };
    Err(around.map(line).collect())
}

#[test]
fn checker_allows_what_overlaps_or_failed_and_nothing_stale() {
    let at = |step, called, returned: Option<u64>| Operation {
        step,
        machine: 0,
        way: "",
        called: Duration::from_secs(called),
        returned: returned.map(Duration::from_secs),
    };
    let (old, new) = (|at_s| at(Step::See(0), at_s, Some(at_s + 1)), at(Step::See(1), 5, Some(6)));
    let [short, long, failed] = [Some(2), Some(9), None].map(|end| at(Step::Set(1), 1, end));
    assert!(check(&[short, old(3)]).is_err());
    assert!(check(&[long, old(3), new]).is_ok());
    assert!(check(&[long, new, old(7)]).is_err());
    assert!(check(&[failed, old(3), old(7)]).is_ok());
    assert!(check(&[failed, old(3), new]).is_ok());
    assert!(check(&[failed, new, old(7)]).is_err());
}
