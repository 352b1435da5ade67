//! Requests and replies on a mount's control channel.
#![no_main]

use libfuzzer_sys::fuzz_target;
use opticache::cli::fuzzing::describe_status;
use opticache::daemon::{Reply, decode_request};

fuzz_target!(|bytes: &[u8]| {
    if let Ok(request) = decode_request(bytes) {
        assert_eq!(decode_request(&serde_json::to_vec(&request).unwrap()).unwrap(), request);
    }
    if let Ok(Reply::Status(status)) = serde_json::from_slice(bytes) {
        describe_status(&status);
    }
});
