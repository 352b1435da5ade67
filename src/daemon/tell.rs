//! How the daemon's code reaches the user, since only `cli` prints.

/// Takes a line for the user that is not an error.
pub type Tell<'a> = &'a mut dyn FnMut(&str);
