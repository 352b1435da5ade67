//! A file's bytes, in pages that its copies share. A million cuts could not each copy the whole file.

use std::io;
use std::sync::Arc;

use bytes::Bytes;
use opticache::store::{Access, Disk};
use parking_lot::RwLock;

const PAGE_BYTES: usize = 32 << 10;

#[derive(Clone, Default)]
pub struct Image {
    /// `None` is a page of zeros.
    pages: Vec<Option<Arc<Vec<u8>>>>,
    length: usize,
}

/// The pages that hold these bytes, each with the place and the length of its share.
fn pages(offset: usize, length: usize) -> impl Iterator<Item = (usize, usize, usize)> {
    (offset / PAGE_BYTES..(offset + length).div_ceil(PAGE_BYTES)).map(move |page| {
        let start = offset.max(page * PAGE_BYTES);
        let end = (offset + length).min((page + 1) * PAGE_BYTES);
        (page, start % PAGE_BYTES, end - start)
    })
}

impl Image {
    pub fn length(&self) -> usize {
        self.length
    }

    pub fn grow(&mut self, length: usize) {
        self.length = self.length.max(length);
        self.pages.resize(self.length.div_ceil(PAGE_BYTES), None);
    }

    /// Short at the end of the file.
    pub fn read(&self, offset: usize, length: usize) -> Vec<u8> {
        let length = length.min(self.length.saturating_sub(offset));
        let mut bytes = Vec::with_capacity(length);
        for (page, start, share) in pages(offset.min(self.length), length) {
            let page = self.pages[page].as_ref().map_or(&[0; PAGE_BYTES][..], |page| page);
            bytes.extend_from_slice(&page[start..start + share]);
        }
        bytes
    }

    pub fn write(&mut self, offset: usize, mut data: &[u8]) {
        self.grow(offset + data.len());
        for (page, start, share) in pages(offset, data.len()) {
            let page = self.pages[page].get_or_insert_with(|| Arc::new(vec![0; PAGE_BYTES]));
            Arc::make_mut(page)[start..start + share].copy_from_slice(&data[..share]);
            data = &data[share..];
        }
    }

    pub fn into_disk(self) -> Arc<dyn Disk> {
        Arc::new(ImageDisk(RwLock::new(self)))
    }
}

struct ImageDisk(RwLock<Image>);

impl Disk for ImageDisk {
    fn read(&self, offset: u64, length: usize, _: Access) -> io::Result<Bytes> {
        static ZEROS: [u8; 1 << 20] = [0; 1 << 20];
        let (image, offset) = (self.0.read(), offset as usize);
        // Most of the disc directory has never been written.
        let is_blank =
            |(page, ..): (usize, _, _)| image.pages.get(page).is_some_and(Option::is_none);
        if length <= ZEROS.len()
            && offset + length <= image.length
            && pages(offset, length).all(is_blank)
        {
            return Ok(Bytes::from_static(&ZEROS[..length]));
        }
        let bytes = image.read(offset, length);
        if bytes.len() == length {
            Ok(bytes.into())
        } else {
            Err(io::ErrorKind::UnexpectedEof.into())
        }
    }

    fn write(&self, offset: u64, data: &[u8]) -> io::Result<()> {
        self.0.write().write(offset as usize, data);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    fn size_bytes(&self) -> io::Result<u64> {
        Ok(self.0.read().length as u64)
    }

    fn allocate(&self, size_bytes: u64) -> io::Result<()> {
        self.0.write().grow(size_bytes as usize);
        Ok(())
    }
}
