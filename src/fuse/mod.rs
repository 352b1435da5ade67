//! Kernel requests to volume calls, and errors to errno.
