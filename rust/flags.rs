//! The one list of the flags that a reading can carry, one bit each.
//!
//! Python and the page take the names and the advice from here, and `docs/estimator.md` explains
//! each flag in full. A new flag goes at the end, because the bits are stored.

/// Declares a constant for each flag, and a table of them all.
macro_rules! flags {
    ($($constant:ident = $bit:literal, $name:literal, $summary:literal, $remedy:literal;)*) => {
        $(#[doc = $summary] pub const $constant: u32 = 1 << $bit;)*

        /// Each flag's name, what it means in a few words, and what to do, from the lowest bit up.
        pub(crate) const ALL: &[(&str, &str, &str)] = &[$(($name, $summary, $remedy)),*];
    };
}

flags! {
    NO_SIDELOBES = 0, "no_sidelobes", "No usable side lobes",
        "Use the weighted mean, which is still precise, or a uniform grating.";
    AMBIGUOUS_LOBE = 1, "ambiguous_lobe", "May be a lobe off",
        "Compare with other sweeps and the weighted mean. A shorter grating has wider lobes.";
    SPLIT_PEAK = 2, "split_peak", "Peak is split",
        "Look for a sideways load on the fibre, which also moves the reading.";
    SATURATED = 3, "saturated", "Very strong or clipped peak",
        "Fine while the strain is even. Otherwise use a weaker grating or less gain.";
    SCAN_EDGE = 4, "scan_edge", "Cut by the end of the scan",
        "Widen the scan.";
    OVERLAP = 5, "overlap", "Overlaps a neighbour",
        "The uncertainty allows for it. If the peaks are one grating's, give a window over them.";
    DIFFERENT_GRATING = 6, "different_grating", "Does not match its reference",
        "Check the reference and the channel. Do not use the value.";
    UNCERTAIN_IDENTITY = 7, "uncertain_identity", "May be swapped with another",
        "Check which peak is which. If their order is as it was, start again from the reference.";
    LOST = 8, "lost", "Grating not found",
        "Check the fibre and its connectors.";
    BAD_FRAME = 9, "bad_frame", "Damaged sweep",
        "Check the source, and whether its power is in dB or linear.";
    UNRESOLVED = 10, "unresolved", "Hidden by another peak",
        "Wait until they part, or space the gratings further apart.";
    BAD_COMPENSATION = 11, "bad_compensation", "Temperature grating is unreliable",
        "See that grating's own warning.";
    POOR_FIT = 12, "poor_fit", "The profile does not fit the spectrum",
        "Do not use the profile. Look for a sideways load, or a neighbour's light.";
    PEAK_ONLY = 13, "peak_only", "From a peak wavelength alone",
        "Fine while the strain is even. Only a full spectrum gives the mean and an uncertainty.";
}

/// The flags that only describe a reading, because its uncertainties allow for them.
pub const NOTES: u32 = NO_SIDELOBES | SATURATED | OVERLAP | PEAK_ONLY;

/// The names of the first ten bits. [`names`] gives all of them.
pub const NAMES: [&str; 10] = {
    let (mut names, mut bit) = ([""; 10], 0);
    while bit < names.len() {
        (names[bit], bit) = (ALL[bit].0, bit + 1);
    }
    names
};

/// Returns every flag's name, from the lowest bit up.
pub fn names() -> impl Iterator<Item = &'static str> {
    ALL.iter().map(|flag| flag.0)
}

/// Returns `flag` if it is `raised`, and otherwise no flag.
pub(crate) fn when(raised: bool, flag: u32) -> u32 {
    if raised { flag } else { 0 }
}
