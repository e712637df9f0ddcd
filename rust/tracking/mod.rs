//! Finds the gratings on a fibre, separates their light and follows them from frame to frame.
//!
//! There is one model: a frame is a background plus the gratings' own shapes, each shifted. The
//! likelihood of that model decides which light belongs to which grating.
//!
//! [`reference`](mod@reference) finds the gratings once, in the reference spectrum.
//! [`Tracker::update`] then takes these steps for each frame:
//!
//! 1. [`detect`] cleans the frame, measures its background, and cuts the light into patches.
//! 2. [`state`] predicts where each grating is, from its track.
//! 3. [`associate`] assigns the gratings to the patches, and reads each grating that is alone.
//! 4. [`separate`] fits each patch that several gratings share, and reads those gratings.
//! 5. [`verify`] flags the readings that may be wrong, or widens their uncertainty.
//! 6. [`state`] records the result in each track.
//!
//! Each module imports only from those before it in this order: `detect`, `reference`, `state`,
//! `associate`, `separate`, `verify`, `tracker`.
//!
//! # Terms
//!
//! - A *position* is `u = -1 / wavelength`, in 1/nm, as in the estimator. Widths and distances are
//!   in this unit, unless their name ends in `_nm`.
//! - A *patch* is one connected piece of light above the background.
//! - The *clutter* is the size of the background's noise and ripple together.
//! - A *cost* is a negative natural logarithm of a likelihood. Its unit is the nat.
//! - A *rival* is another answer that is nearly as likely as the best one.
//! - A *track* is what is remembered about one grating. The two have the same index.

mod associate;
mod detect;
mod reference;
mod separate;
mod state;
mod tracker;
mod verify;

pub use detect::Scale;
pub use reference::{Fibre, Window};
pub use state::{Status, Track};
pub use tracker::Tracker;

#[cfg(test)]
mod examples;
#[cfg(test)]
mod tests;
