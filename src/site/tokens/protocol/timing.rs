//! The times that safety and the bound on a hold-up rest on.

use std::time::Duration;

/// On a machine's own clock, which goes on during a suspend. No two machines' times are compared.
pub type Time = Duration;

pub const BEAT_INTERVAL: Duration = Duration::from_secs(2);
pub const TRUST_TIME: Duration = Duration::from_secs(10);
/// The difference from [`TRUST_TIME`] is for clocks that run apart, and for a last sync.
pub const SILENCE_TIME: Duration = Duration::from_secs(12);
/// A machine whose duty makes no progress for this long stops its beats, and so is removed.
pub const STALL_TIME: Duration = Duration::from_secs(2);
/// No timer is looked at less often.
pub const TICK: Duration = Duration::from_millis(200);

const LONGEST_HOLD_UP_MS: u128 = 15_000;
const _: () = assert!(
    STALL_TIME.as_millis() + SILENCE_TIME.as_millis() + 3 * TICK.as_millis() < LONGEST_HOLD_UP_MS
);
