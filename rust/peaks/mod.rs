//! Gives an instrument's peak wavelengths the names of their gratings, sweep after sweep.
//!
//! There is one model. A grating continues its motion, makes the same move as its neighbour, or
//! jumps. Its peak may be missing, and a peak may be a *stray*, which belongs to no grating. Each
//! of these events has a cost, which is a negative logarithm of a likelihood, in nats.
//!
//! - [`track`] holds what is remembered about one grating, and gives the costs.
//! - [`assignment`] finds the cheapest match that keeps the gratings' order, and its rivals.
//! - [`faults`] learns how common drops and strays are in this log.
//! - [`channel`] turns the match into readings, and notices gratings that meet.
//!
//! All lengths are in nm.

mod assignment;
mod channel;
mod faults;
mod track;

pub(crate) use channel::Channel;
#[cfg(feature = "python")]
pub(crate) use track::{Lead, Track};

#[cfg(test)]
mod tests;
