//! Turns a grating's fitted position in a shared patch into a reading with uncertainties and flags.
//!
//! This is the last step of separation. `docs/tracking.md` lists the terms of the uncertainty.

use super::mixture::Member;
use super::separation::Located;
use crate::estimator::matching::SPREAD_PER_SIZE;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::sensor::Sensor;
use crate::estimator::statistics::{SIGNIFICANT, in_quadrature};
use crate::estimator::trace::to_wavelength;

/// A grating in a shared patch is unresolved once its position is uncertain by this fraction of its
/// width.
const RESOLVED: f64 = 0.075;
/// A change of shape moves the mean this many times as far if the grating has side lobes.
const SHARP_ENDS: f64 = 3.0;
/// If the fit gives a grating less than this fraction of its expected light, the grating is lost.
const GONE: f64 = 0.2;

/// Returns the last isolated reading plus the fitted shift.
pub(crate) fn reading_of(sensor: &Sensor, member: &Member, located: Located) -> Reading {
    if located.height < GONE {
        return Reading::missing(LOST | OVERLAP);
    }
    let (before, nm) = (
        member.shape.reading,
        to_wavelength(located.position).powi(2),
    );
    let moved_nm = to_wavelength(located.position) - to_wavelength(member.shape.position);
    // The part of a change of shape that looks like a shift leaves no residual. But it comes with
    // other parts that do, so the misfit estimates it. A grating with sharp ends shows its mean in
    // its side lobes, which become asymmetric when the peak moves away from the mean.

    let reshaping = match located.centroid_error {
        Some(centroid_error) => {
            in_quadrature([SHARP_ENDS * located.misfit * member.width, centroid_error])
        }
        None => located.misfit * member.width,
    };
    // Other light that slopes across the grating moves its peak, both in the reference and now.
    let other_light = located.other_light * member.width;
    let ripple = located.ripple * member.width;
    let sharing = in_quadrature([located.sigma, reshaping, other_light]);
    let sigma = in_quadrature([sharing, ripple]);
    let elsewhere = located.rival > SIGNIFICANT * sigma.max(RESOLVED * member.width / 2.0);
    let sigma = in_quadrature([sigma, located.rival / 2.0]);
    // A strain spread s changes a peak's shape by about (s / width)². A strain field that separates
    // the plain mean from the weighted mean also changes it in proportion to s.
    let spread = located.misfit.sqrt().min(SPREAD_PER_SIZE * located.misfit) * member.width;
    let uneven_coupling = sensor.unevenness() * spread;
    // The ripple does not count here, because it would move an isolated grating just as much.
    let unresolved = sigma.is_nan() || sharing.hypot(located.rival / 2.0) > RESOLVED * member.width;
    Reading {
        shift_nm: before.shift_nm + moved_nm,
        sigma_nm: in_quadrature([before.sigma_nm, sigma * nm, uneven_coupling * nm]),
        centroid_shift_nm: before.centroid_shift_nm + moved_nm,
        centroid_sigma_nm: in_quadrature([before.centroid_sigma_nm, sigma * nm]),
        gain: before.gain * member.height * located.height,
        span_nm: [-1.0, 1.0].map(|side| to_wavelength(located.position + side * member.width)),
        from_lobes: false,
        flags: before.flags
            | OVERLAP
            | NO_SIDELOBES
            | when(unresolved, UNRESOLVED)
            | when(elsewhere, UNCERTAIN_IDENTITY),
        ..before
    }
}
