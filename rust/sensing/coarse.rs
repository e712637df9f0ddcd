//! The shift of the centroid against the reference's, with its uncertainty.

use std::f64::consts::PI;

use super::centroid::{Aperture, Core, Moments, View};
use super::measure::LEAST_SIGMA;
use super::sensor::{Sensor, flank_width};
use super::strength::SATURATED_WEIGHTING;
use super::trace::{NoiseFilter, Trace};
use super::verdict::Value;

/// The centroid's error over the spread of the strain, for a nominally uniform grating. Coupling
/// that varies by 5 % makes the weights vary by 10 %; about ten independent stretches average that
/// down by a factor of three.
const RIPPLE_WEIGHTING: f64 = 0.1 / 3.0;

/// The coarse stage's results, in positions.
pub(super) struct Coarse {
    pub measured: Moments,
    pub shift: Value,
    pub widening: f64,
    pub spread: f64,
    pub gain: f64,
    pub floor: f64,
    pub saturated: bool,
    /// How far the wings stand above the reference's.
    pub raised: f64,
    /// The variance of one background sample.
    pub noise: f64,
}

impl Sensor {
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

    pub(super) fn coarse(&self, trace: Trace, core: &Core, values: &mut Vec<f64>) -> Coarse {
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
        let mut view = View::new(self.trace(), &self.core, aperture, values);
        let reference = view.moments(self.moments.centre, self.moments.scale);

        let aperture = own(core, room);
        let mut view = View::new(trace, core, aperture, values);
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
        // Strain that cancels a chirp can saturate a grating which the reference shows as not.
        let saturated =
            measured.scale * core.height > 0.95_f64.max(1.03 * reference.scale * self.core.height);
        let uneven = self
            .strength
            .weighting
            .max(SATURATED_WEIGHTING * f64::from(saturated));
        let chirp = self.strength.chirp_variance;
        let clear = (widening.abs() - widening_noise).max(0.0);
        // Strain along a chirp adds to it or cancels it, so only the change of width is certain.
        let spread = (clear + chirp).sqrt() - chirp.sqrt();
        let possible = widening.abs() + widening_noise + chirp / 16.0;
        // Tails beyond the aperture lean towards the ends' strain, which is some three spreads.
        let truncation = 3.0 * unit / (PI * PI * width);
        let weighting =
            RIPPLE_WEIGHTING.hypot(truncation) * possible.sqrt() + uneven * clear.sqrt();
        let correction =
            (measured.centre - measured.plain_centre) - (reference.centre - reference.plain_centre);
        let sampling = 0.2 * step * (step / unit).min(1.0).powi(3);
        let systematic = [
            weighting,
            self.strength.doubt * correction,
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
            saturated,
            raised,
            noise: sample_noise,
        }
    }
}
