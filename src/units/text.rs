//! Text that comes from a disc or a user.

/// Control characters, and those that break a line or reverse its direction.
pub fn can_disturb_terminal(character: char) -> bool {
    character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}
