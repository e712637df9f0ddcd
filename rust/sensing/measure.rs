//! Reads one grating in one spectrum.

use super::Reading;
use super::centroid::Core;
use super::coarse::Coarse;
use super::flags::*;
use super::lobes::{Comparison, Disturbance, Lobes, Pair, Wings, bin_noise};
use super::sensor::Sensor;
use super::trace::{Trace, flip};
use super::verdict;

/// No result is trusted below this share of the grating's width: instruments' wavelength scales
/// and line shapes are not that steady.
pub(super) const LEAST_SIGMA: f64 = 2e-3;

/// What ends a grating's stretch of the scan on one side.
#[derive(Clone, Copy, Debug)]
pub(super) struct Side {
    /// The flag to raise if that end is too near.
    pub flag: u32,
    /// The next grating's position, and its area over this one's.
    pub neighbour: (f64, f64),
}

pub(super) type Neighbourhood = [Side; 2];

/// Buffers that one reading leaves for the next.
#[derive(Default)]
pub(super) struct Scratch {
    values: Vec<f64>,
    wings: Wings,
    pairs: Vec<Pair>,
}

/// The flags of the sides on which the main lobe runs into the end of its stretch.
pub(super) fn cramped(trace: Trace, core: &Core, unit: f64, around: &Neighbourhood) -> u32 {
    let near = trace
        .room(core.centre)
        .map(|room| room < core.reach() + unit);
    (around[0].flag * u32::from(near[0])) | (around[1].flag * u32::from(near[1]))
}

impl Sensor {
    /// `trace` is the grating's stretch of the scan, `noise` a bound on its background's scatter,
    /// and `background` the frame's floor over the reference's.
    pub fn measure(
        &self,
        trace: Trace,
        noise: f64,
        background: f64,
        around: &Neighbourhood,
        scratch: &mut Scratch,
    ) -> Reading {
        let Some(core) = Core::find(trace, noise).filter(|_| trace.len() >= 3) else {
            return Reading::missing(LOST);
        };
        let resolved = self.unit > 4.0 * trace.step(core.centre);
        if !self.steep && resolved && has_cliff(trace, &core, noise) {
            return Reading::missing(BAD_FRAME);
        }
        let cut = cramped(trace, &core, self.unit, around);
        let mut coarse = self.coarse(trace, &core, &mut scratch.values);
        if cut | self.flags & (SCAN_EDGE | OVERLAP) != 0 {
            // What is missing or foreign moves the centroid by up to the peak's own half-width.
            coarse.shift.sigma = coarse.shift.sigma.hypot(core.area / core.height / 4.0);
        }
        let mut flags = self.flags | cut | self.mismatch(trace, &core, &coarse);
        let mut shift = coarse.shift;
        let mut from_lobes = false;
        if let Some(lobes) = &self.lobes {
            let room = trace.room(core.centre);
            let nearer = around[usize::from(room[1] < room[0])].flag;
            match self.fine(lobes, trace, &core, &coarse, around, scratch) {
                Some(fine) => {
                    let base = coarse.measured.centre - self.core.centre;
                    let stretch = (shift.value / self.moments.centre).abs();
                    let verdict = verdict::decide(shift, base, lobes.period, &fine, stretch);
                    (shift, from_lobes) = (verdict.shift, verdict.from_lobes);
                    flags |= verdict.flags;
                }
                None if room[0].min(room[1]) < (lobes.last + 1) as f64 * lobes.period => {
                    flags |= nearer
                }
                None => {}
            }
        }
        if !from_lobes && flags & AMBIGUOUS_LOBE == 0 {
            flags |= NO_SIDELOBES;
        }
        if !from_lobes && self.has_foreign_light(&coarse, background) {
            flags |= DIFFERENT_GRATING;
        }

        let (origin, bragg_nm) = (self.moments.centre, flip(self.moments.centre + shift.value));
        let nm = bragg_nm.powi(2);
        // The mean of the wavelengths exceeds the wavelength of the mean position by this much.
        let curvature = coarse.widening * nm * bragg_nm;
        let reading = Reading {
            shift_nm: bragg_nm - flip(origin) + curvature,
            sigma_nm: shift.sigma.hypot(LEAST_SIGMA * self.unit) * nm,
            centroid_shift_nm: flip(origin + coarse.shift.value) - flip(origin) + curvature,
            spread_nm: coarse.spread * nm,
            gain: coarse.gain,
            span_nm: [flip(trace.u[0]), flip(trace.u[trace.len() - 1])],
            from_lobes,
            flags,
        };
        match (reading.shift_nm + reading.sigma_nm).is_finite() && coarse.gain > 0.0 {
            true => reading,
            false => Reading::missing(LOST | cut),
        }
    }

