//! Alcohol 120%'s descriptor and data file.

use super::cd::{Cd, time_of};
use super::put;

pub const CD: u16 = 0;
pub const DVD: u16 = 0x10;

pub struct Alcohol<'a> {
    pub medium: u16,
    pub stored_bytes: usize,
    /// Those that are not ASCII are written in UTF-16.
    pub names: &'a [&'a str],
}

impl Default for Alcohol<'_> {
    fn default() -> Self {
        Self { medium: CD, stored_bytes: 2352, names: &["*.mdf"] }
    }
}

fn append(mds: &mut Vec<u8>, block: &[u8]) -> [u8; 4] {
    mds.extend(block);
    ((mds.len() - block.len()) as u32).to_le_bytes()
}

fn words(numbers: &[usize]) -> Vec<u8> {
    numbers.iter().flat_map(|&number| (number as u32).to_le_bytes()).collect()
}

impl Alcohol<'_> {
    /// The `.mds` and the `.mdf`.
    pub fn write(&self, cd: &Cd) -> (Vec<u8>, Vec<u8>) {
        let (mut mds, mut mdf) = (b"MEDIA DESCRIPTOR\x01\x03".to_vec(), Vec::new());
        put(&mut mds, 18, [self.medium, cd.sessions().len() as u16].map(u16::to_le_bytes).concat());
        put(&mut mds, 80, words(&[88, 0]));
        mds.resize(88 + 24 * cd.sessions().len(), 0);
        let files = self.add_names(&mut mds);
        for (index, (first, tracks)) in cd.sessions().into_iter().enumerate() {
            let mut entries = Vec::new();
            for point in 0xa0..=0xa2 {
                entries.extend([&[0, 0, 0x10, 0, point][..], &[0; 75]].concat());
            }
            let mut end = None;
            for (number, track) in (first..).zip(tracks) {
                let stored_bytes = track.stored_bytes(self.stored_bytes);
                let pregap = end.map_or(track.pregap + 150, |end| track.start - end);
                let sectors = track.end() - track.start;
                let subchannels = if stored_bytes == 2448 { 8 } else { 0 };
                let mut entry =
                    vec![0xa9 + track.mode, subchannels, 0x10 | track.control, 0, number];
                put(&mut entry, 9, time_of(track.start as i64));
                match self.medium {
                    CD => put(&mut entry, 12, append(&mut mds, &words(&[pregap, sectors]))),
                    _ => put(&mut entry, 12, words(&[sectors])),
                }
                put(&mut entry, 16, (stored_bytes as u16).to_le_bytes());
                let offset = mdf.len() + track.pregap * stored_bytes;
                put(&mut entry, 36, words(&[track.start, offset, 0, self.names.len()]));
                put(&mut entry, 52, [&files[..], &[0; 24]].concat());
                entries.extend(entry);
                mdf.extend(track.stored(stored_bytes));
                end = Some(track.end());
            }
            let mut session = words(&[tracks[0].first().wrapping_sub(150), end.unwrap()]);
            let count = tracks.len() as u8;
            session.extend([index as u8 + 1, 0, count + 3, 3, first, 0, first + count - 1, 0]);
            put(&mut session, 20, append(&mut mds, &entries));
            put(&mut mds, 88 + 24 * index, session);
        }
        (mds, mdf)
    }

    /// Gives the offset of their list.
    fn add_names(&self, mds: &mut Vec<u8>) -> [u8; 4] {
        let mut list = Vec::new();
        for name in self.names {
            let text = format!("{name}\0");
            let wide = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
            list.extend(append(mds, if name.is_ascii() { text.as_bytes() } else { &wide }));
            list.extend(words(&[usize::from(!name.is_ascii()), 0, 0]));
        }
        append(mds, &list)
    }
}
