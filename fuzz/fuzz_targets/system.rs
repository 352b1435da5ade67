//! What the kernel and other programs say in text. Each input is read as the table of mounts, as
//! fstab, as the files in `/proc` about a process, and as sshfs's command line.
#![no_main]

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use libfuzzer_sys::fuzz_target;
use opticache::library::fuzzing::sshfs_command;
use opticache::sys::fuzzing::{fstab_entry, fuse_device, mapped_ids, thread_status};
use opticache::sys::mounts::Mount;

fuzz_target!(|bytes: &[u8]| {
    let lines = || bytes.split(|&byte| byte == b'\n');
    let table = Vec::from_iter(lines().filter_map(Mount::parse));
    for mount in &table {
        let path = mount.path.join("file");
        let holder = Mount::holding(&path, &table);
        assert!(holder.is_none_or(|it| path.starts_with(&it.path)), "a mount beside the path");
        let _ = (mount.within(&path), mount.is_ours(), mount.owner(), mount.source_path());
    }
    for (point, _) in lines().filter_map(fstab_entry) {
        assert!(point.is_absolute(), "{point:?}");
    }
    check_escapes(bytes);

    let text = String::from_utf8_lossy(bytes);
    let status = thread_status(&text);
    let _ = (status.file_ids(), status.groups(), status.capabilities(), status.is_stopped());
    assert!(status.is_signalled() || !status.is_killed(), "killed without a signal");
    let _ = (status.has_ended(), mapped_ids(&text), fuse_device(&text));

    let words = bytes.split(|&byte| byte == 0).map(|word| OsString::from(OsStr::from_bytes(word)));
    sshfs_command(&Vec::from_iter(words));
});

/// Any name comes back as it was, once it is written as the kernel writes it.
fn check_escapes(name: &[u8]) {
    let mut escaped = b"/".to_vec();
    for &byte in name {
        match byte.is_ascii_whitespace() || byte == b'\\' {
            true => escaped.extend(format!("\\{byte:03o}").bytes()),
            false => escaped.push(byte),
        }
    }
    let path = [b"/", name].concat();
    let mount = Mount::parse(&[b"1 2 0:3 / ", &escaped[..], b" rw - udf none ro"].concat());
    assert_eq!(mount.expect("a line is refused").path.as_os_str().as_bytes(), path);
    let entry = fstab_entry(&[b"none ", &escaped[..], b" udf"].concat());
    assert_eq!(entry.expect("a line is refused").0, Path::new(OsStr::from_bytes(&path)));
}
