//! The crate's one error type.

/// Why a call gave no result.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument has no values.
    #[error("{name} is empty; give at least one value")]
    Empty { name: &'static str },
    /// An argument holds a value outside its domain.
    #[error("{name} must be {wanted}, but holds {value} at index {index}")]
    Value {
        name: &'static str,
        wanted: &'static str,
        value: f64,
        index: usize,
    },
    /// An argument does not match the others in size.
    #[error("{name} has shape {found:?}, which does not match {wanted:?}")]
    Shape {
        name: &'static str,
        found: Vec<usize>,
        wanted: Vec<usize>,
    },
    /// The phase across the grating is so large that rounding would swamp it.
    #[error(
        "detuning or coupling over the grating reaches {radians:.1e} rad, too much for float64; \
         check that wavelength_nm and bragg_nm are in nm, segment_mm in mm and kappa_per_m in 1/m"
    )]
    Phase { radians: f64 },
    /// The derivatives' products would overflow.
    #[error(
        "kappa_per_m times the length reaches {strength:.0}, and derivatives need it below 300; \
         check that segment_mm is in mm and kappa_per_m in 1/m"
    )]
    TooStrong { strength: f64 },
    /// The loss would make the derivatives' products overflow.
    #[error(
        "loss_db_per_m adds up to {total_db:.0} dB, too much for derivatives; \
         check that it is in dB/m and segment_mm in mm"
    )]
    TooLossy { total_db: f64 },
    /// The gain is so high that the grating has no steady state, or none that can be computed.
    #[error(
        "loss_db_per_m gives the grating or cavity in row {index} of the batch {cause}; \
         use less gain"
    )]
    Gain { index: usize, cause: &'static str },
    /// The named instruction set is unknown or missing from this processor.
    #[error("SIMD level {name:?} is not available; this processor has {available}")]
    Simd { name: String, available: String },
    /// A spectrum holds nothing to measure.
    #[error("{0}")]
    NoGrating(&'static str),
    /// A spectrum's best peak is not clearly a grating's, or its best feature is a dip.
    #[error("no peak stands out as a grating: near {wavelength_nm:.1} nm {cause}")]
    NoClearPeak {
        wavelength_nm: f64,
        /// The level there, relative to the background. It is negative for a dip.
        contrast_db: f64,
        cause: &'static str,
    },
    /// The caller's interrupt check asked to stop.
    #[error("interrupted")]
    Interrupted,
}

impl Error {
    /// Returns the arguments that the message names, so that the command can name its flags.
    #[cfg(feature = "python")]
    pub(crate) fn arguments(&self) -> &[&'static str] {
        match self {
            Self::Empty { name } | Self::Value { name, .. } | Self::Shape { name, .. } => {
                std::slice::from_ref(name)
            }
            Self::Gain { .. } => &["loss_db_per_m"],
            _ => &[
                "wavelength_nm",
                "bragg_nm",
                "segment_mm",
                "kappa_per_m",
                "transmission=True",
            ],
        }
    }

    /// Returns [`Error::NoClearPeak`], for a `contrast` that is a ratio of two powers.
    pub(crate) fn no_clear_peak(wavelength_nm: f64, contrast: f64, cause: &'static str) -> Self {
        Self::NoClearPeak {
            wavelength_nm,
            contrast_db: 10.0 * contrast.clamp(f64::MIN_POSITIVE, f64::MAX).log10(),
            cause,
        }
    }
}

/// A result with this crate's [`Error`].
pub type Result<T> = std::result::Result<T, Error>;

/// Fails unless `found` values were given where `wanted` are needed.
pub(crate) fn same_length(name: &'static str, found: usize, wanted: usize) -> Result<()> {
    if found == wanted {
        return Ok(());
    }
    Err(Error::Shape {
        name,
        found: vec![found],
        wanted: vec![wanted],
    })
}
