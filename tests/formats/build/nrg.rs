//! Nero's images.

use super::cd::{Cd, Track, time_of};

#[derive(Clone, Copy, Debug)]
pub struct Nero {
    /// With offsets of 32 bits.
    pub is_old: bool,
    /// Then no pregap may be stored.
    pub is_track_at_once: bool,
    pub stored_bytes: usize,
    pub medium: u32,
}

impl Default for Nero {
    fn default() -> Self {
        Self { is_old: false, is_track_at_once: false, stored_bytes: 2352, medium: 1 }
    }
}

fn chunk(name: &str, body: &[u8]) -> Vec<u8> {
    [name.as_bytes(), &(body.len() as u32).to_be_bytes(), body].concat()
}

impl Nero {
    pub fn write(self, cd: &Cd) -> Vec<u8> {
        let (mut file, mut chunks) = (Vec::new(), Vec::new());
        for (first, tracks) in cd.sessions() {
            chunks.extend(match self.is_track_at_once {
                true => self.track_at_once(&mut file, tracks),
                false => self.disc_at_once(&mut file, first, tracks),
            });
        }
        let packs = cd.text_packs().into_iter().map(|pack| [&pack[..], &[0; 2]].concat());
        if !cd.titles.is_empty() {
            chunks.extend(chunk("CDTX", &Vec::from_iter(packs).concat()));
        }
        for (_, tracks) in cd.sessions() {
            chunks.extend(chunk("SINF", &(tracks.len() as u32).to_be_bytes()));
        }
        chunks.extend([chunk("MTYP", &self.medium.to_be_bytes()), chunk("END!", &[])].concat());
        let footer = [self.choose("NERO", "NER5").as_bytes(), &self.offset(file.len())].concat();
        [file, chunks, footer].concat()
    }

    fn disc_at_once(self, file: &mut Vec<u8>, first: u8, tracks: &[Track]) -> Vec<u8> {
        let cue = |control: u8, number: u8, index: u8, address: i64| {
            let time = [&[0], &time_of(address)[..]].concat();
            let place = self.choose(time, (address as i32).to_be_bytes().to_vec());
            [vec![control << 4 | 1, number, index, 0], place].concat()
        };
        let mut cues = cue(0, 0, 0, tracks[0].first() as i64 - 150);
        let mut entries = [&[0; 20][..], &[first, first + tracks.len() as u8 - 1]].concat();
        for (number, track) in (first..).zip(tracks) {
            // The two seconds before a session's first track are stored too.
            let pause = if number == first && self.medium == 1 { 150 } else { 0 };
            let in_bcd = number / 10 * 16 + number % 10;
            cues.extend(cue(track.control, in_bcd, 0, track.first() as i64 - pause as i64));
            cues.extend(cue(track.control, in_bcd, 1, track.start as i64));
            let stored_bytes = track.stored_bytes(self.stored_bytes);
            entries.extend([0; 12]);
            entries.extend((stored_bytes as u16).to_be_bytes());
            entries.extend([self.mode(track), 0, 0, 1]);
            entries.extend(self.offset(file.len()));
            entries.extend(self.offset(file.len() + (pause + track.pregap) * stored_bytes));
            file.extend([vec![0; pause * stored_bytes], track.stored(stored_bytes)].concat());
            entries.extend(self.offset(file.len()));
        }
        cues.extend(cue(0, 0xaa, 1, tracks[tracks.len() - 1].end() as i64));
        [chunk(self.choose("CUES", "CUEX"), &cues), chunk(self.choose("DAOI", "DAOX"), &entries)]
            .concat()
    }

    /// As vcdimager counts them, the addresses leave out the pregaps and all else between tracks.
    fn track_at_once(self, file: &mut Vec<u8>, tracks: &[Track]) -> Vec<u8> {
        let (mut entries, mut address) = (Vec::new(), 0_u32);
        for track in tracks {
            let stored = track.stored(track.stored_bytes(self.stored_bytes));
            entries.extend([self.offset(file.len()), self.offset(stored.len())].concat());
            entries.extend([[0, 0, 0, self.mode(track)], address.to_be_bytes()].concat());
            entries.extend(self.offset(0));
            file.extend(stored);
            address += (track.end() - track.start) as u32;
        }
        chunk(self.choose("ETNF", "ETN2"), &entries)
    }

    fn mode(self, track: &Track) -> u8 {
        match track.stored_bytes(self.stored_bytes) {
            2048 => [0, 0, 2][usize::from(track.mode)],
            2336 => 3,
            2352 => [7, 5, 6][usize::from(track.mode)],
            _ => [0x10, 0x0f, 0x11][usize::from(track.mode)],
        }
    }

    fn offset(self, offset: usize) -> Vec<u8> {
        (offset as u64).to_be_bytes()[self.choose(4, 0)..].to_vec()
    }

    fn choose<T>(self, old: T, new: T) -> T {
        if self.is_old { old } else { new }
    }
}
