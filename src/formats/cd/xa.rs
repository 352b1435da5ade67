//! The files of a CD-ROM XA disc that are no 2,048-byte sectors: films and streams in Form 2, and
//! names for audio tracks.

use super::frames::{Frames, Gaps};
use super::riff;
use crate::formats::Extent;
use crate::units::Span;
use crate::units::fields::Fields;
use crate::units::toc::{Toc, Track, TrackKind};

const FORM_1: u16 = 0x0800;
const FORM_2: u16 = 0x1000;
const INTERLEAVED: u16 = 0x2000;
const AUDIO: u16 = 0x4000;

/// The start of a directory record's system use area: owner, attributes, `XA` and file number.
#[derive(Clone, Copy)]
pub struct XaField<'a>(&'a [u8]);

impl<'a> XaField<'a> {
    pub fn of(system_use: &'a [u8]) -> Option<Self> {
        system_use.has(6, b"XA").then(|| Self(system_use.part(0, 9)))
    }

    fn attributes(self) -> u16 {
        u16::from_be_bytes(self.0.array(4))
    }

    pub fn is_audio(self) -> bool {
        self.attributes() & AUDIO != 0
    }

    /// The file as Windows shows it, unless it is an ordinary one. Its `extents` count 2,048 bytes
    /// for each frame.
    pub fn frames(self, identifier: &[u8], extents: &[Extent], toc: &Toc) -> Option<Frames> {
        let on_disc = Span::new(Default::default(), toc.lead_out);
        let spans = || extents.iter().filter_map(Extent::span).map(|it| it.intersection(on_disc));
        if self.is_audio() {
            let mut tracks = spans().flat_map(|span| toc.split(span)).filter_map(|(_, it)| it);
            return (tracks.next()?.is_audio() && tracks.all(Track::is_audio)).then(|| {
                Frames::new(toc, spans(), Gaps::Silent).after(|bytes| riff::wave(&[], bytes))
            });
        }
        let track = toc.track_with(spans().next()?.start)?;
        let is_stream = self.attributes() & FORM_2 != 0
            || self.attributes() & (INTERLEAVED | FORM_1) == INTERLEAVED
            || is_mislabelled_film(identifier, track, toc);
        (is_stream && track.kind == TrackKind::Mode2).then(|| {
            Frames::new(toc, spans(), Gaps::Unreadable).after(|bytes| riff::cdxa(self.0, bytes))
        })
    }
}

/// Some Video CDs call their films Form 1. Each has a track of its own after the filesystem's.
fn is_mislabelled_film(identifier: &[u8], track: &Track, toc: &Toc) -> bool {
    let shares_session = |other: &Track| other.session == track.session && !other.is_audio();
    (identifier.starts_with(b"AVSEQ") || identifier.starts_with(b"MUSIC"))
        && toc.tracks.iter().take_while(|other| other.number < track.number).any(shares_session)
}
