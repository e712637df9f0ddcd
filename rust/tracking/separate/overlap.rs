//! Step 12: the reading of a grating in a shared patch, and how far it can be trusted.

use super::mixture::Member;
use super::separation::Placed;
use crate::estimator::matching::SPREAD_PER_SIZE;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::statistics::{SIGNIFICANT, in_quadrature};
use crate::estimator::trace::flip;
use crate::tracking::reference::Fibre;

/// A grating in a shared patch is unresolved once its place is uncertain by this share of its width.
const RESOLVED: f64 = 0.075;
/// A change of shape moves the mean of a grating with side lobes this many times as far.
const SHARP_ENDS: f64 = 3.0;
/// A fit that leaves a grating less than this share of its light has not found it.
const GONE: f64 = 0.2;

/// That of its shape, moved.
pub(crate) fn reading_of(fibre: &Fibre, index: usize, member: &Member, placed: Placed) -> Reading {
    if placed.height < GONE {
        return Reading::missing(LOST | OVERLAP);
    }
    let (before, nm) = (member.shape.reading, flip(placed.position).powi(2));
    let moved_nm = flip(placed.position) - flip(member.shape.position);
    // A change of shape that looks like a move leaves no residual, but comes with ones that do.
    // Sharp ends keep the mean in the side lobes, which lean as the peak leaves it.
    let sensor = &fibre.gratings[index].sensor;
    let reshaping = match placed.lean {
        Some(lean) => in_quadrature([SHARP_ENDS * placed.misfit * member.width, lean]),
        None => placed.misfit * member.width,
    };
    // Other light that slopes across it moves it, both in the reference and now.
    let (other_light, ripple) = (placed.clutter * member.width, placed.ripple * member.width);
    let sharing = in_quadrature([placed.sigma, reshaping, other_light]);
    let sigma = in_quadrature([sharing, ripple]);
    let elsewhere = placed.rival > SIGNIFICANT * sigma.max(RESOLVED * member.width / 2.0);
    let sigma = in_quadrature([sigma, placed.rival / 2.0]);
    // A spread of s changes a peak's shape by about the square of s over its width. A field that
    // parts the two means also changes it in proportion to s.
    let spread = placed.misfit.sqrt().min(SPREAD_PER_SIZE * placed.misfit) * member.width;
    let uneven_coupling = sensor.unevenness() * spread;
    // The background's ripple would move it as much if it stood alone.
    let unresolved = sigma.is_nan() || sharing.hypot(placed.rival / 2.0) > RESOLVED * member.width;
    Reading {
        shift_nm: before.shift_nm + moved_nm,
        sigma_nm: in_quadrature([before.sigma_nm, sigma * nm, uneven_coupling * nm]),
        centroid_shift_nm: before.centroid_shift_nm + moved_nm,
        centroid_sigma_nm: in_quadrature([before.centroid_sigma_nm, sigma * nm]),
        gain: before.gain * member.height * placed.height,
        span_nm: [-1.0, 1.0].map(|side| flip(placed.position + side * member.width)),
        from_lobes: false,
        flags: before.flags
            | OVERLAP
            | NO_SIDELOBES
            | when(unresolved, UNRESOLVED)
            | when(elsewhere, UNCERTAIN_IDENTITY),
        ..before
    }
}
