//! Stage 5 of the estimator: measures the detector's noise from the reference spectrum.
//!
//! Each sample has additive noise, which is the same everywhere, and multiplicative noise, which
//! grows with the light above the dark level. A laser's jitter counts as multiplicative noise,
//! because it too appears only where there is light. The background may also have a slow ripple.
//! The match (stage 10) weights the spectrum by these three.

use std::array;
use std::f64::consts::LN_2;

use super::lags::{LAGS, Window};
use super::main_lobe::{MainLobe, Stretch};
use super::statistics::{MEDIAN_DEVIATION, median};
use super::trace::NoiseFilter;
use super::wings::Wings;

/// The highest frequency in a grating's own spectrum, in cycles per width of its finest detail.
/// Anything faster is noise.
const SIGNAL_CYCLES: f64 = 3.0;
/// The highest frequency at which noise is measured, in cycles per width of the finest detail.
/// Instruments smooth their output, so faster noise would look too weak.
const NOISE_CYCLES: f64 = 12.0;
/// The least noise that is assumed, as a share of the peak's height. No instrument has less, but a
/// simulated spectrum may have none.
pub(crate) const MIN_NOISE: f64 = 1e-5;

/// The standard deviations of the errors in one sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Detector {
    /// The additive noise, as a share of the peak's height.
    pub additive: f64,
    /// The multiplicative noise at the top of the peak, as a share of its height.
    pub multiplicative: f64,
    /// The background's slow ripple and other gratings' light, as a share of the peak's height.
    pub ripple: f64,
}

impl Detector {
    /// Measures the noise. `finest` is the width of the finest detail in the grating's spectrum.
    pub fn new(stretch: &Stretch, lobe: &MainLobe, wings: &Wings, finest: f64) -> Self {
        let highest = (NOISE_CYCLES / finest).min((2.0 * lobe.step).recip());
        let additive = (dark_noise(stretch, lobe, wings, highest) / lobe.height).max(MIN_NOISE);

        // The Fourier transform of a noise-free peak ends at the lag of the grating's length.
        // Whatever lies beyond that lag is the noise on the peak.
        let (window, lowest) = (Window::around(stretch, lobe), SIGNAL_CYCLES / finest);
        let mut powers: [f64; LAGS] = array::from_fn(|i| {
            let lag = highest - (highest - lowest).max(0.0) * i as f64 / LAGS as f64;
            (window.size_at(stretch.trace, lag) / (lobe.height * lobe.step)).powi(2)
        });
        let (dark, bright) = window
            .samples(stretch.trace)
            .fold((0.0, 0.0), |sums, sample| {
                let light = sample.window * sample.light / lobe.height;
                (
                    sums.0 + (sample.window * additive).powi(2),
                    sums.1 + light * light,
                )
            });
        // If the pixels are too coarse, every lag contains some of the peak's own shape.
        let excess = match 2.0 * highest > lowest {
            true => (median(&mut powers) / LN_2 - dark).max(0.0),
            false => 0.0,
        };
        // This is the most variance that white noise alone gives a bin, with a margin for the
        // errors of both estimates. Any roughness above it is ripple.
        let white = additive.powi(2) * lobe.step / wings.unit;
        Self {
            ripple: ((wings.roughness / lobe.height).powi(2) - white)
                .max(0.0)
                .sqrt(),
            additive,
            // Shot noise makes the peak noisier than the dark pixels, even if it is too weak to be
            // measured.
            multiplicative: (excess / bright).sqrt().max(additive),
        }
    }

    /// Returns the variance of a sample that has this much `light`. Both are relative to the peak's
    /// height.
    ///
    /// The variance of shot noise is proportional to the light, and that of a source's noise to its
    /// square. One spectrum cannot distinguish them, so the exponent 1.5 is used.
    pub fn variance(&self, light: f64) -> f64 {
        self.additive.powi(2) + self.multiplicative.powi(2) * light.abs() * light.abs().sqrt()
    }
}

/// Returns the sigma of one sample beside the main lobe. Neighbouring samples are summed first, so
/// that only frequencies up to `highest` count.
fn dark_noise(stretch: &Stretch, lobe: &MainLobe, wings: &Wings, highest: f64) -> f64 {
    let group = ((2.0 * highest * lobe.step).recip().round() as usize).max(1);
    let filter = NoiseFilter::new(group as f64 * lobe.step / wings.unit);
    let reach = (wings.last.max(wings.inner) + 1) as f64 * wings.unit;
    let mut noise = Vec::new();
    for [low, high] in [[-reach, -lobe.reach], [lobe.reach, reach]] {
        let wing = stretch.trace.between(lobe.centre + low, lobe.centre + high);
        let groups = wing.power.chunks_exact(group);
        let sums: Vec<f64> = groups.map(|powers| powers.iter().sum()).collect();
        noise.extend(sums.windows(4).map(|four| filter.apply(four).abs()));
    }
    median(&mut noise) / MEDIAN_DEVIATION / (group as f64).sqrt()
}
