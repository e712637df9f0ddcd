//! Checks whether an isolated grating's patch holds light that cannot be the grating's own.
//!
//! Strain does not change the area of `-ln(1 - R)`, so extra area is foreign light. If a fraction
//! `f` of foreign light widens the peak by a spread `s`, it moves the centroid by at most `s
//! sqrt(f)`. That distance is added to the uncertainty. This is the last check of the readings.

use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::{DIFFERENT_GRATING, SATURATED};
use crate::estimator::statistics::median;
use crate::tracking::associate::DRIFT;
use crate::tracking::state::Track;

/// One grating's gain stays within this factor of the other gratings' gain.
pub(super) const STEADY: f64 = 1.05;
/// The median gain of this many isolated gratings measures the source. With fewer, the source is
/// assumed to drift by [`DRIFT`].
const FEWEST_FOR_MEDIAN: usize = 3;
/// A grating gets `different_grating` if its light exceeds the allowed gain by this factor, and its
/// shape has changed too.
const TOO_BRIGHT: f64 = 1.2;

/// Widens the uncertainty of each grating in `alone` that has too much light, or flags it.
///
/// `floor_rise` is the background's level divided by that of the reference, if the reference has a
/// background. `may_be_offset` says that this background may be the detector's offset, which does
/// not rise with the light.
pub(crate) fn check_foreign_light(
    readings: &mut [Reading],
    alone: &[usize],
    tracks: &[Track],
    finest_nm: impl Fn(usize) -> f64,
    floor_rise: Option<f64>,
    may_be_offset: bool,
) {
    // A gain is compared with that of the last frame, and with that of the reference.
    let rises = |grating: usize, gain: f64| [gain / tracks[grating].gain, gain];
    let median_rise = |which: usize| {
        let each = alone.iter().map(|&g| rises(g, readings[g].gain)[which]);
        median(&mut each.collect::<Vec<_>>())
    };
    let has_median = alone.len() >= FEWEST_FOR_MEDIAN;
    let usual = if has_median {
        [STEADY * median_rise(0), STEADY * median_rise(1)]
    } else {
        let source_rise = floor_rise.map_or(f64::INFINITY, |rise| rise.max(1.0));
        [DRIFT, DRIFT * source_rise]
    };
    for &grating in alone {
        // A sloping source can explain a rise since the reference. The end of a loss can explain a
        // rise since the last frame. Foreign light shows as both rises.
        let [recent, overall] = rises(grating, readings[grating].gain);
        let excess = (recent / usual[0]).min(overall / usual[1]);
        let reading = &mut readings[grating];
        let is_reshaped = reading.spread_nm > finest_nm(grating) / 4.0;
        // More light alone changes the shape of a peak that the detector clips.
        let has_own_shape = !is_reshaped || reading.flags & SATURATED != 0;
        // Side lobes that match the reference also show that the light is the grating's own. On an
        // offset, so does an unchanged shape.
        let is_own =
            (reading.from_lobes && reading.is_reliable()) || (may_be_offset && has_own_shape);
        if excess > 1.0 && (has_median || !is_own) {
            let own = (excess * STEADY).recip();
            let bias = reading.spread_nm * (1.0 - own).sqrt();
            // Remove the foreign light from the gain, because the next frame is compared with it.
            reading.gain *= own;
            reading.sigma_nm = reading.sigma_nm.hypot(bias);
            reading.centroid_sigma_nm = reading.centroid_sigma_nm.hypot(bias);
            if excess > TOO_BRIGHT && is_reshaped {
                reading.flags |= DIFFERENT_GRATING;
            }
        }
    }
}
