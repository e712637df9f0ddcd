//! The fine value: the side lobes' phase, which gives the unweighted mean modulo one lobe.

use std::f64::consts::TAU;

use realfft::num_complex::Complex64;

use super::trace::{Trace, lanes};
use crate::simd::{V, dispatch};

/// The share of the lobes' amplitude that the grating's interior adds as clutter. It keeps the
/// nearest lobes from taking all the weight just because they are the brightest.
pub(super) const CLUTTER: f64 = 0.15;

/// A profile's slope at the grating's ends, per length, over its standard deviation: 3.5 for a
/// straight line and 13 for a parabola.
const END_SLOPE: f64 = 13.0;

/// Neighbouring bins share half their samples, which raises the variance of their sum.
const OVERLAP: f64 = 1.5;

/// The lobes' complex amplitude, times the squared distance in lobes, at each whole number of
/// lobes from the centre: below it, then above.
#[derive(Clone, Debug, Default)]
pub(super) struct Wings {
    pub bins: [Vec<Complex64>; 2],
    mixed: [Vec<f64>; 3],
}

impl Wings {
    /// Demodulates bins `first..=last` with triangles two lobes wide, which reject the wings' mean
    /// level and its slope.
    pub fn fill(&mut self, trace: Trace, centre: f64, floor: f64, period: f64, bins: [usize; 2]) {
        let [first, last] = bins;
        for side in 0..2 {
            let near = (first as f64 - 1.0) * period;
            let wing = trace.beside(centre, side, near, (last + 1) as f64 * period);
            self.mixed
                .iter_mut()
                .for_each(|part| part.resize(wing.len() + 1, 0.0));
            let [distance, real, imaginary] = &mut self.mixed;
            dispatch!(simd => for at in (0..wing.len()).step_by(lanes(simd)) {
                let x = (V::load_or(simd, &wing.u[at..], centre) - centre) * period.recip();
                let weight = V::load_or(simd, &wing.du[at..], 0.0) * period.recip() * x * x;
                let value = (V::load_or(simd, &wing.power[at..], 0.0) - floor) * weight;
                let (sin, cos) = x.sin_cos_turns();
                x.abs().store(&mut distance[at..]);
                (value * cos).store(&mut real[at..]);
                (-value * sin).store(&mut imaginary[at..]);
            });
            distance[wing.len()] = -1.0;
            let bins = &mut self.bins[side];
            bins.clear();
            bins.resize(last + 3, Complex64::ZERO);
            let values = real
                .iter()
                .zip(&*imaginary)
                .map(|(&re, &im)| Complex64::new(re, im));
            let (mut cell, mut sum, mut outer) = (0.0, Complex64::ZERO, Complex64::ZERO);
            // The last, empty sample lies in no cell, and so closes the one before it.
            for (&distance, value) in distance.iter().zip(values) {
                if distance < cell || distance >= cell + 1.0 {
                    bins[cell as usize] += sum - outer;
                    bins[cell as usize + 1] += outer;
                    (cell, sum, outer) =
                        (f64::from(distance as i32), Complex64::ZERO, Complex64::ZERO);
                }
                sum += value;
                outer += value * (distance - cell);
            }
        }
    }
}

/// A bin's noise variance, over the fourth power of its distance, from white noise of `variance`.
pub(super) fn bin_noise(variance: f64, step: f64, period: f64) -> f64 {
    variance * step / period / OVERLAP
}

/// Rises smoothly from 0 at `start` to 1 at `end`.
pub(super) fn taper(at: f64, start: f64, end: f64) -> f64 {
    let t = ((at - start) / (end - start)).clamp(0.0, 1.0);
    t * t * (3.0 - 2.0 * t)
}

/// A reference's side lobes.
#[derive(Clone, Debug)]
pub(super) struct Lobes {
    pub period: f64,
    pub bins: [Vec<Complex64>; 2],
    pub first: usize,
    pub last: usize,
    /// The bins' common amplitude.
    pub level: f64,
    /// As from [`bin_noise`], with whatever else disturbs the far bins.
    pub noise: f64,
}

