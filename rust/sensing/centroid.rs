//! Moments of `-ln(1 - R)`, whose centroid is the coupling-weighted mean Bragg
//! position whatever the strain and the grating's strength.

use pulp::Simd;

use super::trace::{NoiseFilter, Trace, lanes, quantile};
use crate::simd::{V, dispatch, range};

/// The paper's border between the main lobe and the side lobes, as a share of the peak.
const THRESHOLD: f64 = 0.01;

/// The highest reflectance put through the logarithm. There it multiplies noise by fifty.
pub(super) const HIGHEST_REFLECTANCE: f64 = 0.98;

/// The main lobe: everything between the outermost samples above [`THRESHOLD`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Core {
    pub floor: f64,
    /// Above the floor.
    pub height: f64,
    pub low: f64,
    pub high: f64,
    pub centre: f64,
    pub area: f64,
    /// How many samples equal the highest, as on a clipped detector.
    pub at_top: usize,
}

impl Core {
    pub fn find(trace: Trace, noise: f64) -> Option<Self> {
        let power = trace.power;
        let (least, most) = dispatch!(simd => range(simd, power));
        let (mut quiet, mut count) = ([0.0; 32], 0);
        for &level in power
            .iter()
            .step_by(power.len().div_ceil(quiet.len()).max(1))
        {
            quiet[count] = level;
            count += usize::from(level - least < 0.05 * (most - least));
        }
        let floor = quantile(&mut quiet[..count], 0.5).max(least);
        let height = most - floor;
        // Ripple and speckle on a background can reach well over its mean.
        let clear = (THRESHOLD * height).max(1.5 * floor).max(6.0 * noise);
        let above = |level: &f64| level - floor > clear.min(height / 2.0);
        let (first, last) = (
            power.iter().position(above)?,
            power.iter().rposition(above)?,
        );
        let (mut area, mut moment, mut at_top) = (0.0, 0.0, 0);
        for (i, &level) in power.iter().enumerate().take(last + 1).skip(first) {
            let piece = (level - floor).max(0.0) * trace.du[i];
            area += piece;
            moment += piece * (trace.u[i] - trace.u[first]);
            at_top += usize::from(level == most);
        }
        Some(Self {
            floor,
            height,
            low: trace.u[first] - trace.du[first] / 2.0,
            high: trace.u[last] + trace.du[last] / 2.0,
            centre: trace.u[first] + moment / area,
            area,
            at_top,
        })
    }

    /// The distance from the centre to the farther end.
    pub fn reach(&self) -> f64 {
        (self.centre - self.low).max(self.high - self.centre)
    }
}

/// A symmetric window with sloping ends, and the flanks outside it that give the baseline.
///
/// The tails fall as the inverse square, so only symmetry keeps them out of the centroid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Aperture {
    pub half_width: f64,
    pub slope_width: f64,
    pub flank_width: f64,
}

impl Aperture {
    /// Reaches to `wanted` if the `room` allows, and always covers the core's `reach`.
    pub fn new(reach: f64, wanted: f64, room: f64, flank_width: f64) -> Self {
        let half_width = wanted.min(0.8 * room).max(1.01 * reach);
        Self {
            half_width,
            slope_width: (half_width - reach) / 2.0,
            flank_width: flank_width.min(room - half_width).max(0.0),
        }
    }

    pub fn flank<'a>(&self, trace: Trace<'a>, centre: f64, side: usize) -> Trace<'a> {
        trace.beside(
            centre,
            side,
            self.half_width,
            self.half_width + self.flank_width,
        )
    }

    /// The line through the two flanks, or the plain floor if there is no room for them.
    pub fn baseline(&self, trace: Trace, core: &Core) -> Baseline {
        let [below, above] = [0, 1].map(|side| self.flank(trace, core.centre, side).mean());
        let (level, slope) = below
            .zip(above)
            .map_or((core.floor, 0.0), |(below, above)| {
                let distance = 2.0 * self.half_width + self.flank_width;
                ((below + above) / 2.0, (above - below) / distance)
            });
        Baseline {
            centre: core.centre,
            level,
            slope,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Baseline {
    pub centre: f64,
    pub level: f64,
    pub slope: f64,
}

/// Moments of `-ln(1 - scale * power)` in an [`Aperture`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Moments {
    /// Reflectance per unit of power.
    pub scale: f64,
    pub area: f64,
    pub centre: f64,
    pub variance: f64,
    /// The area and the centroid of the power itself.
    pub plain_area: f64,
    pub plain_centre: f64,
    /// The derivative of `area` by the logarithm of `scale`.
    growth: f64,
}

/// A spectrum seen through an aperture.
pub(super) struct View<'a> {
    pub trace: Trace<'a>,
    pub aperture: Aperture,
    pub baseline: Baseline,
    /// The logarithms from the last pass.
    pub values: &'a mut Vec<f64>,
}

impl<'a> View<'a> {
    pub fn new(
        trace: Trace<'a>,
        core: &Core,
        aperture: Aperture,
        values: &'a mut Vec<f64>,
    ) -> Self {
        Self {
            trace,
            aperture,
            baseline: aperture.baseline(trace, core),
            values,
        }
    }

