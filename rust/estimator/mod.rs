//! The two means of one grating that stands alone, from its reference and a measured spectrum.
//!
//! There is one file a stage, in the order of `docs/estimator.md`, and each imports only earlier
//! ones. Positions are `u = -1 / wavelength`, in which side lobes are evenly spaced. Distances are
//! in the grating's own *unit*, which is its lobe period, or half its width without lobes.

pub(crate) mod reading;
pub(crate) mod statistics;
pub(crate) mod trace;

pub(crate) mod integral;

// 1 to 3: how any spectrum of the grating is looked at.
pub(crate) mod main_lobe;

pub(crate) mod wings;

mod lags;

// 4 to 7: what the reference says about the grating.
pub(crate) mod period;

mod detector;

mod strength;

mod coupling;

// 8 to 13: what a measured spectrum says about the strain.
mod moments;

mod centroid;

mod filters;

pub(crate) mod matching;

mod pairs;

mod phase;

mod polarisation;

mod choice;

// All of them in turn.
pub(crate) mod sensor;

#[cfg(test)]
mod examples;

#[cfg(test)]
mod tests;
