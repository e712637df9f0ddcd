//! Reads one grating in one spectrum.

use std::f64::consts::PI;

use super::Reading;
use super::centroid::{Aperture, Core, Moments, View};
use super::flags::*;
use super::lobes::{Comparison, Disturbance, Lobes, Pair, Wings, bin_noise};
use super::sensor::{Sensor, flank_width};
use super::trace::{NoiseFilter, Trace, flip};
use super::verdict::{self, Value};

/// No result is trusted below this share of the grating's width: instruments' wavelength scales
/// and line shapes are not that steady.
const LEAST_SIGMA: f64 = 2e-3;

/// The centroid's error over the spread of the strain, for a nominally uniform grating. Coupling
/// that varies by 5 % makes the weights vary by 10 %; about ten independent stretches average that
/// down by a factor of three.
const RIPPLE_WEIGHTING: f64 = 0.1 / 3.0;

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

/// The coarse stage's results, in positions.
struct Coarse {
    measured: Moments,
    shift: Value,
    widening: f64,
    spread: f64,
    gain: f64,
    floor: f64,
    /// How far the wings stand above the reference's.
    raised: f64,
    /// The variance of one background sample.
    noise: f64,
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
        let Some(core) = Core::find(trace, noise) else {
            return Reading::missing(LOST);
        };
        let cut = cramped(trace, &core, self.unit, around);
        let mut coarse = self.coarse(trace, &core, scratch);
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

    /// How far out the wings are over twice the reference's. A short, highly strained stretch of
    /// the grating gives such light: too faint for the core, but much of the centroid.
    fn raised(&self, trace: Trace, core: &Core) -> f64 {
        let (gain, block) = (core.area / self.core.area, 3.0 * self.unit);
        let background =
            self.roughness * gain.max(core.floor / self.core.floor.max(self.roughness));
        let reach = |side: usize| {
            let mut edge = core.reach();
            while let Some(level) = trace.beside(core.centre, side, edge, edge + block).mean() {
                let before = self
                    .trace()
                    .beside(self.core.centre, side, edge, edge + block)
                    .mean();
                let expected =
                    before.map_or(0.0, |level| (level - self.core.floor).max(0.0) * gain);
                if level - core.floor <= 2.0 * (expected + background) {
                    break;
                }
                edge += block;
            }
            edge
        };
        reach(0).max(reach(1))
    }

    fn coarse(&self, trace: Trace, core: &Core, scratch: &mut Scratch) -> Coarse {
        let (unit, step) = (self.unit, trace.step(core.centre));
        let least = |[below, above]: [f64; 2]| below.min(above);
        let room = least(trace.room(core.centre));
        let reference_room = least(self.trace().room(self.core.centre));
        let raised = self.raised(trace, core);
        let reach = core.reach().max(self.core.reach());
        let wanted = (reach + self.margin).max(raised + self.margin / 2.0);
        // The same aperture on both, where there is room, so that the tails cancel.
        let shared = Aperture::new(reach, wanted, room.min(reference_room), flank_width(unit));
        let own = |core: &Core, room: f64| match shared.half_width < 0.81 * reference_room {
            true => shared,
            false => Aperture::new(core.reach(), wanted, room, flank_width(unit)),
        };
        let filter = NoiseFilter::new(step, self.lobes.as_ref().map(|lobes| lobes.period));

        let aperture = own(&self.core, reference_room);
        let mut view = View::new(self.trace(), &self.core, aperture, &mut scratch.values);
        let reference = view.moments(self.moments.centre, self.moments.scale);

        let aperture = own(core, room);
        let mut view = View::new(trace, core, aperture, &mut scratch.values);
        let start = core.centre + (self.moments.centre - self.core.centre);
        let guess = reference.scale * self.core.area / core.area;
        let (measured, stood) = view.settle(core, start, guess, Some(reference.area));
        let noise = view.noise(&measured, stood, filter, unit / step);
        let flanks = [0, 1].map(|side| {
            aperture
                .flank(trace, core.centre, side)
                .noise_variance(filter)
        });
        let sample_noise = flanks.iter().flatten().sum::<f64>() / 2.0;

        // A rough background, in the aperture and in the baseline, adds to the white noise.
        let (width, blocks) = (aperture.half_width, 2.0 * aperture.half_width / unit);
        let rough = (self.roughness * unit / reference.plain_area).powi(2) * 2.0 * blocks;
        let centre_noise = (noise[0] + self.noise[0]).max(rough * width.powi(2) / 3.0);
        let baseline = rough * width.powi(4) * (0.2 + blocks / 108.0);
        let widening_noise = (noise[1] + self.noise[1] + baseline).sqrt();
        let widening = measured.variance - reference.variance;
        let clear = (widening.abs() - widening_noise).max(0.0);
        // Strain along a chirp adds to it or cancels it, so only the change of width is certain.
        let spread = (clear + self.chirp_variance).sqrt() - self.chirp_variance.sqrt();
        let possible = widening.abs() + widening_noise + self.chirp_variance / 16.0;
        // Tails beyond the aperture lean towards the ends' strain, which is some three spreads.
        let truncation = 3.0 * unit / (PI * PI * width);
        let weighting =
            RIPPLE_WEIGHTING.hypot(truncation) * possible.sqrt() + self.apodization * clear.sqrt();
        let correction =
            (measured.centre - measured.plain_centre) - (reference.centre - reference.plain_centre);
        let sampling = 0.2 * step * (step / unit).min(1.0).powi(3);
        let systematic = [
            weighting,
            self.calibration_doubt * correction,
            sampling,
            LEAST_SIGMA * unit,
        ];
        Coarse {
            measured,
            shift: Value {
                value: measured.centre - reference.centre,
                sigma: (centre_noise + systematic.iter().map(|s| s * s).sum::<f64>()).sqrt(),
            },
            widening,
            spread,
            gain: (reference.scale / measured.scale) * (measured.area / reference.area),
            floor: view.baseline.level,
            raised,
            noise: sample_noise,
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
        let usual = if self.calibration_doubt < 1.0 {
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
        let clipped = core.at_top >= 3 && core.at_top as f64 * step > 0.2 * self.unit;
        (DIFFERENT_GRATING * u32::from(narrower)) | (SATURATED * u32::from(clipped))
    }
}
