//! An optical drive, or any other block device, and finding out what is in it.

mod activity;
pub mod audio;
mod cd;
mod cd_commands;
mod contents;
mod data_frames;
mod device;
mod eject;
mod epoch;
pub mod fuzzing;
mod lead_in;
mod loaded;
mod mmc;
mod speed;
mod tray;

pub use eject::{EjectError, eject};
pub use lead_in::LeadIn;
pub use tray::Drive;
