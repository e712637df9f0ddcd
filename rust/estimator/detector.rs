//! Stage 5: the detector's noise, as the reference shows it.
//!
//! Each sample has additive noise, which is the same everywhere, and multiplicative noise, which is
//! a share of the light above the dark level. A laser's jitter counts as multiplicative noise,
//! because it also appears only where there is light. The background may have a slow ripple too.

use std::array;
use std::f64::consts::LN_2;

use super::lags::{LAGS, Window};
use super::main_lobe::{MainLobe, Stretch};
use super::statistics::{MEDIAN_DEVIATION, median};
use super::trace::NoiseFilter;
use super::wings::Wings;

/// A spectrum has no light of its own beyond this many cycles per width of its finest detail.
const SIGNAL_CYCLES: f64 = 3.0;
/// Instruments smooth their noise, so it is measured at no more than this many cycles.
const NOISE_CYCLES: f64 = 12.0;
/// No instrument's noise is less than this share of the peak. Simulated spectra may have none.
pub(crate) const QUIETEST: f64 = 1e-5;

/// The standard deviations of the errors in one sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Detector {
    /// As a share of the peak's height.
    pub additive: f64,
    /// At the peak, as a share of its height.
    pub multiplicative: f64,
    /// Of the background's slow ripple and of other gratings' light, as a share of the height.
    pub ripple: f64,
}

impl Detector {
    /// `finest` is the width of the finest detail in the grating's spectrum.
    pub fn new(stretch: &Stretch, lobe: &MainLobe, wings: &Wings, finest: f64) -> Self {
        let highest = (NOISE_CYCLES / finest).min((2.0 * lobe.step).recip());
        let additive = (dark_noise(stretch, lobe, wings, highest) / lobe.height).max(QUIETEST);

        // The peak's own noise is what its transform holds beyond the grating's length.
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
        // Coarser pixels leave no lag that is free of the peak's own shape.
        let excess = match 2.0 * highest > lowest {
            true => (median(&mut powers) / LN_2 - dark).max(0.0),
            false => 0.0,
        };
        // White noise alone leaves a bin this variance at most, given the error of both estimates.
        let white = additive.powi(2) * lobe.step / wings.unit;
        Self {
            ripple: ((wings.roughness / lobe.height).powi(2) - white)
                .max(0.0)
                .sqrt(),
            additive,
            // Shot noise makes the peak noisier than the dark pixels, even where that is not seen.
            multiplicative: (excess / bright).sqrt().max(additive),
        }
    }

    /// The variance of a sample with this much `light`, both relative to the peak's height.
    ///
    /// The variance of shot noise grows as the light, and that of a source's noise as its square.
    /// One spectrum cannot tell them apart, so the power midway between them is used.
    pub fn variance(&self, light: f64) -> f64 {
        self.additive.powi(2) + self.multiplicative.powi(2) * light.abs() * light.abs().sqrt()
    }
}

/// The noise of one sample beside the main lobe, as it appears at lags up to `highest`.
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
