//! How strong a grating is and how evenly, from a reference of unknown gain.

use std::f64::consts::PI;
use std::iter::Sum;
use std::ops::Mul;

use super::centroid::{Aperture, Core, HIGHEST_REFLECTANCE, Moments, View};
use super::lobes::{CLUTTER, Lobes};
use super::period::uniform_level;
use super::sensor::Known;
use super::trace::Trace;

/// The reflectance assumed where none can be measured: the logarithm is then the power itself.
pub(super) const WEAK: f64 = 1e-3;

/// The ends of a nominally uniform grating have this share of the mean coupling, squared, or more:
/// two standard deviations of the product of two couplings with 5 % of ripple.
const EVEN_ENDS: f64 = 0.85;

/// An apodized grating's centroid misses the mean by about this many times the spread that it does
/// see, because strain near the ends is not seen at all.
const UNSEEN_ENDS: f64 = 1.5;

/// A saturated peak hides its middle, which leaves the plain centroid's error: about this share of
/// the spread.
pub(super) const SATURATED_WEIGHTING: f64 = 0.25;

#[derive(Debug, Clone, Copy)]
pub(super) struct Strength {
    /// The peak reflectance, where the spectrum or the caller tells it.
    pub reflectivity: Option<f64>,
    /// Reflectance per unit of power.
    pub scale: f64,
    /// The share of the logarithm's correction that a wrong scale may spoil.
    pub doubt: f64,
    pub saturated: bool,
    /// The centroid's error from weak ends or saturation, over the spread of the strain.
    pub weighting: f64,
    /// The variance of the Bragg position along the reference itself.
    pub chirp_variance: f64,
}

impl Strength {
    /// `plain` are the moments of the power itself. Removes `lobes` that prove to be an alias.
    pub fn new(
        view: &mut View,
        core: &Core,
        plain: &Moments,
        lobes: &mut Option<Lobes>,
        period: Option<f64>,
        known: Known,
    ) -> Self {
        let height = smoothed_height(view.trace, core) - view.baseline.level;
        let width = plain.plain_area / height;
        let fitted = period.and_then(|period| uniform_strength(view, plain, height, period));
        // A strong grating's aliased lobes can pass for a weak one's, but its main lobe cannot.
        let step = view.trace.step(core.centre);
        lobes.take_if(|l| fitted.is_none() && l.period < 6.0 * step && width < 4.0 * l.period);
        let chirp_variance = match (fitted, period) {
            (None, Some(period)) => (width * width - period * period).max(0.0) / 12.0,
            _ => 0.0,
        };

        let flat = period.is_none() && is_flat_topped(view.trace, core);
        let end_squared = |lobes: &Lobes| 3.0 * chirp_variance / lobes.period.powi(2);
        // The area in lobes, which is (kappa L)^2, if the peak reflectance were this.
        let mut area = |lobes: &Lobes, reflectivity: f64| {
            view.moments(plain.centre, reflectivity / height).area / lobes.period
        };
        // The ends' squared coupling over the mean, given a reflectance and its area.
        let ends = |lobes: &Lobes, reflectivity: f64, area: f64| {
            let ideal = uniform_level(area * height / reflectivity, 1.0);
            far_level(lobes, end_squared(lobes)) / ideal
        };
        let reflectivity = known.reflectivity.or(fitted.map(|kl| kl.tanh().powi(2)));
        let (assumed, doubt) = match (reflectivity, &*lobes) {
            (Some(reflectivity), _) => (reflectivity, 0.1),
            // Chirped. Ripple leaves (kappa L)^2 open by about one, a small part of a wide peak.
            (None, Some(lobes)) if width > 6.0 * lobes.period => {
                let square = slowing(lobes, end_squared(lobes));
                let open = 1.5 * lobes.period / width;
                let found = solve(open / 2.0, |reflectivity| {
                    area(lobes, reflectivity) < square
                });
                (found, open / found)
            }
            // Strained or partly apodized. Its ends measure its coupling, which leaves the
            // reflectance open by about 0.2.
            (None, Some(lobes)) => {
                let found = solve(0.1, |peak| ends(lobes, peak, area(lobes, peak)) > 1.0);
                (found, 0.2 / found)
            }
            (None, None) => (WEAK, 1.0),
        };
        let saturated = assumed > HIGHEST_REFLECTANCE || (flat && reflectivity.is_none());
        let apodization = match (&*lobes, fitted) {
            (Some(lobes), _) => {
                (EVEN_ENDS - ends(lobes, assumed, area(lobes, assumed))).max(0.0) / 2.0
            }
            (None, Some(_)) => 0.0,
            (None, None) => UNSEEN_ENDS,
        };
        Self {
            reflectivity,
            scale: assumed / height,
            doubt: if saturated { 1.0 } else { doubt },
            saturated,
            weighting: apodization.max(SATURATED_WEIGHTING * f64::from(saturated)),
            chirp_variance,
        }
    }
}

/// The reflectance from `least` up at which `too_low` stops holding.
fn solve(least: f64, mut too_low: impl FnMut(f64) -> bool) -> f64 {
    let (mut low, mut high) = (least, 1.0);
    for _ in 0..10 {
        let middle = (low + high) / 2.0;
        *(if too_low(middle) { &mut low } else { &mut high }) = middle;
    }
    low
}

