//! The read path: RAM, the cache file, then the medium.
