//! WAVE files, and FLAC files as the reference encoder makes them.

use std::fs;

use crate::support::{Scratch, contents, shell};

/// `frames` of a CD with some noise, a slow wave and a silence, so that each of FLAC's methods is
/// used and its blocks differ widely in size.
pub fn music(seed: u64, frames: usize) -> Vec<u8> {
    let mut samples = contents(seed, frames as u64 * 2352);
    let length = samples.len();
    samples[length / 8..length / 2].fill(0);
    for (index, sample) in samples[length * 3 / 4..].as_chunks_mut::<2>().0.iter_mut().enumerate() {
        sample[1] = (index / 64) as u8;
    }
    samples
}

pub fn chunk(name: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let padding = &[0][..body.len() % 2];
    [name, &(body.len() as u32).to_le_bytes()[..], body, padding].concat()
}

/// The body of a `fmt ` chunk.
pub fn format(code: u16, channels: u16, samples_per_second: u32, bits: u16) -> Vec<u8> {
    let sample_bytes = channels * bits / 8;
    let rates = [samples_per_second, samples_per_second * u32::from(sample_bytes)];
    let shorts = |pair: [u16; 2]| pair.map(u16::to_le_bytes).concat();
    [shorts([code, channels]), rates.map(u32::to_le_bytes).concat(), shorts([sample_bytes, bits])]
        .concat()
}

pub fn riff(chunks: &[Vec<u8>]) -> Vec<u8> {
    chunk(b"RIFF", &[b"WAVE", &chunks.concat()[..]].concat())
}

pub fn wave(samples: &[u8]) -> Vec<u8> {
    riff(&[chunk(b"fmt ", &format(1, 2, 44_100, 16)), chunk(b"data", samples)])
}

pub fn flac(wave: &[u8], options: &str) -> Vec<u8> {
    let scratch = Scratch::new();
    fs::write(scratch.path("in.wav"), wave).unwrap();
    shell(scratch.root(), &format!("flac --silent {options} -o out.flac in.wav"));
    fs::read(scratch.path("out.flac")).unwrap()
}
