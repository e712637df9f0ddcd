//! Step 13: light in a grating's own patch that cannot be the grating's.
//!
//! Strain does not change the area of `-ln(1 - R)`. A share `f` of foreign light that widens the
//! peak by a spread `s` moves its centroid by at most `s sqrt(f)`.

use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::{DIFFERENT_GRATING, SATURATED};
use crate::estimator::statistics::median;
use crate::tracking::associate::DRIFT;
use crate::tracking::state::Track;

/// One grating's light keeps to this factor of the others'.
pub(super) const STEADY: f64 = 1.05;
/// With fewer than three gratings to show it, the source is taken to drift by [`DRIFT`].
const WITNESSES: usize = 3;
/// With this much more light than that and a changed shape, it is not the same grating alone.
const TOO_BRIGHT: f64 = 1.2;

/// Widens or flags the `readings` of the gratings that stand alone. `floor_rise` is the
/// background's level over the reference's, if the reference has one. If that `may_be_offset`, it
/// need not rise with the light.
pub(crate) fn check_foreign_light(
    readings: &mut [Reading],
    alone: &[usize],
    tracks: &[Track],
    finest_nm: impl Fn(usize) -> f64,
    floor_rise: Option<f64>,
    may_be_offset: bool,
) {
    let rises = |grating: usize, readings: &[Reading]| {
        [
            readings[grating].gain / tracks[grating].gain,
            readings[grating].gain,
        ]
    };
    let witnessed = alone.len() >= WITNESSES;
    let usual = [0, 1].map(|since| match witnessed {
        true => {
            STEADY
                * median(
                    &mut alone
                        .iter()
                        .map(|&g| rises(g, readings)[since])
                        .collect::<Vec<_>>(),
                )
        }
        false if since == 0 => DRIFT,
        false => DRIFT * floor_rise.map_or(f64::INFINITY, |rise| rise.max(1.0)),
    });
    for &grating in alone {
        // A source's slope explains a rise since the reference, and an ended loss one since the
        // last frame. Foreign light is both.
        let [recent, overall] = rises(grating, readings);
        let excess = (recent / usual[0]).min(overall / usual[1]);
        let reading = &mut readings[grating];
        let is_reshaped = reading.spread_nm > finest_nm(grating) / 4.0;
        // More light alone changes the shape of a peak that the detector clips.
        let has_own_shape = !is_reshaped || reading.flags & SATURATED != 0;
        // Lobes that match the reference's are a witness too, and on an offset so is its shape.
        let is_own =
            (reading.from_lobes && reading.is_reliable()) || (may_be_offset && has_own_shape);
        if excess > 1.0 && (witnessed || !is_own) {
            let own = (excess * STEADY).recip();
            let pull = reading.spread_nm * (1.0 - own).sqrt();
            // The foreign light must not become the level that the next frame is held against.
            reading.gain *= own;
            reading.sigma_nm = reading.sigma_nm.hypot(pull);
            reading.centroid_sigma_nm = reading.centroid_sigma_nm.hypot(pull);
            if excess > TOO_BRIGHT && is_reshaped {
                reading.flags |= DIFFERENT_GRATING;
            }
        }
    }
}