    fn fine(
        &self,
        lobes: &Lobes,
        trace: Trace,
        core: &Core,
        coarse: &Coarse,
        around: &Neighbourhood,
        scratch: &mut Scratch,
    ) -> Option<Comparison> {
        let (centre, period) = (coarse.measured.centre, lobes.period);
        let (step, [below, above]) = (trace.step(centre), trace.room(centre));
        let disturbance = Disturbance {
            core: (centre - core.low).max(core.high - centre) / period,
            raised: coarse.raised / period,
            spread: coarse.spread / period,
            noise: bin_noise(coarse.noise / coarse.gain.powi(2), step, period),
            neighbours: around.map(
                |Side {
                     neighbour: (at, area),
                     ..
                 }| ((at - centre).abs() / period, area),
            ),
        };
        let last = (below.min(above) / period - 1.0) as usize;
        let bins = lobes.weigh(last, &disturbance, &mut scratch.pairs)?;
        scratch
            .wings
            .fill(trace, centre, coarse.floor, period, bins);
        let stretch = -coarse.shift.value / self.moments.centre;
        let mut found = lobes.compare(
            &scratch.wings,
            coarse.gain,
            stretch,
            &disturbance,
            &mut scratch.pairs,
        );
        if period < 3.0 * step {
            found.sigma = f64::INFINITY;
        }
        Some(found)
    }

    /// Whether the peak has both changed shape and gained more light over the background than
    /// drift explains. Without a known strength, strain alone can nearly double that light.
    fn has_foreign_light(&self, coarse: &Coarse, background: f64) -> bool {
        let usual = if self.strength.reflectivity.is_some() {
            1.5
        } else {
            2.0
        };
        coarse.gain > usual * background.max(1.0) && coarse.spread > self.unit / 4.0
    }

    /// Flags for what strain cannot do to a grating.
    fn mismatch(&self, trace: Trace, core: &Core, coarse: &Coarse) -> u32 {
        let step = trace
            .step(core.centre)
            .max(self.trace().step(self.core.centre));
        let narrower = coarse.measured.plain_area / core.height + step < 0.7 * self.unit;
        // Rounding to 0.1 dB flattens a top too, but leaves broad shoulders just below it.
        let shoulder = core.floor + 0.93 * core.height;
        let shoulders = || trace.power.iter().filter(|&&p| p > shoulder).count();
        let clipped = core.at_top >= 3
            && core.at_top as f64 * step > 0.2 * self.unit
            && 3 * shoulders() <= 4 * core.at_top + 3;
        (DIFFERENT_GRATING * u32::from(narrower))
            | (SATURATED * u32::from(clipped || coarse.saturated))
    }
}

/// Whether the light drops to nothing from one sample to the next and stays there, as where part of
/// a frame was never filled. A true null is a single point.
pub(super) fn has_cliff(trace: Trace, core: &Core, noise: f64) -> bool {
    let step = trace.step(core.centre);
    let near = trace.between(core.low - 2.0 * step, core.high + 2.0 * step);
    near.power.windows(3).any(|p| {
        let (top, foot) = (
            p[0].max(p[2]) - core.floor,
            p[0].min(p[2]).max(p[1]) - core.floor,
        );
        top > (0.05 * core.height).max(5.0 * core.floor).max(10.0 * noise) && foot < 0.02 * top
    })
}
