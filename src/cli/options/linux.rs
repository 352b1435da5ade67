//! The options of Linux's `iso9660` and `udf` drivers that have no counterpart here, so that a line
//! from fstab works as it is or says why not.

use std::ffi::OsStr;

use super::disc::number;

/// These only say how UDF is written.
pub const FOR_WRITING: [&str; 5] = ["adinicb", "noadinicb", "shortad", "longad", "nostrict"];
const CONVERSIONS: [&str; 8] = ["binary", "b", "text", "t", "mtext", "m", "auto", "a"];

/// Why an option of mount(8) or SELinux cannot be had.
pub fn refusal(name: &str, value: Option<&OsStr>) -> Option<String> {
    let is_zero = value.is_some_and(|value| number(&value.to_string_lossy()) == Ok(0));
    let reason = match name {
        "offset" | "sizelimit" if !is_zero => {
            "an image is read whole; make a device of that part with losetup, and mount the device"
        }
        "context" | "fscontext" | "defcontext" | "rootcontext" => {
            "no SELinux label is passed to the kernel, so the files get the policy's label for \
             FUSE; leave it out"
        }
        "nosymfollow" => "the mount would follow symbolic links all the same; leave it out",
        _ => return None,
    };
    Some(format!("the mount option {name} is not supported: {reason}"))
}

/// Whether the option is passed over, or why it is refused. `None` for any other option.
pub fn judge(name: &str, value: Option<&OsStr>) -> Option<Result<(), String>> {
    let text = value.unwrap_or_default().to_string_lossy();
    let demand = |is_met: bool, advice: &str| match value {
        _ if is_met => Ok(()),
        Some(_) => Err(format!("{name}={text}: {advice}")),
        None => Err(format!("the mount option {name} needs a value; {advice}")),
    };
    Some(match name {
        _ if FOR_WRITING.contains(&name) => match value {
            None => Ok(()),
            Some(_) => {
                Err(format!("the mount option {name} takes no value; give it or leave it out"))
            }
        },
        // One is about writing, and Linux ignores the other. Neither undoes an earlier `uid=N`.
        "uid" | "gid" if matches!(&*text, "forget" | "ignore") => Ok(()),
        "conv" => demand(CONVERSIONS.contains(&&*text), "use binary, text, mtext or auto"),
        // The volume's descriptor states the size, and Linux too goes by that.
        "block" => demand(matches!(number(&text), Ok(512 | 1024 | 2048)), "use 512, 1024 or 2048"),
        "volume" | "partition" | "fileset" | "rootdir" => {
            demand(number::<u32>(&text).is_ok(), "give a number, or leave it out")
        }
        // To `iso9660` it is a track and to `udf` a block, and only the first is the same to both.
        "session" if number(&text) == Ok(0) => return None,
        "session" => demand(
            false,
            "sessions are not known by their numbers, which only a drive's table of contents has; \
             give the session's first sector with sbsector=",
        ),
        _ => return None,
    })
}
