//! Raw CD sectors, as a .bin file holds them (ECMA-130). Their error codes are left as filler.

#[derive(Clone, Copy, Debug)]
pub enum Mode {
    One,
    TwoForm1,
    TwoForm2,
}

/// `image` as a track that starts at `first_sector`.
pub fn track(image: &[u8], mode: Mode, first_sector: usize) -> Vec<u8> {
    let mut raw = Vec::new();
    for (frame, data) in (first_sector + 150..).zip(image.chunks(2048)) {
        let end = raw.len() + 2352;
        raw.extend([&[0][..], &[0xff; 10], &[0]].concat());
        raw.extend(
            [frame / 75 / 60, frame / 75 % 60, frame % 75]
                .map(|part| (part / 10 * 16 + part % 10) as u8),
        );
        raw.extend(match mode {
            Mode::One => &[1][..],
            Mode::TwoForm1 => &[2, 0, 0, 0x08, 0, 0, 0, 0x08, 0],
            Mode::TwoForm2 => &[2, 0, 0, 0x20, 0, 0, 0, 0x20, 0],
        });
        raw.extend_from_slice(data);
        raw.resize(end, 0xec);
    }
    raw
}

pub fn audio(sectors: usize) -> Vec<u8> {
    crate::support::contents(9, sectors as u64 * 2352)
}

/// A number of sectors as a cue sheet writes it.
pub fn time(sectors: usize) -> String {
    format!("{:02}:{:02}:{:02}", sectors / 75 / 60, sectors / 75 % 60, sectors % 75)
}
