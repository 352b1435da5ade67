//! What a user types. The first letter of an input says what the rest is:
//!
//! | Letter | Rest |
//! | --- | --- |
//! | `O` | A byte that chooses the source, a `-o` list, and as a second part an options file |
//! | `C` | A command line, with a zero byte after each word |
//! | `Q` | A quantity, or the name of a character set or of another choice |
//! | `A` | A store's address or those of token servers, an endpoint, a region and PEM, as parts |
#![no_main]

use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use opticache::cli::fuzzing::{quantity, take_options};
use opticache::formats::{Charset, Check, Format, NameMap};
use opticache::site::bucket::{Address, Credentials, S3Address};
use opticache::site::etcd;
use opticache::volume::SourceKind::{Directory, Drive, Image};
use opticache_fuzz::input::parts;
use tempfile::NamedTempFile;

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());

fuzz_target!(|input: &[u8]| {
    match input {
        [b'O', choice, rest @ ..] => mount_options(*choice, &parts(rest)),
        [b'C', line @ ..] => {
            let words = line.split(|&byte| byte == 0).map(OsStr::from_bytes);
            let _ = opticache::cli::definition().try_get_matches_from(words);
        }
        [b'Q', text @ ..] => value(&String::from_utf8_lossy(text)),
        [b'A', rest @ ..] => addresses(&parts(rest)),
        _ => {}
    }
});

fn mount_options(choice: u8, parts: &[&[u8]]) {
    fs::write(FILE.path(), parts.get(1).copied().unwrap_or_default()).unwrap();
    let list = OsString::from(OsStr::from_bytes(parts[0]));
    let source = [Some(Image), Some(Drive), Some(Directory), None][usize::from(choice % 4)];
    let _ = take_options((list, FILE.path()), choice & 4 != 0, source);
}

fn value(text: &str) {
    // A size is read by way of a float, which holds 53 bits.
    if let Some(bytes) = quantity::size(text).ok().filter(|&bytes| bytes < 1 << 53) {
        assert_eq!(quantity::rate(&format!("{bytes}B/s")), Ok(bytes));
    }
    if let Ok(time) = quantity::time(text) {
        assert_eq!(quantity::time(&format!("{}ns", time.as_nanos())), Ok(time));
    }
    if let Ok(charset) = text.parse::<Charset>() {
        assert_eq!(Charset::from_code(charset.code()), Some(charset));
    }
    let _ = (quantity::rate(text), quantity::speed(text), quantity::read_offset(text));
    let _ = (text.parse::<Format>(), text.parse::<NameMap>(), text.parse::<Check>());
}

/// None of these calls opens a socket or looks up a name.
fn addresses(parts: &[&[u8]]) {
    let text = |at: usize| parts.get(at).map(|part| String::from_utf8_lossy(part).into_owned());
    let (place, endpoint, authorities) = (text(0).unwrap_or_default(), text(1), text(3));
    let _ = Address::from_command_line(OsStr::from_bytes(parts[0]), endpoint.as_deref());
    if let Ok(servers) = etcd::Address::from_command_line(&place) {
        assert!(!servers.to_string().contains(char::is_control), "it cannot be printed");
        let _ = etcd::Cluster::new(&etcd::Address { authorities: authorities.clone(), ..servers });
    }

    // The command line would want the credentials in the environment.
    let place = place.trim_start_matches("s3://");
    let (bucket, prefix) = place.split_once('/').unwrap_or((place, ""));
    let credentials = Credentials {
        access_key_id: "id".into(),
        secret_access_key: "secret".into(),
        session_token: None,
    };
    let (bucket, prefix, region) = (bucket.into(), prefix.into(), text(2).unwrap_or_default());
    let store =
        Address::S3(S3Address { endpoint, region, bucket, prefix, credentials, authorities });
    if store.open().is_ok() {
        assert!(!store.to_string().contains(char::is_control), "it cannot be printed");
    }
}