/// What disturbs a measured spectrum's wings. Distances are in lobes.
pub(super) struct Disturbance {
    /// The main lobe's reach, inside which the phase means nothing.
    pub core: f64,
    /// How far the wings are raised by light from the grating's interior.
    pub raised: f64,
    /// The standard deviation of the Bragg position along the grating.
    pub spread: f64,
    /// As from [`bin_noise`], in the reference's units of power.
    pub noise: f64,
    /// Each neighbour's distance, and its area over this grating's.
    pub neighbours: [(f64, f64); 2],
}

impl Disturbance {
    /// The amplitude of the neighbours' lobes over this grating's own, summed over both wings.
    fn crosstalk(&self, bin: f64) -> f64 {
        let from = |(distance, area): (f64, f64)| area * (bin / (distance - bin).max(1.0)).powi(2);
        from(self.neighbours[0]) + from(self.neighbours[1])
    }
}

/// Measured lobes against the reference's. Offsets are in lobes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Comparison {
    /// How far the lobes stand above where the centroid put them, within half a lobe.
    pub offset: f64,
    pub sigma: f64,
    /// The part of `sigma` that neighbours cause.
    pub crosstalk: f64,
    /// The lobes' amplitude over the reference's, and its noise.
    pub visibility: f64,
    pub visibility_sigma: f64,
    /// The relative change of the lobes' frequency that stands out from noise.
    pub mistuning: f64,
}

/// One distance from the centre, on both wings.
pub(super) struct Pair {
    bin: f64,
    weight: f64,
    noise: f64,
    /// Measured times the conjugate of the reference.
    products: [Complex64; 2],
    /// The size of each product if nothing had changed.
    expected: f64,
}

impl Lobes {
    /// Chooses and weighs the bins up to `last`; the same on both wings, so that the phase errors
    /// that are odd about the centre cancel.
    pub fn weigh(
        &self,
        last: usize,
        around: &Disturbance,
        pairs: &mut Vec<Pair>,
    ) -> Option<[usize; 2]> {
        let start = around
            .core
            .max(around.raised / 2.0)
            .max(self.first as f64 - 1.0);
        let full = (2.0 * start).max(around.raised).min(start + last as f64);
        let (first, mut heaviest) = (start as usize + 1, 0.0_f64);
        pairs.clear();
        for bin in (first..=last.min(self.last)).map(|bin| bin as f64) {
            let noise = (around.noise + self.noise) * bin.powi(4) / self.level.powi(2);
            let clutter = CLUTTER.powi(2) + (3.0 * around.crosstalk(bin)).powi(2);
            let weight = taper(bin, start, full) / (noise + clutter);
            heaviest = heaviest.max(weight);
            if weight < 0.02 * heaviest {
                break;
            }
            pairs.push(Pair {
                bin,
                weight,
                noise,
                products: [Complex64::ZERO; 2],
                expected: 0.0,
            });
        }
        (pairs.len() >= 2).then_some([first, first + pairs.len().max(1) - 1])
    }

