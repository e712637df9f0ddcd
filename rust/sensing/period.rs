//! Finds a reference's side lobes, and tells them from ripple, noise and aliases.

use std::f64::consts::PI;

use realfft::RealFftPlanner;
use realfft::num_complex::Complex64;

use super::centroid::Core;
use super::lobes::{CLUTTER, Lobes, Wings, bin_noise, taper};
use super::trace::{NoiseFilter, Trace, quantile};

/// How far the wings are followed beyond the main lobe, in lobes. There they are 50 dB down.
pub(super) const FARTHEST: f64 = 64.0;

/// The most cells in one wing's Fourier transform.
const MOST_CELLS: f64 = 16384.0;

/// The lobes of the grating in `trace`, near the `expected` period if one is given.
pub(super) fn find(trace: Trace, core: &Core, expected: Option<f64>) -> Option<Lobes> {
    // A grating is never narrower than one lobe, by the Cauchy-Schwarz inequality; the allowance is
    // for tails outside the core and noise on the peak.
    let longest = 1.3 * core.area / core.height;
    let shortest = 3.0 * trace.step(core.centre);
    let fits = |period: &f64| {
        (shortest..longest).contains(period)
            && expected.is_none_or(|expected| (period / expected).ln().abs() < 0.1)
    };
    // The two ends are the farthest-apart reflectors, so the shortest true period is theirs.
    let mut periods = candidates(trace, core, fits);
    periods.sort_unstable_by(f64::total_cmp);
    periods.into_iter().find_map(|period| {
        let mut trial = Trial::new(trace, core, period)?;
        for _ in 0..2 {
            trial = Trial::new(trace, core, Some(trial.refined()).filter(fits)?)?;
        }
        trial.holds().then_some(trial.lobes)
    })
}

/// The strongest periods in the two wings' power spectra.
fn candidates(trace: Trace, core: &Core, fits: impl Fn(&f64) -> bool) -> Vec<f64> {
    let (start, width) = (core.reach(), core.area / core.height);
    let room = trace.room(core.centre);
    let end = room[0].min(room[1]).min(start + FARTHEST * width);
    let cell = trace.step(core.centre).max(end / MOST_CELLS);
    if end < start + 4.0 * cell {
        return Vec::new();
    }
    // The lobes are half of 1 % of the peak at the core's edge. Weigh them up to where they sink
    // into the noise, as a matched filter would.
    let outer = trace.beside(core.centre, 1, (start + end) / 2.0, end);
    let noise = outer
        .noise_variance(NoiseFilter::new(cell, None))
        .unwrap_or(0.0)
        .sqrt();
    let fading = start
        * (0.005 * core.height / noise.max(core.floor / 5.0))
            .sqrt()
            .clamp(2.0, 8.0);

    let size = (8.0 * end / cell) as usize;
    let transform = RealFftPlanner::<f64>::new().plan_fft_forward(size.next_power_of_two());
    let mut spectrum = transform.make_output_vec();
    let mut power = vec![0.0; spectrum.len()];
    for side in 0..2 {
        let wing = trace.beside(core.centre, side, start, end);
        let mut cells = transform.make_input_vec();
        for i in 0..wing.len() {
            let distance = (wing.u[i] - core.centre).abs();
            let edge = (start / 2.0).min((end - start) / 3.0);
            let window = taper(distance, start, start + edge) * taper(distance, end, end - edge);
            let weight = window * (distance / start).powi(2) / (1.0 + (distance / fading).powi(4));
            let value = weight * (wing.power[i] - core.floor) / core.height * wing.du[i] / cell;
            let (index, part) = ((distance / cell) as usize, (distance / cell).fract());
            cells[index] += value * (1.0 - part);
            cells[index + 1] += value * part;
        }
        transform
            .process(&mut cells, &mut spectrum)
            .expect("the plan made the buffers");
        power
            .iter_mut()
            .zip(&spectrum)
            .for_each(|(sum, bin)| *sum += bin.norm_sqr());
    }
    let tops = power
        .windows(3)
        .enumerate()
        .filter(|(_, p)| p[1] > p[0] && p[1] >= p[2]);
    let mut found: Vec<(f64, f64)> = tops
        .map(|(before, p)| {
            let bin = (before + 1) as f64 + (p[2] - p[0]) / (2.0 * (2.0 * p[1] - p[0] - p[2]));
            (p[1], cell * transform.len() as f64 / bin)
        })
        .filter(|(_, period)| fits(period))
        .collect();
    found.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    found
        .into_iter()
        .take(8)
        .map(|(_, period)| period)
        .collect()
}

/// The bins' amplitude for a weak uniform grating of this area.
pub(super) fn uniform_level(area: f64, period: f64) -> f64 {
    area / period / (4.0 * PI * PI)
}

/// The wings demodulated at a period that is still on trial.
struct Trial {
    lobes: Lobes,
    /// The bins' amplitude for a weak uniform grating.
    ideal: f64,
    /// The last bin in the scan; `lobes.last` is the last in which the lobes still show.
    end: usize,
    step: f64,
}

/// The weighted mean of a run of bins.
struct Mean {
    value: Complex64,
    sigma: f64,
    /// The mean of their sizes.
    size: f64,
}

