//! Fibre Bragg grating numerics on plain slices.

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
