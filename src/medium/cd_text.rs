//! CD-TEXT: the titles and performers in a CD's lead-in.
//!
//! It comes in packs of 18 bytes: a type, a track, a sequence number, a block and a position, then
//! 12 bytes of text and a CRC. The strings of one type end in NULs, and run on from pack to pack.
//! Each block is one language.

use std::collections::BTreeMap;

use crc::{CRC_16_GSM, Crc};

use crate::units::toc::{Text, Toc};

const PACK_BYTES: usize = 18;
/// What a drive puts before the packs, and some files keep.
const HEADER_BYTES: usize = 4;
const CRC: Crc<u16> = Crc::<u16>::new(&CRC_16_GSM);

const TITLE: u8 = 0x80;
const PERFORMER: u8 = 0x81;
/// The first pack of this type names the block's encoding and first track.
const SUMMARY: u8 = 0x8f;
const MS_JIS: u8 = 0x80;
/// The track number under which the whole disc's text stands.
const DISC: u8 = 0;

/// The text of a disc and of its tracks, in the first language.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct CdText(BTreeMap<u8, Text>);

struct Pack<'a>(&'a [u8; PACK_BYTES]);

impl CdText {
    /// Takes a drive's answer or a `.cdt` file. Strings that are damaged or cut off are left out.
    pub fn parse(bytes: &[u8]) -> Self {
        let has_header = bytes.len() % PACK_BYTES >= HEADER_BYTES;
        let (packs, _) = bytes[if has_header { HEADER_BYTES } else { 0 }..].as_chunks();
        let packs: Vec<_> =
            packs.iter().map(Pack).filter(|pack| pack.block() == 0 && pack.is_intact()).collect();
        let summary = packs.iter().find(|pack| pack.kind() == SUMMARY && pack.track() == 0);
        let (encoding, first_track) = summary.map(|pack| (pack.text()[0], pack.text()[1])).unzip();
        let is_japanese =
            encoding.map_or(packs.iter().any(Pack::is_double_byte), |code| code == MS_JIS);

        let mut texts = BTreeMap::<u8, Text>::new();
        for kind in [TITLE, PERFORMER] {
            let packs = packs.iter().filter(|pack| pack.kind() == kind);
            for (track, string) in strings(packs, first_track.unwrap_or(1).max(1)) {
                let text = texts.entry(track).or_default();
                let field = if kind == TITLE { &mut text.title } else { &mut text.performer };
                *field = decode(&string, is_japanese);
            }
        }
        Self(texts)
    }

    pub fn of_disc(&self) -> Text {
        self.of_track(DISC)
    }

    pub fn of_track(&self, number: u8) -> Text {
        self.0.get(&number).cloned().unwrap_or_default()
    }

    /// Fills in the titles and performers that `toc` lacks.
    pub fn apply_to(&self, toc: &mut Toc) {
        let tracks = toc.tracks.iter_mut().map(|track| (track.number, &mut track.text));
        for (number, text) in tracks.chain([(DISC, &mut toc.text)]) {
            let Text { title, performer } = self.of_track(number);
            for (field, value) in [(&mut text.title, title), (&mut text.performer, performer)] {
                if field.is_empty() {
                    *field = value;
                }
            }
        }
    }
}

impl Pack<'_> {
    fn kind(&self) -> u8 {
        self.0[0]
    }

    /// The one to which its first character belongs.
    fn track(&self) -> u8 {
        self.0[1] & 0x7f
    }

    fn sequence(&self) -> u8 {
        self.0[2]
    }

    fn is_double_byte(&self) -> bool {
        self.0[3] & 0x80 != 0
    }

    fn block(&self) -> u8 {
        self.0[3] >> 4 & 7
    }

    fn starts_a_string(&self) -> bool {
        self.0[3] & 15 == 0
    }

    fn text(&self) -> &[u8] {
        &self.0[4..16]
    }

    /// Some drives and most images leave the CRC at zero.
    fn is_intact(&self) -> bool {
        let stated = u16::from_be_bytes([self.0[16], self.0[17]]);
        stated == 0 || stated == CRC.checksum(&self.0[..16])
    }
}

/// The whole, non-empty strings in packs of one type, by track.
fn strings<'a>(
    packs: impl Iterator<Item = &'a Pack<'a>>,
    first_track: u8,
) -> BTreeMap<u8, Vec<u8>> {
    let mut strings = BTreeMap::new();
    // `None` stands for a string of which a part is lost.
    let (mut current, mut previous) = (None::<Vec<u8>>, None::<Vec<u8>>);
    let mut next_sequence = None;
    for pack in packs {
        if next_sequence != Some(pack.sequence()) {
            (current, previous) = (pack.starts_a_string().then(Vec::new), None);
        }
        next_sequence = pack.sequence().checked_add(1);
        let mut track = pack.track();
        for character in pack.text().chunks(if pack.is_double_byte() { 2 } else { 1 }) {
            if character.iter().any(|&byte| byte != 0) {
                current.iter_mut().for_each(|string| string.extend(character));
                continue;
            }
            let string = current.replace(Vec::new());
            // A tab stands for the string of the track before.
            if !matches!(string.as_deref(), Some(b"\t" | b"\t\t")) {
                previous = string;
            }
            if let Some(string) = previous.as_ref().filter(|string| !string.is_empty()) {
                strings.entry(track).or_insert_with(|| string.clone());
            }
            track = if track == DISC { first_track } else { track.saturating_add(1) };
        }
    }
    strings
}

