//! System calls behind safe functions. The only place with `unsafe`.
#![allow(unsafe_code)]

pub mod aligned;
pub mod storage;
