//! Finds the patches of light in one frame, without deciding which grating made them.
//!
//! This stage takes a raw spectrum, and the sizes of the gratings in the reference. It gives a
//! [`View`]: the cleaned frame, its background, and its patches.
//!
//! | File | What it does |
//! | --- | --- |
//! | `detector` | Measures the dark level and the noise, and finds pixels that dropped out. |
//! | `frame` | Converts to linear power, lists bad samples, and repairs glitches and dropouts. |
//! | `background` | Estimates the background under the peaks, and its noise and ripple. |
//! | `patches` | Cuts the light above the background into patches. |
//! | `view` | Holds the results, and hands a patch to the estimator. |

mod background;
mod detector;
mod frame;
pub(super) mod patches;
mod view;

pub(super) use background::{Background, CERTAIN, CLEARANCE, WIDEST_SPREAD, Widths};
pub(super) use detector::{BEYOND_NOISE, Detector, white_noise};
pub use frame::Scale;
pub(super) use frame::{Expected, Frame};
pub(super) use patches::{MOST_GRATINGS, Patch, Sizes};
pub(super) use view::View;

#[cfg(test)]
mod tests;
