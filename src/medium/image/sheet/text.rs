//! The titles and performers that a cue sheet gives, itself or in a file of CD-TEXT.

use std::path::Path;

use encoding_rs::WINDOWS_1252;

use super::check::Opened;
use super::cue::{CueSheet, ListedText};
use crate::medium::cd_text::CdText;
use crate::medium::image::lookup::{self, Lookup};
use crate::medium::image::stored::source::Source;
use crate::medium::image::stored::track::StoredDisc;
use crate::units::toc::Text;

/// CD-TEXT allows 160. The cache keeps the text, so a sheet must not make it as long as it likes.
const MOST_CHARACTERS: usize = 255;
/// Eight languages of 256 packs take just over half of it.
const MOST_CD_TEXT_BYTES: usize = 64 << 10;

/// Nothing says in which code page a sheet is, but a file name that was found may show it.
#[derive(Default)]
pub struct CodePage(Option<usize>);

/// `disc` has a stored track for each one in `sheet`. The sheet's own words come first, since they
/// are what the user can edit.
pub fn apply(sheet: &CueSheet, code_page: &CodePage, lookup: &mut Lookup, disc: &mut StoredDisc) {
    let cd_text = sheet.cd_text_file.as_ref().and_then(|name| {
        let opened = Opened::new(lookup, name).ok();
        let bytes = opened.and_then(|it| it.file.read_clipped(0, MOST_CD_TEXT_BYTES).ok());
        if bytes.is_none() {
            let name = lookup::shown(name);
            disc.warnings.push(format!("its CD-TEXT file '{name}' is missing or unreadable"));
        }
        Some(CdText::parse(&bytes?))
    });
    let cd_text = cd_text.unwrap_or_default();
    disc.text = code_page.text(&sheet.text, cd_text.of_disc());
    for (listed, track) in sheet.tracks().zip(&mut disc.tracks) {
        track.text = code_page.text(&listed.text, cd_text.of_track(listed.number));
    }
}

impl CodePage {
    pub fn learn(&mut self, listed_name: &[u8], found: &Path) {
        let Some(found) = found.file_stem().and_then(|stem| stem.to_str()) else { return };
        let fits = |text: &str| lookup::fold(text).contains(&lookup::fold(found));
        // Many code pages share their accents with the commonest one.
        if self.0.is_none() && !fits(&western(listed_name)) {
            let mut readings = lookup::readings(listed_name).into_iter();
            self.0 = readings.find(|reading| fits(&reading.text)).map(|reading| reading.code_page);
        }
    }

    fn text(&self, listed: &ListedText, otherwise: Text) -> Text {
        let or = |own: &[u8], other| if own.is_empty() { other } else { self.decode(own) };
        Text {
            title: or(&listed.title, otherwise.title),
            performer: or(&listed.performer, otherwise.performer),
        }
    }

    fn decode(&self, bytes: &[u8]) -> String {
        let as_learnt = || {
            let code_page = self.0?;
            Some(lookup::readings(bytes).into_iter().find(|it| it.code_page == code_page)?.text)
        };
        let text = str::from_utf8(bytes).ok().map(str::to_owned).or_else(as_learnt);
        text.unwrap_or_else(|| western(bytes)).chars().take(MOST_CHARACTERS).collect()
    }
}

fn western(bytes: &[u8]) -> String {
    WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned()
}
