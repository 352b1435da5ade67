//! System calls behind safe functions. The only place with `unsafe`.
#![allow(unsafe_code)]

pub mod beneath;
pub mod capabilities;
pub mod cdrom;
pub mod daemon;
pub mod deadline;
pub mod file;
pub mod fstab;
pub mod fuse_servers;
pub mod fuzzing;
pub mod handle;
pub mod huge_pages;
pub mod impersonate;
pub mod in_use;
pub mod links;
pub mod mounts;
pub mod process;
pub mod scsi;
pub mod socket;
pub mod storage;
pub mod thread_status;
pub mod wakeup;
pub mod workers;
pub mod xattr;
