//! Mean Bragg shift from measured spectra. `docs/estimator.md` derives each step.
//!
//! Positions are `u = -1 / wavelength`, in which side lobes are evenly spaced, and lengths are
//! multiples of the grating's own width, so that nothing is fixed in nm.

mod assign;
mod centroid;
mod coarse;
mod fibre;
mod frame;
mod lobes;
mod measure;
mod peaks;
mod period;
mod sensor;
mod strength;
mod trace;
mod track;
mod tracker;
mod verdict;

pub use fibre::{Fibre, Window};
pub use frame::Scale;
pub use sensor::{Description, Known};
pub use trace::Grid;
pub use tracker::Tracker;

/// What is wrong with a reading, one bit each, in the order of [`NAMES`](flags::NAMES).
pub mod flags {
    pub const NO_SIDELOBES: u32 = 1;
    pub const AMBIGUOUS_LOBE: u32 = 1 << 1;
    pub const SPLIT_PEAK: u32 = 1 << 2;
    pub const SATURATED: u32 = 1 << 3;
    pub const SCAN_EDGE: u32 = 1 << 4;
    pub const OVERLAP: u32 = 1 << 5;
    pub const DIFFERENT_GRATING: u32 = 1 << 6;
    pub const UNCERTAIN_IDENTITY: u32 = 1 << 7;
    pub const LOST: u32 = 1 << 8;
    pub const BAD_FRAME: u32 = 1 << 9;

    pub const NAMES: [&str; 10] = [
        "no_sidelobes",
        "ambiguous_lobe",
        "split_peak",
        "saturated",
        "scan_edge",
        "overlap",
        "different_grating",
        "uncertain_identity",
        "lost",
        "bad_frame",
    ];
}

/// One grating in one spectrum. Every number is NaN if the grating could not be read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    /// The change of the Bragg wavelength, averaged along the grating.
    pub shift_nm: f64,
    /// One standard deviation of `shift_nm`.
    pub sigma_nm: f64,
    /// The coarse part of `shift_nm`; the side lobes give the rest.
    pub centroid_shift_nm: f64,
    /// The standard deviation of the shift along the grating.
    pub spread_nm: f64,
    /// The light's level over the reference's.
    pub gain: f64,
    /// The stretch of the scan that belongs to the grating.
    pub span_nm: [f64; 2],
    /// Whether the side lobes' phase went into `shift_nm`.
    pub from_lobes: bool,
    pub flags: u32,
}

impl Reading {
    fn missing(flags: u32) -> Self {
        Self {
            shift_nm: f64::NAN,
            sigma_nm: f64::NAN,
            centroid_shift_nm: f64::NAN,
            spread_nm: f64::NAN,
            gain: f64::NAN,
            span_nm: [f64::NAN; 2],
            from_lobes: false,
            flags,
        }
    }
}
