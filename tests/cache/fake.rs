//! A medium that counts what it is asked for, and can be held up or scratched.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use opticache::cache::{Cache, CacheOptions, Object, Origin, Region, Wait};
use opticache::medium::{Depth, Queue, Reader};
use opticache::store::Store;
use opticache::units::{DiscId, NameKey, Span};
use parking_lot::{Mutex, RwLock};

const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct Medium {
    pub bytes: Mutex<Vec<u8>>,
    pub requests: Mutex<Vec<Span>>,
    pub scratch: Mutex<Span>,
    /// Whoever holds this stops a read after it has taken its bytes.
    pub gate: RwLock<()>,
}

impl Reader for Medium {
    fn read(&self, span: Span) -> io::Result<Bytes> {
        let mut data: Vec<u8> = self
            .bytes
            .lock()
            .get(span.start.offset() as usize..)
            .map_or(Vec::new(), |rest| rest[..rest.len().min(span.bytes() as usize)].to_vec());
        data.resize(span.bytes() as usize, 0);
        self.requests.lock().push(span);
        drop(self.gate.read());
        if span.overlaps(*self.scratch.lock()) {
            Err(io::Error::from_raw_os_error(libc::EIO))
        } else {
            Ok(data.into())
        }
    }
}

/// One file on a fake medium.
pub struct File {
    pub cache: Arc<Cache>,
    pub medium: Arc<Medium>,
    pub key: NameKey,
    disc: DiscId,
    queue: Arc<Queue>,
}

pub fn cache(size_bytes: u64, options: CacheOptions) -> Arc<Cache> {
    Cache::new(Store::in_memory(size_bytes), options)
}

/// Differs from sector to sector and from seed to seed.
pub fn pattern(seed: u64, length: usize) -> Vec<u8> {
    let word = |index: u64| (index ^ seed << 32).wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes();
    let mut bytes = (0..length.div_ceil(8) as u64).map(word).collect::<Vec<_>>().into_flattened();
    bytes.truncate(length);
    bytes
}

pub fn eventually(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        std::thread::sleep(Duration::from_millis(1));
    }
}

impl File {
    pub fn new(cache: &Arc<Cache>, bytes: Vec<u8>) -> Self {
        let medium = Arc::new(Medium { bytes: Mutex::new(bytes), ..Medium::default() });
        Self {
            cache: Arc::clone(cache),
            medium,
            key: NameKey::volatile(),
            disc: DiscId::random(),
            queue: Queue::new(Depth::Fixed(1)),
        }
    }

    pub fn size(&self) -> u64 {
        self.medium.bytes.lock().len() as u64
    }

    pub fn object(&self) -> Object {
        let origin =
            Origin { reader: self.medium.clone(), queue: Arc::clone(&self.queue), position: 0 };
        Object {
            disc: self.disc,
            key: self.key,
            is_structure: false,
            as_of: self.cache.now(),
            origin: Some(origin),
            subject: None,
        }
    }

    pub fn read_with(&self, offset: u64, length: usize, wait: Wait) -> io::Result<Bytes> {
        self.cache.read(&self.object(), Region::whole(self.size()), (offset, length), wait, &|_| {})
    }

    pub fn read(&self, offset: u64, length: usize) -> io::Result<Bytes> {
        self.read_with(offset, length, Wait::Until(Instant::now() + PATIENCE))
    }

    /// The medium first, then the cache, as a volume does it.
    pub fn write(&self, offset: usize, data: &[u8]) {
        let old_size = self.size();
        let mut bytes = self.medium.bytes.lock();
        bytes.resize((old_size as usize).max(offset + data.len()), 0);
        bytes[offset..offset + data.len()].copy_from_slice(data);
        drop(bytes);
        self.cache.write(&self.object(), old_size, offset as u64, data, false);
    }
}