    fn inside(&self, centre: f64) -> Trace<'a> {
        let half_width = self.aperture.half_width;
        self.trace.between(centre - half_width, centre + half_width)
    }

    #[inline(always)]
    fn window<S: Simd>(&self, offset: V<S>) -> V<S> {
        let inside = (-offset.abs() + self.aperture.half_width) * self.aperture.slope_width.recip();
        inside.min(offset.all(1.0))
    }

    /// One pass, with the aperture on `centre`.
    pub fn moments(&mut self, centre: f64, scale: f64) -> Moments {
        let (trace, line) = (self.inside(centre), self.baseline);
        let level = line.level + line.slope * (centre - line.centre);
        self.values.resize(trace.len(), 0.0);
        let [area, first, second, plain_area, plain_first, growth] = dispatch!(simd => {
            let mut sums = [V::splat(simd, 0.0); 6];
            for at in (0..trace.len()).step_by(lanes(simd)) {
                let offset = V::load_or(simd, &trace.u[at..], centre) - centre;
                let weight = self.window(offset) * V::load_or(simd, &trace.du[at..], 0.0);
                let power = V::load_or(simd, &trace.power[at..], level) - level;
                let reflectance = (power - offset * line.slope) * scale;
                let left = (-reflectance + 1.0).max(offset.all(1.0 - HIGHEST_REFLECTANCE));
                let value = -left.ln();
                value.store(&mut self.values[at..]);
                let (piece, plain) = (value * weight, reflectance * weight);
                sums[0] = sums[0] + piece;
                sums[1] = piece.mul_add(offset, sums[1]);
                sums[2] = (piece * offset).mul_add(offset, sums[2]);
                sums[3] = sums[3] + plain;
                sums[4] = plain.mul_add(offset, sums[4]);
                // 1 / (1 - R) = exp(value), to the accuracy that a Newton step needs.
                sums[5] = plain.mul_add(value.polynomial(&[1.0, 1.0, 0.5, 0.17, 0.07]), sums[5]);
            }
            let [a, b, c, d, e, f] = sums;
            [a.sum(), b.sum(), c.sum(), d.sum(), e.sum(), f.sum()]
        });
        Moments {
            scale,
            area,
            centre: centre + first / area,
            variance: second / area - (first / area).powi(2),
            plain_area: plain_area / scale,
            plain_centre: centre + plain_first / plain_area,
            growth,
        }
    }

    /// Centres the aperture on its own centroid, and finds the scale that gives this `area`, which
    /// strain does not change. Without an area, the scale stays at `scale`.
    ///
    /// Also returns where the aperture stood in the last pass.
    pub fn settle(
        &mut self,
        core: &Core,
        mut centre: f64,
        mut scale: f64,
        area: Option<f64>,
    ) -> (Moments, f64) {
        let highest = HIGHEST_REFLECTANCE / core.height;
        let mut passes = 0;
        loop {
            let found = self.moments(centre, scale.min(highest));
            let step = area.map_or(1.0, |area| {
                (area / found.area).powf(found.area / found.growth)
            });
            scale = (found.scale * step).min(highest);
            passes += 1;
            let moved = (found.centre - centre).abs() / self.aperture.half_width;
            if passes == 6 || (moved < 2e-3 && (scale / found.scale - 1.0).abs() < 2e-3) {
                return (found, centre);
            }
            centre = found.centre.clamp(core.low, core.high);
        }
    }

    /// The variances that noise gives the last pass's centroid and second moment.
    ///
    /// Each sample's own scatter is used, so a spike or a gap widens the uncertainty by about as
    /// much as it moves the result. `samples` is their number across the grating's own width.
    pub fn noise(
        &self,
        found: &Moments,
        centre: f64,
        filter: NoiseFilter,
        samples: f64,
    ) -> [f64; 2] {
        // A coarse scan cannot tell noise from shape, so there the noise is taken as 3 % at most.
        let trusted = if samples < 5.0 { 0.03 } else { 1e100 };
        let trace = self.inside(centre);
        let count = trace.len().saturating_sub(3);
        let sums = dispatch!(simd => {
            let [mut first, mut second] = [V::splat(simd, 0.0); 2];
            for at in (0..count).step_by(lanes(simd)) {
                let offset = V::load_or(simd, &trace.u[at + 1..], centre) - centre;
                let weight = self.window(offset) * V::load_or(simd, &trace.du[at + 1..], 0.0);
                let limit = V::load_or(simd, &self.values[at + 1..], 0.0).abs() * trusted;
                let noise = filter.apply(simd, self.values, at).abs().min(limit) * weight;
                let (moves, widens) = (noise * offset, noise * (offset * offset - found.variance));
                first = moves.mul_add(moves, first);
                second = widens.mul_add(widens, second);
            }
            [first.sum(), second.sum()]
        });
        sums.map(|sum| sum / found.area.powi(2))
    }
}