fn decode(string: &[u8], is_japanese: bool) -> String {
    if is_japanese {
        encoding_rs::SHIFT_JIS.decode_without_bom_handling(string).0.into_owned()
    } else {
        // ISO 8859-1 includes ASCII, and is the start of Unicode.
        string.iter().copied().map(char::from).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pack(header: [u8; 4], text: &[u8]) -> Vec<u8> {
        let mut pack = [&header, text].concat();
        pack.resize(16, 0);
        pack.extend(CRC.checksum(&pack).to_be_bytes());
        pack
    }

    fn album() -> Vec<u8> {
        [
            pack([TITLE, 0, 0, 0], b"Caf\xe9\0A song "),
            pack([TITLE, 1, 1, 7], b"that is long"),
            pack([TITLE, 1, 2, 15], b"\0Two\0Three\0"),
            pack([PERFORMER, 0, 3, 0], b"We\0\t\0They\0\t\0"),
            pack([TITLE, 0, 0, 0x10], b"Kaffee\0Lied\0"),
        ]
        .concat()
    }

    fn titles(bytes: &[u8]) -> [String; 4] {
        [0, 1, 2, 3].map(|track| CdText::parse(bytes).of_track(track).title)
    }

    const TITLES: [&str; 4] = ["Café", "A song that is long", "Two", "Three"];

    #[test]
    fn strings_run_on_from_pack_to_pack_in_the_first_language() {
        assert_eq!(titles(&album()), TITLES);
    }

    #[test]
    fn tab_repeats_the_track_before() {
        let text = CdText::parse(&album());
        let performers = [0, 1, 2, 3].map(|track| text.of_track(track).performer);
        assert_eq!(performers, ["We", "We", "They", "They"]);
    }

    #[test]
    fn header_and_final_nul_are_optional() {
        for (header, end) in [(&[0, 92, 0, 0][..], &[][..]), (&[0, 92, 0, 0], &[0]), (&[], &[0])] {
            assert_eq!(titles(&[header, &album(), end].concat()), TITLES);
        }
    }

    #[test]
    fn crc_is_the_inverted_one_of_the_subchannel() {
        // As Python's `binascii.crc_hqx(pack, 0) ^ 0xffff` gives it.
        let pack = b"\x80\0\0\0Album\0One\0\0\0\x3a\x7b";
        assert_eq!(CdText::parse(pack).of_disc().title, "Album");
    }

    #[test]
    fn damaged_pack_loses_only_its_strings_unless_it_has_no_crc() {
        let mut bytes = album();
        bytes[PACK_BYTES + 4] = b'w';
        assert_eq!(titles(&bytes), ["Café", "", "Two", "Three"]);
        bytes[PACK_BYTES + 16..][..2].fill(0);
        assert_eq!(titles(&bytes)[1], "A song what is long");
    }

    #[test]
    fn string_that_is_cut_off_is_left_out() {
        assert_eq!(titles(&album()[..2 * PACK_BYTES]), ["Café", "", "", ""]);
    }

    #[test]
    fn japanese_has_two_bytes_for_characters_tabs_and_ends() {
        let bytes = [
            pack([TITLE, 0, 0, 0x80], b"\x89\xb9\x8a\x79\0\0\x89\xcc\0\0\t\t"),
            pack([TITLE, 2, 1, 0x81], b"\0\0"),
            pack([SUMMARY, 0, 2, 0], &[MS_JIS, 1, 2]),
        ];
        assert_eq!(titles(&bytes.concat()), ["音楽", "歌", "歌", ""]);
    }

    #[test]
    fn first_track_need_not_be_number_one() {
        let bytes = [pack([TITLE, 0, 0, 0], b"Disc\0Song\0"), pack([SUMMARY, 0, 1, 0], &[0, 3, 3])];
        assert_eq!(titles(&bytes.concat()), ["Disc", "", "", "Song"]);
    }

    #[test]
    fn text_that_a_toc_has_already_is_kept() {
        let text = Text { title: "Mine".into(), performer: String::new() };
        let mut toc = Toc { text, ..Toc::default() };
        CdText::parse(&album()).apply_to(&mut toc);
        assert_eq!(toc.text, Text { title: "Mine".into(), performer: "We".into() });
    }
}
