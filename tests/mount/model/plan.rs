//! What one history is made of. Each leaves some features out, so that the others meet more often
//! and a common fault does not hide a rare one.

use super::Source;
use crate::support::*;

#[derive(Debug)]
pub struct Plan {
    pub source: Source,
    pub ram: &'static str,
    pub admit: &'static str,
    /// With `--revalidate 0s` the kernel remembers nothing, so nothing may lag.
    pub revalidates_always: bool,
    /// Files of several groups, instead of several pages.
    pub large_files: bool,
    pub pins: bool,
    pub outside_changes: bool,
    pub kills: bool,
    pub hard_links: bool,
    pub symlinks: bool,
    /// Modes, owners and a second user.
    pub permissions: bool,
    /// Files take the names of folders, and folders those of files. A kernel that remembers the old
    /// kind fails a path without asking, so this needs `revalidates_always`.
    pub kind_changes: bool,
    /// One shelf stays mounted from session to session.
    pub standing_shelf: bool,
    /// With `--trust`, which hides only outside changes.
    pub trusts: bool,
    /// The stick is slow enough for its files to be opened ahead.
    pub is_distant: bool,
}

impl Plan {
    pub fn draw(source: Source, random: &mut Random) -> Self {
        let (ram, admit) = (*random.pick(&["0", "1M", "64M"]), *random.pick(&["auto", "always"]));
        let mut percent = |share| random.below(100) < share;
        let revalidates_always = percent(25);
        let plan = Self {
            source,
            ram,
            admit,
            revalidates_always,
            large_files: percent(25),
            pins: percent(70),
            outside_changes: percent(65),
            kills: percent(50),
            hard_links: percent(60) && source == Source::Local,
            symlinks: percent(50) && source == Source::Local,
            permissions: percent(60),
            kind_changes: percent(50) && revalidates_always,
            standing_shelf: percent(35),
            trusts: percent(70),
            is_distant: percent(30) && source == Source::Stick,
        };
        Self { trusts: plan.trusts && !plan.outside_changes, ..plan }
    }

    /// The files may not fit in the cache together, and so push each other out.
    pub fn is_cramped(&self) -> bool {
        self.large_files && !self.pins
    }

    /// A size that holds every file, unless the history is meant to be cramped.
    pub fn cache_mib(&self, random: &mut Random) -> u64 {
        *random.pick(match (self.is_cramped(), self.large_files) {
            (true, _) => &[5, 6, 8],
            (false, true) => &[20, 22, 24],
            (false, false) => &[8, 9, 12],
        })
    }

    /// Mostly at or beside the boundaries of sectors, pages and groups.
    pub fn position(&self, random: &mut Random) -> u64 {
        let (limit, group) = if self.large_files { (600, 127 * SECTOR) } else { (20, 1) };
        let unit = *random.pick(&[1, SECTOR, 4096, group]);
        let units = random.below(limit * KIB / unit + 1);
        (units * unit + random.pick(&[0, 1, 1, 2])).saturating_sub(1)
    }
}
