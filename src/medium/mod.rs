//! The slow thing: a drive, an image or a source file; media changes; the request queue.

mod block_device;
pub mod cd_text;
mod cost;
mod depth;
mod drive;
pub mod frame;
pub mod image;
mod image_tray;
mod locality;
mod queue;
mod schedule;
mod scratches;
pub mod source_file;
mod tray;

pub use block_device::BlockDevice;
pub use cost::Cost;
pub use depth::Depth;
pub use drive::{Drive, EjectError, LeadIn, audio, eject, fuzzing};
pub use image_tray::{ImageTray, InspectedImage};
pub use locality::{distant_mount, is_on_local_device};
pub use queue::{Job, Queue};
pub use schedule::{Lane, Request, Urgency};
pub use scratches::{Failure, Salvage, Scratches};
pub use tray::{Absence, Disc, Reader, Rewritten, SCRAMBLED, SCRAMBLED_ADVICE, Tray, is_removal};
