//! CHD, CloneCD, Alcohol and Nero images. Each must give back the disc that it was made of.

mod alcohol;
mod chd;
mod clonecd;
mod damaged_chd;
mod discs;
mod nero;
mod seeds;
