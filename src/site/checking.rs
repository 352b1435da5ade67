//! Opening every object of a medium, to find those that are damaged.

use super::bucket::{Fault, Listed};
use super::holding::NOTE_LIMIT_BYTES;
use super::{Error, Holding, PATIENCE, layout, parallel};

/// Progress is reported after so many objects.
const CHECKED_AT_ONCE: usize = 128;

#[derive(Default)]
pub struct Checked {
    pub objects: u64,
    pub bytes: u64,
    pub damaged: u64,
    /// The damaged ones are deleted, to be published afresh.
    pub is_cleared: bool,
}

impl Holding {
    /// `progress` is told the bytes so far.
    pub fn check(&self, progress: &mut dyn FnMut(u64)) -> Result<Checked, Error> {
        let (mut checked, mut damaged) = (Checked::default(), Vec::new());
        for some in self.site.list(&layout::data(self.id()))?.chunks(CHECKED_AT_ONCE) {
            progress(checked.bytes);
            // Twice, since the damage may have happened on the way.
            let verdicts = parallel::map(some, |it| Ok(self.is_sound(it)? || self.is_sound(it)?))?;
            for (listed, is_sound) in some.iter().zip(verdicts) {
                checked.objects += 1;
                checked.bytes = checked.bytes.saturating_add(listed.size_bytes);
                damaged.extend((!is_sound).then(|| listed.name.clone()));
            }
        }
        checked.damaged = damaged.len() as u64;
        if !damaged.is_empty() {
            // It would vouch for a listing that is gone.
            damaged.push(layout::note(self.id(), self.summary_id()));
            checked.is_cleared = match self.site.delete(damaged) {
                Err(Error::ReadOnly | Error::Store(Fault::Refused(_))) => false,
                deleted => deleted.map(|()| true)?,
            };
        }
        Ok(checked)
    }

    /// Whether the ledger says less than the `bytes` that were found before. It never does by itself.
    pub fn is_undercounted(&self, bytes: u64) -> Result<bool, Error> {
        let counted_bytes = self.site.marks(self.id())?.stored_bytes();
        // Some may have been deleted meanwhile.
        Ok(counted_bytes < bytes.min(self.site.total_bytes(&layout::data(self.id()))?))
    }

    /// So is one that has gone meanwhile, or whose name this release does not give.
    fn is_sound(&self, Listed { name, .. }: &Listed) -> Result<bool, Error> {
        let opened = match layout::parse_fragment(name) {
            Some(place) if layout::fragment(self.id(), place) == *name => {
                self.fragment(place, PATIENCE).map(drop)
            }
            _ if name.ends_with(layout::NOTE) => {
                self.get(name, NOTE_LIMIT_BYTES, PATIENCE).map(drop)
            }
            _ => Ok(()),
        };
        if opened == Err(Error::Damaged) { Ok(false) } else { opened.map(|()| true) }
    }
}
