//! Which parts of a medium are read in idle time, if not all of it fits.
//!
//! A wait is mostly a seek or a spin-up, so a file's first bytes save the most. Files are therefore
//! cut into layers: the first megabyte of each, then the second, then two more, then four. The
//! layers are taken in turn until the room is used up, and within a layer the shortest parts first.

use std::cmp::Reverse;

use crate::cache::{Region, SMALL_FILE_SECTORS};
use crate::store::IdleRoom;
use crate::units::{GROUP_SECTORS, SECTOR_BYTES, Span};

const FIRST_LAYER_SECTORS: u64 = SMALL_FILE_SECTORS;
/// These layers make 32 MiB, which lasts a Blu-ray film through a spin-up. Later ones save so little
/// that they get free room only.
const VALUABLE_LAYERS: u8 = 6;
/// Partly filled groups take one part in this many.
const WASTE_SHARE: u64 = 64;
const SLACK_BYTES: u64 = 2 * GROUP_SECTORS * SECTOR_BYTES;

/// Missing sectors of one layer of one file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Want {
    /// Tells the caller whose they are.
    pub part: usize,
    pub span: Span,
    pub layer: u8,
    pub worth: Worth,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Worth {
    /// The first layer, if not all fits. It is read first, and so kept longest.
    Essential,
    SmallFile,
    /// Of a larger file.
    Start,
    Rest,
}

/// Cuts `gap`, which lies in `region` of a file of `file_bytes`, into layers.
pub fn layers(
    part: usize,
    region: Region,
    gap: Span,
    file_bytes: u64,
) -> impl Iterator<Item = Want> {
    let (mut rest, is_small) = (gap, file_bytes <= FIRST_LAYER_SECTORS * SECTOR_BYTES);
    std::iter::from_fn(move || {
        let into_region = Span::new(region.span.start, rest.start).sectors();
        let into_file = into_region.saturating_add(region.preceding_sectors);
        let layer = (into_file / FIRST_LAYER_SECTORS).checked_ilog2().map_or(0, |bits| bits + 1);
        let layer_end = FIRST_LAYER_SECTORS.saturating_mul(1 << layer);
        let span = Span::at(rest.start, layer_end - into_file).intersection(rest);
        rest.start = span.end;
        let worth = match layer as u8 {
            _ if is_small => Worth::SmallFile,
            ..VALUABLE_LAYERS => Worth::Start,
            _ => Worth::Rest,
        };
        (!span.is_empty()).then_some(Want { part, span, layer: layer as u8, worth })
    })
}

pub fn is_within_first_layer(region: Region) -> bool {
    region.preceding_sectors.saturating_add(region.span.sectors()) <= FIRST_LAYER_SECTORS
}

/// Keeps what fits in `room`, which is part of a cache of `capacity_bytes`. True if that is all.
pub fn fit(wants: &mut Vec<Want>, room: IdleRoom, capacity_bytes: u64) -> bool {
    let bytes = wants.iter().fold(0_u64, |sum, want| sum.saturating_add(want.span.bytes()));
    if bytes.saturating_add(bytes / WASTE_SHARE) <= room.total_bytes {
        return true;
    }
    let mut taken_bytes = reserve_bytes(capacity_bytes);
    wants.sort_by_key(|want| (want.layer, want.span.sectors()));
    wants.retain_mut(|want| {
        if want.layer == 0 {
            want.worth = Worth::Essential;
        }
        let room_bytes = match want.worth {
            Worth::Essential => room.total_bytes + room.own_spare_bytes,
            Worth::SmallFile | Worth::Start => room.total_bytes,
            Worth::Rest => room.free_bytes,
        };
        let room_sectors = room_bytes.saturating_sub(taken_bytes) / SECTOR_BYTES;
        if room_sectors < want.span.sectors() {
            want.span = Span::at(want.span.start, room_sectors - room_sectors % GROUP_SECTORS);
        }
        taken_bytes += want.span.bytes();
        !want.span.is_empty()
    });
    false
}

