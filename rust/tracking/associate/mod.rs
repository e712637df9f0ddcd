//! Decides which grating is in which patch.
//!
//! This stage takes a frame's patches, and each grating's track and predicted motion. It gives an
//! [`Assignment`] with its rivals, and a reading for each grating that is alone in its patch.
//!
//! | File | What it does |
//! | --- | --- |
//! | `likelihood` | Computes the cost of a patch holding one grating, several, or none. |
//! | `changes` | Lists the moves and swaps that the search tries. |
//! | `assignment` | Searches for the assignment with the lowest cost, and collects its rivals. |
//! | `common` | Repeats the search under changes of the whole fibre's gain or wavelength. |
//! | `identity` | Runs these steps, merges split peaks, and reads the isolated gratings. |

mod assignment;
mod changes;
mod common;
mod identity;
mod likelihood;

pub(super) use assignment::Assignment;
pub(super) use common::DRIFT;
pub(super) use identity::{FRINGE, identify};
pub(super) use likelihood::{CommonChange, Scene};

#[cfg(test)]
mod tests;
