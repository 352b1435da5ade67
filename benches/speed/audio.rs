//! What it costs to be sure of a CD's audio. Only a kernel's drive takes the commands for audio, so
//! this runs the code that reads it without a mount, and goes by the simulated drive's own clock.

use opticache::medium::audio::Ripper;

use crate::Bench;
use crate::audio_drive::{Album, Drive, FRAME_S, Habits, Sound, requests_in_order};
use crate::report::{Figures, Target};

/// Twelve songs of four minutes, each after a pause.
fn album() -> Album {
    Album([(Sound::Silence, 150), (Sound::Noise, 4 * 60 * 75)].repeat(12))
}

pub fn run(_: &Bench, figures: &mut Figures) {
    let with_c2 = Habits { has_c2: true, ..Habits::default() };
    let drives = [
        ("with C2", with_c2, Target::AtMost(1.15)),
        ("without C2", Habits::default(), Target::None),
        ("that jitters by 8 samples", Habits { jitter_samples: 8, ..with_c2 }, Target::None),
    ];
    let album = album();
    for (kind, habits, target) in drives {
        let (mut drive, mut ripper) = (Drive::new(&album, habits), Ripper::new(&album.toc(), 0));
        for span in requests_in_order(album.frames()) {
            let bytes = ripper.read(&mut drive, span).unwrap();
            assert!(bytes == album.samples(span, 0), "wrong bytes in {span:?}");
        }
        let frames = album.frames().sectors();
        eprintln!("  {frames} frames; drive: {} frames, {} seeks", drive.frames_read, drive.seeks);
        let what =
            format!("Drive time for an audio CD against its transfer time, 24x drive {kind}");
        figures.add(&what, drive.busy_s() / (frames as f64 * FRAME_S), "x", target);
    }
}
