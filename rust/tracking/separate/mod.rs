//! Reads the gratings that overlap in one patch.
//!
//! This stage takes the patch's light, and each grating's stored shape and predicted motion. It
//! gives each grating's fitted position, and a reading whose uncertainty allows for the overlap.
//!
//! | File | What it does |
//! | --- | --- |
//! | `mixture` | Models the patch as a sum of shifted shapes, and fits it from one starting point. |
//! | `separation` | Tries several starting points, and computes each position with its errors. |
//! | `overlap` | Turns a position and its errors into a reading with flags. |

mod mixture;
mod overlap;
mod separation;

pub(super) use mixture::Member;
pub(super) use overlap::reading_of;
pub(super) use separation::{Located, separate};

#[cfg(test)]
mod tests;
