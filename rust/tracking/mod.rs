//! Finds the gratings on a fibre, separates their light and follows them.
//!
//! A frame is a background plus the gratings' own shapes, moved. Which light is whose follows from
//! that model's likelihood; costs are negative log-likelihoods, in nats. The files are in the order
//! of the steps in `docs/tracking.md`, and each imports only earlier ones.

// From samples to patches of light.
mod detector;

mod frame;

mod background;

mod patches;

// The reference's gratings.
mod peak;

mod dip;

mod finding;

mod shape;

pub(crate) mod fibre;

// From patches to readings.
pub(crate) mod track;

mod version_1;

mod motion;

mod likelihood;

mod changes;

mod assignment;

mod common;

mod identity;

mod mixture;

mod separation;

mod overlap;

mod foreign;

mod parting;

mod tangles;

pub(crate) mod tracker;

pub use frame::Scale;
