//! Deciding from one or more readings what a frame holds.

/// What has been learnt of a frame during this stay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum FrameState {
    #[default]
    Unread,
    /// It has been flagged, so one reading without a flag is no longer enough.
    Suspect,
    /// With this checksum. No other bytes will do from now on.
    Settled(u32),
}

/// The readings of one frame for one request.
pub(super) struct Ballot {
    pub state: FrameState,
    checksums: Vec<u32>,
}

impl Ballot {
    pub fn new(state: FrameState) -> Self {
        Self { state, checksums: Vec::new() }
    }

    /// Gives `frame` back if it settles the matter. `None` is a flagged frame, which has no vote: a
    /// drive that fills a gap by interpolation does so in the same way each time.
    pub fn cast<'a>(&mut self, frame: Option<&'a [u8]>, is_checked: bool) -> Option<&'a [u8]> {
        let Some(checksum) = frame.map(crc32fast::hash) else {
            if self.state == FrameState::Unread {
                self.state = FrameState::Suspect;
            }
            return None;
        };
        self.checksums.push(checksum);
        let agreeing = self.checksums.iter().filter(|&&other| other == checksum).count();
        let is_settled = match self.state {
            FrameState::Settled(settled) => checksum == settled,
            FrameState::Unread if is_checked => true,
            // Each reading that differs calls for one more that agrees.
            FrameState::Unread | FrameState::Suspect => {
                agreeing >= 2 + (self.checksums.len() - agreeing)
            }
        };
        if is_settled {
            self.state = FrameState::Settled(checksum);
        }
        frame.filter(|_| is_settled)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each letter is a reading, and `!` a flagged one. Gives those that it takes.
    fn needed(state: FrameState, readings: &str, is_checked: bool) -> Option<&str> {
        let mut ballot = Ballot::new(state);
        let last = readings.as_bytes().chunks(1).position(|frame| {
            ballot.cast(Some(frame).filter(|frame| frame != b"!"), is_checked).is_some()
        });
        Some(&readings[..=last?])
    }

    #[test]
    fn one_reading_is_enough_only_with_c2_and_before_any_flag() {
        assert_eq!(needed(FrameState::Unread, "aaa", true), Some("a"));
        assert_eq!(needed(FrameState::Unread, "aaa", false), Some("aa"));
        assert_eq!(needed(FrameState::Unread, "!a!aa", true), Some("!a!a"));
        assert_eq!(needed(FrameState::Suspect, "aaa", true), Some("aa"));
    }

    #[test]
    fn winner_leads_all_others_by_two() {
        assert_eq!(needed(FrameState::Unread, "abaaa", false), Some("abaa"));
        assert_eq!(needed(FrameState::Unread, "abcbbbb", false), Some("abcbbb"));
        assert_eq!(needed(FrameState::Unread, "abababab", false), None);
    }

    #[test]
    fn settled_frame_takes_only_its_old_bytes() {
        let settled = FrameState::Settled(crc32fast::hash(b"a"));
        assert_eq!(needed(settled, "bbb!a", true), Some("bbb!a"));
    }
}