impl Trial {
    fn new(trace: Trace, core: &Core, period: f64) -> Option<Self> {
        let (start, room) = (core.reach() / period, trace.room(core.centre));
        let first = (start.round() as usize + 1).max(2);
        let end = (room[0].min(room[1]) / period - 1.0).min(start + FARTHEST) as usize;
        if end < first + 2 {
            return None;
        }
        let mut wings = Wings::default();
        wings.fill(trace, core.centre, core.floor, period, [first, end]);
        let (bins, far) = (wings.bins, (first + end) / 2);

        let (step, ideal) = (trace.step(core.centre), uniform_level(core.area, period));
        let white = [0, 1].map(|side| {
            let outer = trace.beside(core.centre, side, far as f64 * period, end as f64 * period);
            outer
                .noise_variance(NoiseFilter::new(step, Some(period)))
                .unwrap_or(0.0)
        });
        // Filtered noise shows as change from bin to bin, and steady ripple as excess amplitude.
        let far_median = |of: &dyn Fn(&[Complex64], usize) -> f64| {
            let each = |side: usize| (far..end).map(move |k| (side, k));
            let values = each(0)
                .chain(each(1))
                .map(|(s, k)| of(&bins[s], k) / (k as f64).powi(4));
            quantile(&mut values.collect::<Vec<_>>(), 0.5)
        };
        let noise = bin_noise((white[0] + white[1]) / 2.0, step, period)
            .max(far_median(&|bins, k| (bins[k + 1] - bins[k]).norm_sqr()))
            .max(far_median(&|bins, k| {
                (bins[k].norm() - 4.0 * ideal).max(0.0).powi(2)
            }));
        let lobes = Lobes {
            period,
            bins,
            first,
            last: end,
            level: 0.0,
            noise,
        };
        let mut trial = Self {
            lobes,
            ideal,
            end,
            step,
        };
        trial.lobes.last = trial.last_showing();
        let level = |side| trial.mean(side, first, trial.lobes.last).value.norm() / 2.0;
        trial.lobes.level = level(0) + level(1);
        Some(trial)
    }

    fn weight(&self, bin: usize) -> f64 {
        (self.lobes.noise * (bin as f64).powi(4) + (CLUTTER * self.ideal).powi(2)).recip()
    }

    fn mean(&self, side: usize, from: usize, to: usize) -> Mean {
        let bins = &self.lobes.bins[side];
        let weight: f64 = (from..=to).map(|k| self.weight(k)).sum();
        Mean {
            value: (from..=to)
                .map(|k| bins[k] * self.weight(k))
                .sum::<Complex64>()
                / weight,
            sigma: weight.sqrt().recip(),
            size: (from..=to)
                .map(|k| bins[k].norm() * self.weight(k))
                .sum::<f64>()
                / weight,
        }
    }

    /// Real gratings have soft ends, so their lobes die out sooner than the inverse square. Stops
    /// where they have fallen to a quarter for good.
    fn last_showing(&self) -> usize {
        let (first, bins) = (self.lobes.first, &self.lobes.bins);
        let near = self.mean(0, first, first + 2).size + self.mean(1, first, first + 2).size;
        // The log-likelihood that the bins since `last` are empty; noise alone cannot raise it.
        let (mut evidence, mut last) = (0.0, first + 2);
        let pairs = bins[0].iter().zip(&bins[1]).enumerate();
        for (bin, (below, above)) in pairs.take(self.end + 1).skip(first + 3) {
            let missing = near / 4.0 - below.norm() - above.norm();
            evidence += self.weight(bin) * near * missing;
            if evidence <= 0.0 {
                (evidence, last) = (0.0, bin);
            } else if evidence > 6.0 {
                return last;
            }
        }
        self.end
    }

    /// The period that levels the bins' phase.
    fn refined(&self) -> f64 {
        let Lobes { first, last, .. } = self.lobes;
        let total =
            |of: &dyn Fn(usize) -> f64| (first..=last).map(|k| self.weight(k) * of(k)).sum::<f64>();
        let middle = total(&|k| k as f64) / total(&|_| 1.0);
        let slope = |side: usize| {
            let mean = self.mean(side, first, last);
            let phase = |k: usize| {
                (self.lobes.bins[side][k] * mean.value.conj()).im / mean.value.norm() / mean.size
            };
            total(&|k| (k as f64 - middle) * phase(k)) / total(&|k| (k as f64 - middle).powi(2))
        };
        self.lobes.period / (1.0 + ((slope(1) - slope(0)) / (4.0 * PI)).clamp(-0.2, 0.2))
    }

    /// Whether both wings carry this period as a grating's two ends would.
    fn holds(&self) -> bool {
        let Lobes { first, last, .. } = self.lobes;
        let middle = (2 * first).min((first + self.end) / 2);
        let on_wing = |side: usize| {
            let all = self.mean(side, first, last);
            let (inner, outer) = (
                self.mean(side, first, middle),
                self.mean(side, middle + 1, self.end),
            );
            let coherent = all.value.norm() > (3.0 * all.sigma).max(0.7 * all.size);
            // Lobes fall as the inverse square, which the bins undo; ripple keeps its size.
            coherent && outer.value.norm() - 2.0 * outer.sigma < 2.0 * inner.value.norm()
        };
        // An alias understates the length and so the ends' share of the coupling, by the ratio of
        // the true period (below 2.5 steps) to the apparent one.
        let least = (2.5 * self.step / self.lobes.period).clamp(0.1, 0.6);
        on_wing(0) && on_wing(1) && self.lobes.level > least * self.ideal
    }
}
