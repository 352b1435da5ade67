//! Small images of each kind. If `OPTICACHE_SAMPLES` names a folder they are written there, as seeds
//! for fuzzing.

use std::fs;

use super::chd::{old_cd, zstandard_cd};
use super::discs::{bare, chdman, chdman_cd, data_only, music, single, use_if_it_opens};
use crate::build::ccd::control_file;
use crate::build::mds::{Alcohol, DVD};
use crate::build::nrg::Nero;
use crate::rips::write;
use crate::support::Scratch;

#[test]
fn every_container_sample_opens() {
    let (scratch, mut cd) = (Scratch::new(), data_only(1, &[0; 2048]));
    let data = cd.clone();
    cd.titles = single().titles;
    for (session, mut track) in (1..).zip(single().tracks) {
        (track.session, track.start) = (session, track.start + 1 + 200 * usize::from(session - 1));
        cd.tracks.push(track);
    }
    let dvd = Alcohol { medium: DVD, stored_bytes: 2048, names: &["*.mdf", "é"] };
    let mut samples = vec![
        ("disc.ccd".to_owned(), control_file(&cd).into_bytes()),
        ("disc.mds".to_owned(), Alcohol::default().write(&cd).0),
        ("dvd.mds".to_owned(), dvd.write(&data).0),
        ("old.chd".to_owned(), old_cd(4)),
        ("cdzs.chd".to_owned(), zstandard_cd(&scratch)),
    ];
    for (is_old, is_track_at_once) in [(false, false), (true, false), (false, true), (true, true)] {
        let image = Nero { is_old, is_track_at_once, ..Nero::default() }.write(&single());
        samples.push((format!("{is_old}-{is_track_at_once}.nrg"), image));
    }
    for codec in ["cdlz", "cdfl", "none"] {
        let path = chdman_cd(&scratch, &bare(&single()), &format!("-c {codec} -hs 2448"));
        samples.push((format!("{codec}.chd"), fs::read(path).unwrap()));
    }
    write(&scratch, "source.iso", &music(1, 16)[..16 * 2048]);
    for codec in ["huff", "flac"] {
        let path =
            chdman(&scratch, &format!("createraw -i source.iso -us 2048 -hs 2048 -c {codec}"));
        samples.push((format!("{codec}.chd"), fs::read(path).unwrap()));
    }
    for name in ["disc.img", "disc.mdf", "dvd.mdf", "é"] {
        write(&scratch, name, cd.bin());
    }
    for (name, bytes) in &samples {
        assert!(use_if_it_opens(&write(&scratch, name, bytes)), "{name}");
        if let Some(folder) = std::env::var_os("OPTICACHE_SAMPLES") {
            fs::write(std::path::Path::new(&folder).join(name), bytes).unwrap();
        }
    }
}
