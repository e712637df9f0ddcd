//! Fits a grating and the strain along it to one or two spectra, by least squares.
//!
//! This is the numerical core of the profile fit that `docs/profiles.md` describes. The caller
//! chooses the starting points and the priors. `model.rs` computes a spectrum and its derivatives
//! from the parameters, and `descent.rs` minimises the cost.
//!
//! Wavelengths are measured in side-lobe periods of a grating of nominal length. Positions along
//! the grating run from 0 to 1.

mod cholesky;
mod descent;
mod gram;
mod matrix;
mod model;
mod prior;

pub use descent::Problem;
pub use model::{Observed, Shape};
pub use prior::Prior;
