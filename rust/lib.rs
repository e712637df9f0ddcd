//! Fibre Bragg grating numerics on plain slices.
//!
//! - [`engine`]: spectra of piecewise-uniform gratings.
//! - [`fitting`]: least squares for a grating and the strain along it.
//! - [`sensing`]: the mean Bragg shift of each grating in a measured spectrum.
//! - [`sidelobes`] and [`correlate`]: the closed form and the search of the paper's own method.
//!
//! `docs/backend.md` has an example.

mod correlation;
pub mod engine;
mod error;
mod estimator;
pub mod fitting;
#[doc(hidden)]
pub mod flags;
mod maths;
#[cfg(any(feature = "python", test))]
mod peaks;
mod pool;
#[cfg(feature = "python")]
mod python;
pub mod simd;
mod sinc;
#[cfg(any(feature = "python", test))]
mod text;
mod tracking;

/// The mean Bragg shift of each grating in a measured spectrum.
///
/// This gathers the estimator in `rust/estimator` and the tracker in `rust/tracking`, which uses it.
pub mod sensing {
    pub use crate::estimator::reading::{Reading, flags};
    pub use crate::estimator::sensor::{Description, Known};
    pub use crate::estimator::trace::Grid;
    pub use crate::tracking::{Fibre, Scale, Status, Track, Tracker, Window};
}

pub use correlation::{Correlation, correlate};
pub use error::{Error, Result};
pub use pool::available_threads;
pub use sinc::sidelobes;

#[cfg(doctest)]
#[doc = include_str!("../docs/backend.md")]
struct Manual;
