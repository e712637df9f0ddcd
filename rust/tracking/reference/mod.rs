//! Finds the gratings in the reference spectrum. This stage runs once, before the first frame.
//!
//! It takes the reference and the user's windows. It gives a [`Fibre`], which holds an estimator
//! and a shape for each grating.
//!
//! | File | What it does |
//! | --- | --- |
//! | `peak` | Measures one peak, and tests whether it is a side lobe of another. |
//! | `dip` | Recognises a spectrum that was measured in transmission. |
//! | `finding` | Decides which peaks are gratings. |
//! | `shape` | Stores a grating's own spectrum, and shifts it for the fit. |
//! | `fibre` | Runs these steps, and prepares the estimator for each grating. |

mod dip;
mod fibre;
mod finding;
mod peak;
mod shape;

pub use fibre::{Fibre, Window};
pub(super) use fibre::{Grating, surroundings};
pub(super) use peak::{FOOT, Peak, is_alike};
pub(super) use shape::{Binned, Shape};

#[cfg(test)]
mod tests;
