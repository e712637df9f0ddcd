//! Stage 4 of the estimator: finds the period of the side lobes in the reference.
//!
//! A Fourier transform of the wings proposes a few periods. Each is then tested, because ripple,
//! noise and aliasing also give periodic patterns. The period becomes the unit of all later stages.

use std::f64::consts::TAU;

use realfft::RealFftPlanner;
use realfft::num_complex::Complex64;

use super::lags::{LAGS, Window};
use super::main_lobe::{MAIN_LOBE_EDGE, MainLobe, Stretch};
use super::statistics::{SIGNIFICANT, median, taper};
use super::wings::{MAX_BINS, Wings, uniform_fringe};

/// The disturbance that the grating's interior adds to a fringe, as a share of a uniform grating's
/// fringe. Without it, the nearest side lobes would take all the weight just because they are the
/// brightest.
pub(crate) const CLUTTER: f64 = 0.2;
/// The fewest samples per side lobe. With fewer, the aliased lobes of a strong grating look like
/// the true lobes of a weak one.
pub(crate) const MIN_SAMPLES: f64 = 3.3;
/// The longest possible period, in widths of the peak. A longer one is an alias.
///
/// No peak is narrower than one lobe, by the Cauchy-Schwarz inequality. The margin allows for the
/// light outside the main lobe and for noise on its top.
const LONGEST_PERIOD: f64 = 1.15;
/// The relative difference that is allowed between the period and the one that a known length
/// gives.
const LENGTH_TOLERANCE: f64 = 0.1;
/// The weakest fringe that is accepted, as a share of a uniform grating's.
///
/// Ends with half the mean coupling give a quarter of that fringe, and weaker ends lie outside the
/// gauge length. Soft ends and the instrument's line width can halve the fringe again.
const WEAKEST_ENDS: f64 = 0.125;
/// The number of bins next to the main lobe on which the side lobes are judged. A grating with soft
/// ends may show no more than these.
pub(crate) const NEAR_BINS: usize = 3;
/// The most periods that are tested.
const MAX_TRIALS: usize = 6;
/// The most cells into which one wing is resampled for its Fourier transform, which bounds the
/// time.
const MAX_CELLS: f64 = 16384.0;

/// The wings of a reference, in bins that lie one side-lobe period apart.
#[derive(Clone, Debug)]
pub(crate) struct Lobes {
    pub wings: Wings,
    /// The area of the main lobe, with distances in lobes.
    pub area: f64,
    /// The variance of a bin's fringe, from noise and from a steady ripple of the same period.
    pub noise: f64,
    /// The last bin in which the side lobes are above the noise on both wings.
    pub last: usize,
}

/// Finds the side lobes of a reference, or returns `None` if it has no usable ones. If a period is
/// `expected`, only periods near it are tested.
pub(crate) fn find(stretch: &Stretch, lobe: &MainLobe, expected: Option<f64>) -> Option<Lobes> {
    let possible = |period: &f64| {
        (MIN_SAMPLES * lobe.step..LONGEST_PERIOD * lobe.width()).contains(period)
            && expected.is_none_or(|known| (period / known).ln().abs() < LENGTH_TOLERANCE)
    };
    // No two reflectors in the grating lie further apart than its ends, so the shortest true period
    // is theirs.
    let mut periods = strongest_periods(stretch, lobe, possible);
    periods.sort_unstable_by(f64::total_cmp);
    periods.into_iter().find_map(|period| {
        let mut lobes = Lobes::new(stretch, lobe, period)?;
        // Refine the period from the phase that the fringe still gains per bin.
        for _ in 0..2 {
            let turn = lobes.advance(0).0.arg() + lobes.advance(1).0.arg();
            let period = lobes.wings.unit / (1.0 + turn / (2.0 * TAU));
            lobes = Lobes::new(stretch, lobe, Some(period).filter(possible)?)?;
        }
        let are_real = lobes.is_from_a_grating(0) && lobes.is_from_a_grating(1);
        (are_real && fills_its_length(stretch, lobe, lobes.wings.unit)).then_some(lobes)
    })
}

/// Returns whether the grating itself is as long as side lobes of this `period` imply.
///
/// Each end also interferes with the interior, so a grating's Fourier transform is not zero at any
/// lag shorter than its length. For a peak that is `w` lobes wide, it is at least `1 / (2 pi w)` of
/// the area, times the strength of the ends. A fringe from a connector or an etalon leaves those
/// lags empty.
fn fills_its_length(stretch: &Stretch, lobe: &MainLobe, period: f64) -> bool {
    let window = Window::around(stretch, lobe);
    // The last quarter of the length is left out, because the fringe itself lies there.
    let lags = (LAGS / 2..3 * LAGS / 4).map(|lag| lag as f64 / LAGS as f64 / period);
    let mut sizes: Vec<f64> = lags.map(|lag| window.size_at(stretch.trace, lag)).collect();
    median(&mut sizes) > WEAKEST_ENDS * lobe.height * period / TAU
}

