//! Requests on a mount's control channel.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache::daemon::decode_request;

fuzz_target!(|bytes: &[u8]| {
    if let Ok(request) = decode_request(bytes) {
        assert_eq!(decode_request(&serde_json::to_vec(&request).unwrap()).unwrap(), request);
    }
});