    /// Compares the bins that [`weigh`](Self::weigh) chose. A real grating's lobes close up by its
    /// relative shift, `stretch`, and a simulated one's may not, so both are tried.
    pub fn compare(
        &self,
        wings: &Wings,
        gain: f64,
        stretch: f64,
        around: &Disturbance,
        pairs: &mut [Pair],
    ) -> Comparison {
        let unit = self.level.powi(2);
        for pair in pairs.iter_mut() {
            let bin = pair.bin as usize;
            let reference = [0, 1].map(|side| self.bins[side][bin]);
            pair.products =
                [0, 1].map(|s| wings.bins[s][bin] * reference[s].conj() / (gain * unit));
            let power = (reference[0].norm_sqr() + reference[1].norm_sqr()) / 2.0;
            // A noisy bin says less about its own amplitude than the common level does.
            let noise = self.noise * pair.bin.powi(4) / unit;
            pair.expected = 1.0 + (power / unit - noise - 1.0) / (1.0 + noise / CLUTTER.powi(2));
        }
        let mistuning = mistuning(&pairs[pairs.partition_point(|p| p.bin < around.raised)..]);
        let (plain, step) = (sums(pairs), Complex64::cis(TAU * stretch));
        let turn = |pairs: &mut [Pair], step: Complex64| {
            let mut turn = step.powu(pairs[0].bin as u32);
            for pair in pairs {
                pair.products = [pair.products[0] * turn, pair.products[1] * turn.conj()];
                turn *= step;
            }
        };
        turn(pairs, step);
        let agreement = |[below, above]: [Complex64; 2]| (below + above).norm_sqr();
        if agreement(sums(pairs)) < agreement(plain) {
            turn(pairs, step.conj());
        }

        let [below, above] = sums(pairs);
        let odd = (above * below.conj()).arg() / 2.0;
        let total = |of: &dyn Fn(&Pair) -> f64| pairs.iter().map(|p| p.weight * of(p)).sum::<f64>();
        let (weight, size) = (total(&|_| 1.0), (below.norm() * above.norm()).sqrt());
        // Each pair's share of the phase error; these sum to zero.
        let back = [below, above].map(|sum| sum.conj() / (2.0 * sum.norm_sqr()));
        let error = |p: &Pair| (p.products[0] * back[0]).im + (p.products[1] * back[1]).im;
        let noise =
            OVERLAP * total(&|p| p.weight * p.noise * (p.expected.max(1.0) + p.noise / 4.0)) / 4.0;
        let count = weight.powi(2) / total(&|p| p.weight);
        let scatter =
            OVERLAP * total(&|p| p.weight * error(p).powi(2)) * count / (count - 1.0).max(0.5);
        let random = scatter.max(noise / size.powi(2));
        // A phase that still drifts from the inner half to the outer has not settled on the mean.
        let (mut seen, mut inner) = (0.0, 0.0);
        for pair in pairs.iter() {
            inner += error(pair) * (weight / 2.0 - seen).max(0.0).min(pair.weight);
            seen += pair.weight;
        }
        let drift = (4.0 * inner * inner - random).max(0.0);
        let crosstalk = total(&|p| around.crosstalk(p.bin)) / size / 8.0_f64.sqrt();
        // The strain's slope at the ends bends the phase of both wings alike.
        let bend = END_SLOPE * around.spread * total(&|p| p.bin.powi(-2)) / weight / TAU;
        // Wings that disagree by nearly half a turn could be averaged either way round.
        let wrap = taper(odd.abs(), 1.0, TAU / 4.0) * TAU / 4.0;
        let expected = total(&|p| p.expected);
        Comparison {
            offset: -(below * Complex64::cis(odd)).arg() / TAU,
            sigma: (random + drift + crosstalk.powi(2) + bend.powi(2) + wrap.powi(2)).sqrt() / TAU,
            crosstalk: crosstalk / TAU,
            visibility: size / expected,
            visibility_sigma: noise.sqrt() / expected,
            mistuning,
        }
    }
}

fn sums(pairs: &[Pair]) -> [Complex64; 2] {
    [0, 1].map(|side| pairs.iter().map(|p| p.products[side] * p.weight).sum())
}

/// The phase gained from one bin to the next, in turns, less what its scatter could explain.
fn mistuning(pairs: &[Pair]) -> f64 {
    if pairs.len() < 3 {
        return 0.0;
    }
    let step = |two: &[Pair]| {
        let (near, far) = (two[0].products, two[1].products);
        (far[1] * near[1].conj() + far[0].conj() * near[0]) * two[0].weight * two[1].weight
    };
    let sum: Complex64 = pairs.windows(2).map(step).sum();
    let scatter: f64 = pairs
        .windows(2)
        .map(|two| (step(two) / sum).im.powi(2))
        .sum();
    // A scatter from a few bins is itself uncertain.
    let sigmas = 4.0 + 20.0 / pairs.len() as f64;
    (sum.arg().abs() - sigmas * scatter.sqrt()).max(0.0) / TAU
}
