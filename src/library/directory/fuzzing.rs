//! A directory's part of [`crate::library::fuzzing`].

use std::ffi::OsString;

use bytes::Bytes;

use super::confirmations::State;
use super::sshfs_command::SshfsCommand;
use super::stored;
use crate::library::Item;

pub fn listing(bytes: Bytes) {
    let Some(items) = stored::decode(bytes) else { return };
    let again = stored::decode(stored::encode(&items).into()).expect("it cannot be read back");
    let told =
        |it: &Item| format!("{:?}", (&it.entry, it.is_stub, it.key(), it.position(), it.xattrs()));
    assert!(again.iter().map(told).eq(items.iter().map(told)), "a listing has changed");
}

pub fn confirmations(bytes: Bytes) {
    if let Some(state) = State::decode(bytes) {
        assert_eq!(State::decode(state.encode().into()), Some(state));
    }
}

/// It is never written. Its mount point must be one of its words.
pub fn sshfs_command(words: &[OsString]) {
    if let Some(command) = SshfsCommand::parse(words) {
        assert!(words[1..].contains(&command.mount_point.into()), "a made-up mount point");
    }
}