/// The weighted mean over the bins of a function of their distance.
fn over_bins<T>(lobes: &Lobes, of: impl Fn(usize) -> T) -> T
where
    T: Sum + Mul<f64, Output = T>,
{
    let weight =
        |k: usize| (lobes.noise * (k as f64).powi(4) + (CLUTTER * lobes.level).powi(2)).recip();
    let bins = || lobes.first..=lobes.last;
    bins().map(|k| of(k) * weight(k)).sum::<T>() * bins().map(weight).sum::<f64>().recip()
}

/// The lobes' amplitude without its rise near ends that lie `sqrt(end_squared)` lobes out.
fn far_level(lobes: &Lobes, end_squared: f64) -> f64 {
    lobes.level
        / over_bins(lobes, |k| {
            (1.0 - end_squared / (k * k) as f64).max(0.2).recip()
        })
}

/// `(kappa L)^2` from the lobes' phase, which the coupling holds back by `(kappa L)^2 / (pi k)` at
/// `k` lobes from the centre. An error in the period adds a term in `k`, so both are extrapolated
/// along a straight line to the centre.
fn slowing(lobes: &Lobes, end_squared: f64) -> f64 {
    let middle = over_bins(lobes, |k| k as f64);
    let spread = over_bins(lobes, |k| (k as f64 - middle).powi(2));
    let at_centre = |of: &dyn Fn(usize) -> f64| {
        over_bins(lobes, |k| {
            of(k) * (1.0 - middle * (k as f64 - middle) / spread)
        })
    };
    let across = |k: usize| lobes.bins[1][k] * lobes.bins[0][k].conj();
    let mean = over_bins(lobes, across);
    let phase = mean.arg() + at_centre(&|k| (across(k) / mean).im);
    // The phase can only be held back; a small lead is noise.
    let lag = (1.0 - phase).rem_euclid(2.0 * PI) - 1.0;
    PI * lag / (2.0 * at_centre(&|k| (1.0 + end_squared / (3 * k * k) as f64) / k as f64))
}

/// The top of a parabola fitted to the samples near the centre, which noise does not raise as it
/// does the highest sample. Falls back on that sample if the centre is not the top.
fn smoothed_height(trace: Trace, core: &Core) -> f64 {
    let half = 0.2 * core.area / core.height;
    let near = trace.between(core.centre - half, core.centre + half);
    let mut sums = [0.0; 5];
    for (u, power) in near.u.iter().zip(near.power) {
        let square = ((u - core.centre) / half).powi(2);
        let terms = [1.0, square, square * square, *power, power * square];
        sums.iter_mut()
            .zip(terms)
            .for_each(|(sum, term)| *sum += term);
    }
    let [count, second, fourth, level, bend] = sums;
    let top = (level * fourth - bend * second) / (count * fourth - second * second);
    let highest = core.floor + core.height;
    if count >= 3.0 && (top - highest).abs() < 0.05 * core.height {
        top
    } else {
        highest
    }
}

/// Coupling times length, if the spectrum is that of a uniform grating.
///
/// Such a grating's area over its height is `kappa L / tanh(kappa L)` lobes, whatever the gain.
fn uniform_strength(view: &View, plain: &Moments, height: f64, period: f64) -> Option<f64> {
    let Aperture {
        half_width,
        slope_width,
        flank_width,
    } = view.aperture;
    // The tails outside the aperture, and the baseline that they raise, take area away.
    let edge = half_width - slope_width / 2.0;
    let lost = period * (1.0 / edge + edge / (half_width * (half_width + flank_width))) / (PI * PI);
    let seen = plain.plain_area / height / period;
    let width = (0..8).fold(seen, |width, _| seen / (1.0 - lost * width).max(0.5));
    let ratio = |strength: f64| strength / strength.tanh();
    let strength = (0..200).fold(width, |strength, _| strength * width / ratio(strength));
    let strength = strength.max(WEAK.sqrt());

    let main = view.trace.between(
        plain.centre - 2.0 * width * period,
        plain.centre + 2.0 * width * period,
    );
    let misfit = main.u.iter().zip(main.power).map(|(u, power)| {
        let square = strength.powi(2) - (PI * (u - plain.centre) / period).powi(2);
        let root = square.abs().sqrt().max(1e-9);
        let amplitude = strength
            * if square > 0.0 {
                root.sinh()
            } else {
                root.sin()
            }
            / root;
        let model = amplitude.powi(2) / (1.0 + amplitude.powi(2)) / strength.tanh().powi(2);
        ((power - view.baseline.level) / height - model).powi(2)
    });
    // Ripple in the coupling and a line width of a quarter lobe leave a few per cent.
    (misfit.sum::<f64>() / (main.len() as f64) < 0.05_f64.powi(2)).then_some(strength)
}

/// Whether the peak is nearly as wide at 90 % as at half its height; for a bell it is 0.4 as wide.
fn is_flat_topped(trace: Trace, core: &Core) -> bool {
    let above = |share: f64| {
        let level = core.floor + share * core.height;
        trace.power.iter().filter(|&&power| power > level).count()
    };
    above(0.9) >= 4 && 3 * above(0.9) > 2 * above(0.5)
}
