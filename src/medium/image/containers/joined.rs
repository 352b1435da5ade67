//! Parts of files, one after the other: a DVD that was split to fit on FAT, or one amid a
//! container's own structures.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use crate::medium::image::stored::source::Source;

pub struct Joined(Vec<(Arc<dyn Source>, Range<u64>)>);

impl Joined {
    /// As much of `bytes` as the sources have together.
    pub fn new(sources: &[Arc<dyn Source>], mut bytes: Range<u64>) -> Self {
        let part = |source: &Arc<dyn Source>| {
            let size = source.size_bytes();
            let own = bytes.start.min(size)..bytes.end.min(size);
            bytes = bytes.start.saturating_sub(size)..bytes.end.saturating_sub(size);
            (Arc::clone(source), own)
        };
        Self(sources.iter().map(part).collect())
    }
}

impl Source for Joined {
    fn size_bytes(&self) -> u64 {
        self.0.iter().map(|(_, part)| part.end - part.start).sum()
    }

    fn read(&self, mut offset: u64, mut length: usize) -> io::Result<Bytes> {
        let mut pieces = Vec::new();
        for (source, part) in &self.0 {
            let size = part.end - part.start;
            let taken = size.saturating_sub(offset).min(length as u64) as usize;
            if taken > 0 {
                pieces.push(source.read(part.start + offset, taken)?);
            }
            (offset, length) = (offset.saturating_sub(size), length - taken);
        }
        match &pieces[..] {
            _ if length > 0 => Err(io::ErrorKind::UnexpectedEof.into()),
            [only] => Ok(only.clone()),
            _ => Ok(pieces.concat().into()),
        }
    }

    fn stamp(&self) -> io::Result<Vec<u8>> {
        let mut stamp = Vec::new();
        for (source, part) in &self.0 {
            stamp.extend(source.stamp()?);
            stamp.extend([part.start, part.end].map(u64::to_le_bytes).concat());
        }
        Ok(stamp)
    }

    fn is_unchanged(&self) -> io::Result<bool> {
        self.0.iter().try_fold(true, |so_far, (source, _)| Ok(so_far && source.is_unchanged()?))
    }
}
