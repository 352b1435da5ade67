//! What there is to say about a medium.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::units::{DiscId, SECTOR_BYTES, Sector, Span};

const MAP_CELLS: u64 = 64;

#[derive(Clone, Debug)]
pub struct DiscSummary {
    pub id: DiscId,
    pub label: String,
    pub format: String,
    pub size_bytes: u64,
    pub cached_bytes: u64,
    pub pinned_bytes: u64,
    /// What should be pinned, and is not.
    pub missing_pinned_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub done_bytes: u64,
    pub total_bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Warmed {
    pub files: u64,
    pub total_bytes: u64,
    pub fetched_bytes: u64,
    pub left: Left,
    /// Files and directories that could not be read whole.
    pub unreadable: Vec<PathBuf>,
    /// Those of them that were changed or removed after they had been listed.
    pub changed: Vec<PathBuf>,
    /// Only if they were to be published.
    pub published: Option<Published>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Published {
    pub upload_bytes: u64,
    /// They were left out, because not every user may read them.
    pub private_files: u64,
    /// The cache has no room for the files, so they went from the medium to the site alone.
    pub is_uncached: bool,
}

/// What warming could not get.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Left {
    pub bad_bytes: u64,
    /// Between bad sectors.
    pub untried_bytes: u64,
    pub scrambled_bytes: u64,
    /// The bad sectors are so in an image, whose file itself can be read.
    #[serde(default)]
    pub is_in_image: bool,
}

/// What `statfs` says.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub block_bytes: u32,
    pub blocks: u64,
    pub free_blocks: u64,
    pub available_blocks: u64,
    pub files: u64,
    pub free_files: u64,
    pub name_limit_bytes: u32,
}

impl Usage {
    pub fn full(size_bytes: u64) -> Self {
        Self {
            block_bytes: SECTOR_BYTES as u32,
            blocks: size_bytes.div_ceil(SECTOR_BYTES),
            name_limit_bytes: 255,
            ..Self::default()
        }
    }
}

/// Draws `cached`, which must not overlap, on a medium of `sectors`.
pub fn draw_map(cached: &[Span], sectors: u64) -> Vec<f32> {
    let edge =
        |cell: u64| Sector((u128::from(sectors) * u128::from(cell) / u128::from(MAP_CELLS)) as u64);
    let share = |cell: u64| {
        let cell = Span::new(edge(cell), edge(cell + 1).max(edge(cell).plus(1)));
        cached.iter().map(|span| span.intersection(cell).sectors()).sum::<u64>() as f32
            / cell.sectors() as f32
    };
    if sectors == 0 { Vec::new() } else { (0..MAP_CELLS).map(share).collect() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn map_shows_the_share_of_each_cell() {
        let map = draw_map(&[Span::at(Sector(0), 15), Span::at(Sector(630), 10)], 640);
        assert_eq!((map.len(), &map[..3], map[63]), (64, &[1.0, 0.5, 0.0][..], 1.0));
    }
}
