//! What a CD holds besides its filesystem: audio tracks, XA streams and the whole of its frames,
//! each shown as a file.

mod audio;
mod frames;
mod ids;
mod raw;
mod riff;
mod sheet;
mod xa;

pub(super) use audio::{open_audio_cd, with_tracks};
pub use frames::Frames;
pub use ids::{cddb_id, musicbrainz_id};
pub use raw::raw_files;
pub(super) use xa::XaField;
