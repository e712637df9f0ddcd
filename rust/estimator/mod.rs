//! Estimates the mean Bragg shift of one isolated grating from its reference spectrum and a
//! measured spectrum.
//!
//! The tracker in `rust/tracking` decides which part of a scan belongs to which grating, and then
//! calls [`sensor`], which runs the stages in turn. Each stage has its own file and imports only
//! earlier stages. `docs/estimator.md` lists them.
//!
//! The files share these terms:
//!
//! - A *position* is the negative wavenumber `u = -1 / wavelength`, in 1/nm. Side lobes are evenly
//!   spaced in it, and it grows with the wavelength.
//! - A *unit* is the grating's side-lobe period, as a distance between positions. For a grating
//!   without side lobes it is half the width of the peak. "In lobes" means in units of the period.
//! - The *light* is the power above the background. A *width* is an area divided by a height.
//! - The *wings* are the parts of the spectrum below and above the main lobe.
//! - The *plain mean* averages the Bragg shift evenly along the grating. The *weighted mean*
//!   weights it by the squared coupling. The *spread* is its standard deviation along the grating.
//! - A *sigma* is one standard deviation of an error.

pub(crate) mod reading;
pub(crate) mod statistics;
pub(crate) mod trace;

pub(crate) mod integral;

// Stages 1 to 3 measure any spectrum of the grating.
pub(crate) mod main_lobe;

pub(crate) mod wings;

mod lags;

// Stages 4 to 7 find the grating's properties from the reference.
pub(crate) mod period;

mod detector;

mod strength;

mod coupling;

// Stages 8 to 13 find the strain from a measured spectrum.
mod moments;

mod centroid;

mod filters;

pub(crate) mod matching;

mod pairs;

mod phase;

mod polarisation;

mod choice;

// This module runs all the stages.
pub(crate) mod sensor;

#[cfg(test)]
mod examples;

#[cfg(test)]
mod tests;
