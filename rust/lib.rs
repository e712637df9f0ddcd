//! Fibre Bragg grating numerics on plain slices.
//!
//! - [`engine`]: spectra of piecewise-uniform gratings.
//! - [`sensing`]: the mean Bragg shift of each grating in a measured spectrum.
//! - [`sidelobes`] and [`correlate`]: the closed form and the search of the paper's own method.
//!
//! `docs/backend.md` has an example.

mod correlation;
pub mod engine;
mod error;
mod maths;
mod pool;
#[cfg(feature = "python")]
mod python;
pub mod sensing;
pub mod simd;
mod sinc;

pub use correlation::{Correlation, correlate};
pub use error::{Error, Result};
pub use pool::available_threads;
pub use sinc::sidelobes;

#[cfg(doctest)]
#[doc = include_str!("../docs/backend.md")]
struct Manual;
