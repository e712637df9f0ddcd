//! Least squares for a grating and its strain, from one or two spectra. See `docs/profiles.md`.
//!
//! Wavelengths are in lobes of a nominal length, and positions run from 0 to 1. Which starts are
//! tried, and the priors' sizes, are the caller's choice.

mod cholesky;
mod descent;
mod gram;
mod matrix;
mod model;
mod prior;

pub use descent::Problem;
pub use model::{Observed, Shape};
pub use prior::Prior;
