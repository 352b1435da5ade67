//! The messages between the mounts that share a cache file. Parts that start with `Q` are a
//! follower's requests, with `N` a leader's news, and with `W` its greeting. The others make the
//! cache file, as in that target.
#![no_main]

use std::sync::{LazyLock, Mutex};

use libfuzzer_sys::fuzz_target;
use opticache::store::fuzzing::{Image, greet_follower, lead_and_follow};
use opticache_fuzz::input::{marked, parts};

static IMAGE: LazyLock<Mutex<Image>> = LazyLock::new(Mutex::default);

fuzz_target!(|input: &[u8]| {
    let (parts, mut image) = (parts(input), IMAGE.lock().unwrap());
    image.fill(&parts);
    lead_and_follow(&image, &marked(&parts, b'Q'), &marked(&parts, b'N'));

    let framed = |message: &[u8]| [&(message.len() as u32).to_le_bytes(), message].concat();
    let greeting = Vec::from_iter(marked(&parts, b'W').into_iter().flat_map(framed));
    if !greeting.is_empty() {
        greet_follower(&greeting);
    }
});
