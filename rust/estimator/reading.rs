//! What is reported of one grating in one spectrum.

/// What is known about a reading, one bit each, in the order of [`NAMES`](flags::NAMES).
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
    pub const UNRESOLVED: u32 = 1 << 10;

    /// The flags that only describe a reading, because its uncertainties allow for them.
    pub const NOTES: u32 = NO_SIDELOBES | SATURATED | OVERLAP;

    /// The names of the first ten bits.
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

    /// Every flag's name, from the lowest bit up.
    pub fn names() -> impl Iterator<Item = &'static str> {
        NAMES.into_iter().chain(["unresolved"])
    }

    /// `flag` if `raised`, and otherwise none.
    pub(crate) fn when(raised: bool, flag: u32) -> u32 {
        flag * u32::from(raised)
    }
}

/// One grating in one spectrum. Every number is NaN if the grating could not be read.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Reading {
    /// The change of the Bragg wavelength, averaged over the gauge.
    pub shift_nm: f64,
    /// One standard deviation of `shift_nm`.
    pub sigma_nm: f64,
    /// The change of the Bragg wavelength, weighted by the squared coupling.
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
    /// One standard deviation of `centroid_shift_nm`.
    pub centroid_sigma_nm: f64,
}

impl Reading {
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

    /// False if a flag says that the shifts may be off by more than their sigmas.
    pub fn is_reliable(&self) -> bool {
        self.flags & !flags::NOTES == 0
    }
}
