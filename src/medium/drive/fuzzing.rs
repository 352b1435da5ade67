//! What the fuzz targets need of a drive's insides: its CD, with a function for a drive.

use std::io;
use std::sync::Arc;

use bytes::Bytes;

use super::cd::Cd;
use super::cd_commands::Link;
use crate::units::toc::Toc;
use crate::units::{Sector, Span};

const TRANSFER_LIMIT_BYTES: u64 = 64 << 10;

/// Takes a command, and says how many bytes of its answer it has filled.
pub type Answers<'a> = &'a dyn Fn(&[u8], &mut [u8]) -> io::Result<usize>;

pub struct CdInDrive<'a> {
    cd: Cd,
    answers: Answers<'a>,
}

impl<'a> CdInDrive<'a> {
    pub fn new(answers: Answers<'a>, last_session_start: Option<Sector>, offset: i32) -> Self {
        Self { cd: Cd::new(last_session_start, offset), answers }
    }

    pub fn toc(&self) -> Option<&Arc<Toc>> {
        self.cd.toc(self, || true)
    }

    pub fn read_frames(&self, toc: &Toc, span: Span) -> io::Result<Bytes> {
        self.cd.read_frames(self, toc, span)
    }
}

impl Link for CdInDrive<'_> {
    fn ask(&self, command: &[u8], answer: &mut [u8]) -> io::Result<usize> {
        (self.answers)(command, answer)
    }

    fn read_sectors(&self, start: Sector, data: &mut [u8]) -> io::Result<()> {
        self.ask(&[&[0x28, 0][..], &(start.0 as u32).to_be_bytes()].concat(), data).map(drop)
    }

    fn transfer_limit_bytes(&self) -> u64 {
        TRANSFER_LIMIT_BYTES
    }
}
