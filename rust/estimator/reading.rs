//! What is reported of one grating in one spectrum.

pub use crate::flags;

/// One grating in one spectrum. Every number is NaN if the grating could not be read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    /// The change of the Bragg wavelength, averaged over the grating's effective length.
    pub shift_nm: f64,
    /// One standard deviation of `shift_nm`.
    pub sigma_nm: f64,
    /// The change of the Bragg wavelength, weighted by the squared coupling.
    pub centroid_shift_nm: f64,
    /// The standard deviation of the shift along the grating.
    pub spread_nm: f64,
    /// The grating's light level, divided by its level in the reference.
    pub gain: f64,
    /// The part of the scan that belongs to the grating.
    pub span_nm: [f64; 2],
    /// Whether the side lobes' phase went into `shift_nm`.
    pub from_lobes: bool,
    /// The bits of [`flags`] that are raised.
    pub flags: u32,
    /// One standard deviation of `centroid_shift_nm`.
    pub centroid_sigma_nm: f64,
}

impl Reading {
    /// Returns the reading of a grating that could not be read, with the flags that say why.
    pub(crate) fn missing(flags: u32) -> Self {
        Self {
            shift_nm: f64::NAN,
            sigma_nm: f64::NAN,
            centroid_shift_nm: f64::NAN,
            spread_nm: f64::NAN,
            gain: f64::NAN,
            span_nm: [f64::NAN; 2],
            from_lobes: false,
            flags,
            centroid_sigma_nm: f64::NAN,
        }
    }

    /// Returns false if a flag says that the shifts may be off by more than their sigmas.
    pub fn is_reliable(&self) -> bool {
        self.flags & !flags::NOTES == 0
    }
}