/// What must go of the medium's `unused` layers, the last first, for the first layer of `wants` to fit.
pub fn surplus(
    mut unused: Vec<Want>,
    wants: &[Want],
    room: IdleRoom,
    capacity_bytes: u64,
) -> Vec<Want> {
    let first_layer = wants.iter().filter(|want| want.layer == 0);
    let bytes = first_layer.fold(0_u64, |sum, want| sum.saturating_add(want.span.bytes()));
    let needed_bytes = bytes.saturating_add(reserve_bytes(capacity_bytes) * u64::from(bytes > 0));
    let lacking_bytes = needed_bytes.saturating_sub(room.total_bytes + room.own_spare_bytes);
    let mut lacking_sectors = lacking_bytes.div_ceil(SECTOR_BYTES);
    unused.sort_by_key(|want| Reverse((want.layer, want.span)));
    unused.retain_mut(|want| {
        if lacking_sectors == 0 {
            return false;
        }
        // The group in which a cut falls does not become free.
        let start = want.span.end.minus(lacking_sectors.saturating_add(GROUP_SECTORS));
        want.span.start = want.span.start.max(start);
        lacking_sectors = lacking_sectors.saturating_sub(want.span.sectors());
        true
    });
    unused
}

/// The same at every mount, or each would find a little more room and seek to every large file.
fn reserve_bytes(capacity_bytes: u64) -> u64 {
    capacity_bytes / WASTE_SHARE + SLACK_BYTES
}

#[cfg(test)]
mod tests {
    use super::*;

    const MIB: u64 = 1 << 20;

    /// How many whole MiB, and whether all, of each file is chosen.
    fn chosen(sizes: &[u64], free_bytes: u64, total_bytes: u64) -> Vec<(u64, bool)> {
        let of_file = |(part, &size): (usize, &u64)| {
            layers(part, Region::whole(size), Region::whole(size).span, size)
        };
        let mut wants = sizes.iter().enumerate().flat_map(of_file).collect();
        fit(&mut wants, IdleRoom { free_bytes, total_bytes, own_spare_bytes: 0 }, total_bytes);
        let bytes = |part| -> u64 {
            wants.iter().filter(|want| want.part == part).map(|want| want.span.bytes()).sum()
        };
        (0..sizes.len()).map(|part| (bytes(part) / MIB, bytes(part) >= sizes[part])).collect()
    }

    #[test]
    fn disc_that_fits_is_chosen_whole_even_without_free_room() {
        assert_eq!(chosen(&[900 * MIB, 5000], 0, 1000 * MIB), [(900, true), (0, true)]);
    }

    #[test]
    fn large_disc_gets_small_files_and_equal_starts() {
        let sizes = [900 * MIB, 5000, 800 * MIB, 3 * MIB];
        assert_eq!(chosen(&sizes, 0, 20 * MIB), [(8, false), (0, true), (7, false), (3, true)]);
    }

    #[test]
    fn only_free_room_goes_to_what_follows_the_starts() {
        assert_eq!(chosen(&[9000 * MIB], 0, 640 * MIB), [(31, false)]);
        assert_eq!(chosen(&[9000 * MIB], 320 * MIB, 640 * MIB), [(309, false)]);
    }

    #[test]
    fn only_the_first_layer_takes_the_place_of_a_film_that_was_played() {
        let region = Region::whole(90 * MIB);
        let mut wants = layers(0, region, region.span, 90 * MIB).collect();
        fit(&mut wants, IdleRoom { own_spare_bytes: 50 * MIB, ..IdleRoom::default() }, 50 * MIB);
        assert_eq!(wants.iter().map(|want| want.span.sectors()).collect::<Vec<_>>(), [508]);
    }

    #[test]
    fn equal_small_files_fill_the_room() {
        let whole = chosen(&[128 << 10; 100], 0, 8 * MIB).iter().filter(|(_, all)| *all).count();
        assert_eq!(whole, 59);
    }

    #[test]
    fn layers_of_a_malformed_extent_end() {
        let region = Region { span: Span::ALL, preceding_sectors: u64::MAX - 3 };
        assert_eq!(layers(0, region, Span::ALL, u64::MAX).count(), 1);
    }
}