/// Returns the `possible` periods at which the two wings oscillate most strongly, strongest first.
fn strongest_periods(
    stretch: &Stretch,
    lobe: &MainLobe,
    possible: impl Fn(&f64) -> bool,
) -> Vec<f64> {
    let (trace, start) = (stretch.trace, lobe.reach);
    let room = trace.room(lobe.centre);
    let end = (start + MAX_BINS as f64 * lobe.width()).min(room[0].min(room[1]));
    let cell = lobe.step.max(end / MAX_CELLS);
    if end < start + MIN_SAMPLES * cell {
        return Vec::new();
    }
    // As in a matched filter, the weight fades where wings that fall as the inverse square would
    // sink into the floor.
    let above_floor = MAIN_LOBE_EDGE * lobe.height / stretch.floor.abs();
    let fading = start * above_floor.sqrt().max(2.0);
    let edge = start.min(end - start) / 2.0;

    let size = ((8.0 * end / cell) as usize).next_power_of_two();
    let transform = RealFftPlanner::<f64>::new().plan_fft_forward(size);
    let mut spectrum = transform.make_output_vec();
    let mut power = vec![0.0; spectrum.len()];
    for [low, high] in [[-end, -start], [start, end]] {
        let wing = trace.between(lobe.centre + low, lobe.centre + high);
        let mut cells = transform.make_input_vec();
        for i in 0..wing.len() {
            let distance = (wing.u[i] - lobe.centre).abs();
            let window = taper(distance, start, start + edge) * taper(distance, end, end - edge);
            let weight = window * (distance / start).powi(2) / (1.0 + (distance / fading).powi(4));
            let value = weight * (wing.power[i] - stretch.floor) / lobe.height * wing.du[i] / cell;
            let (index, part) = ((distance / cell) as usize, (distance / cell).fract());
            cells[index] += value * (1.0 - part);
            cells[index + 1] += value * part;
        }
        transform
            .process(&mut cells, &mut spectrum)
            .expect("the plan made the buffers");
        for (sum, bin) in power.iter_mut().zip(&spectrum) {
            *sum += bin.norm_sqr();
        }
    }
    let tops = power.windows(3).enumerate();
    let mut found: Vec<(f64, f64)> = tops
        .filter(|(_, p)| p[1] > p[0] && p[1] >= p[2])
        .map(|(before, p)| (p[1], cell * size as f64 / (before + 1) as f64))
        .filter(|(_, period)| possible(period))
        .collect();
    found.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
    let periods = found.into_iter().map(|(_, period)| period);
    periods.take(MAX_TRIALS).collect()
}

impl Lobes {
    /// Puts the wings into bins at a trial `period`. Returns `None` if too few bins fit.
    fn new(stretch: &Stretch, lobe: &MainLobe, period: f64) -> Option<Self> {
        let wings = Wings::new(stretch, lobe, period);
        if !wings.has_background() {
            return None;
        }
        // Side lobes fall as the inverse square, whereas ripple keeps its amplitude. So any excess
        // in the outer bins is ripple. The factor 4 allows for a strong grating, whose side lobes
        // are up to that much larger than its area suggests before it saturates.
        let area = lobe.area / period;
        let beyond = |side, k| wings.fringe(side, k).norm() - 4.0 * uniform_fringe(area, k as f64);
        let both = wings.outer().flat_map(|k| [beyond(0, k), beyond(1, k)]);
        let excess = both.map(|size| size.max(0.0).powi(2));
        let noise = wings.fringe_noise + median(&mut excess.collect::<Vec<_>>());
        let mut lobes = Self {
            last: wings.last,
            wings,
            area,
            noise,
        };
        let shows = |k: &usize| (0..2).all(|side| lobes.power(side, *k) > noise);
        let beyond_near = lobes.first() + NEAR_BINS..=lobes.wings.last;
        lobes.last = lobes.first() + NEAR_BINS - 1 + beyond_near.take_while(shows).count();
        Some(lobes)
    }

    /// Returns the first bin outside the main lobe.
    pub fn first(&self) -> usize {
        self.wings.inner + 1
    }

    /// Returns the squared amplitude of the fringe at bin `k`, with the noise subtracted. It
    /// averages up to five bins, each corrected for the fall of the wings.
    pub fn power(&self, side: usize, k: usize) -> f64 {
        let around = (k - 2).max(self.first())..=(k + 2).min(self.wings.last);
        let count = around.clone().count() as f64;
        let flattened = around.map(|j| {
            (self.wings.fringe(side, j).norm_sqr() - self.noise) * (j as f64 / k as f64).powi(4)
        });
        flattened.sum::<f64>() / count
    }

    /// Returns the variance of the fringe in bin `k` about the value that the two ends alone would
    /// give.
    fn disturbance(&self, k: usize) -> f64 {
        self.noise + (CLUTTER * uniform_fringe(self.area, k as f64)).powi(2)
    }

    /// Measures the phase that one wing's fringe gains from bin to bin.
    ///
    /// Returns a weighted sum of complex steps, whose argument is that phase, and the sum of their
    /// magnitudes. The two have the same magnitude if all steps agree.
    fn advance(&self, side: usize) -> (Complex64, f64) {
        let fringe = |k| self.wings.fringe(side, k);
        let turns = (self.first()..self.last).map(|k| {
            let ends = (k + 1 - self.first()) * (self.last - k);
            fringe(k + 1) * fringe(k).conj() * (ends as f64 / self.disturbance(k))
        });
        let (sum, size) = turns.fold((Complex64::ZERO, 0.0), |(a, b), t| (a + t, b + t.norm()));
        (if side == 0 { sum.conj() } else { sum }, size)
    }

    /// Returns whether this wing's fringe comes from a grating. It must be above the noise, strong
    /// enough for real ends, and steady in phase.
    fn is_from_a_grating(&self, side: usize) -> bool {
        let k = self.first() + NEAR_BINS / 2;
        let weakest = WEAKEST_ENDS * uniform_fringe(self.area, k as f64);
        let clear = SIGNIFICANT * self.noise;
        let (advance, size) = self.advance(side);
        self.power(side, k) > clear.max(weakest * weakest) && advance.re > size / 2.0
    }
}
