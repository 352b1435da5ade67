//! `opticache site`, and what `discs`, `forget` and `check` do with `--site`.

#[cfg(not(feature = "site"))]
mod absent;
mod arguments;
#[cfg(feature = "site")]
mod commands;
#[cfg(feature = "site")]
mod media;
#[cfg(feature = "site")]
mod status;

#[cfg(not(feature = "site"))]
pub use absent::{check, discs, forget, run};
pub use arguments::{Arguments, Target};
#[cfg(feature = "site")]
pub use {
    commands::run,
    media::{check, discs, forget},
};
