//! A change to the store as a value, which one process can hand to another.

use serde::{Deserialize, Serialize};

use super::format::group::{FileId, GroupNumber, Seal, Slots};
use super::{Class, DiscInfo};
use crate::units::{DiscId, NameKey, Span};

/// Each but the last is what the call of that name on [`super::Store`] does.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Register(Box<DiscInfo>),
    Amend(Box<DiscInfo>),
    Touch(NameKey, Span),
    RaiseIdle(NameKey, Span, Class),
    Withdraw(NameKey, Span),
    WithdrawUnused(NameKey, Span),
    Rekey { old: NameKey, new: NameKey },
    SetPinned(NameKey, Span, bool),
    UnpinDisc(DiscId),
    FlushSoon,
    Discard(Box<Discard>),
}

/// Slots that a reader could not get under `seal`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Discard {
    pub file: FileId,
    pub group: GroupNumber,
    pub seal: Seal,
    pub slots: Slots,
    /// They failed their checksum, and not the read.
    pub is_damage: bool,
}

impl Change {
    /// What must be done if a crash may or may not have undone this change. It errs towards a miss:
    /// a renaming that was made twice could give one file another's data.
    pub fn after_crash(&self) -> Option<Self> {
        match *self {
            Self::Register(_) | Self::Amend(_) | Self::UnpinDisc(_) => Some(self.clone()),
            Self::Withdraw(key, _) | Self::SetPinned(key, ..) => {
                (!key.is_volatile()).then(|| self.clone())
            }
            Self::Rekey { old, .. } => Self::Withdraw(old, Span::ALL).after_crash(),
            _ => None,
        }
    }

    /// A hit only decides what is evicted later, so nobody is woken for it.
    pub fn can_wait(&self) -> bool {
        matches!(self, Self::Touch(..) | Self::RaiseIdle(..))
    }
}
