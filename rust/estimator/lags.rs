//! Stage 3 of the estimator: takes the Fourier transform of the light around a peak.
//!
//! The transform of a spectrum is the grating's autocorrelation, so its terms are called *lags*.
//! Stages 4, 5 and 10 use them. They are summed directly from the samples, with no interpolation.
//! Coarse pixels and uneven grids therefore lose no information, and a shift of the spectrum only
//! changes the phase of each lag.

use std::f64::consts::TAU;

use realfft::num_complex::Complex64;

use super::main_lobe::{MainLobe, Stretch};
use super::statistics::taper;
use super::trace::{Trace, lanes};
use crate::maths::Complexes;
use crate::simd::{V, dispatch};

/// The most lags that are used. They cover the whole length of a grating of ordinary strength.
/// Using 50 % more improves the precision by a few per cent and takes 50 % longer.
pub(crate) const LAGS: usize = 16;
/// The share of the window's half-width over which it falls smoothly to zero.
pub(crate) const TAPER: f64 = 0.25;

/// The real parts and the imaginary parts of the integral of `light(x) exp(-i pi k x)`, for each
/// lag `k`. The position `x` runs from -1 to 1 across the window.
pub(crate) type Lags = [[f64; LAGS]; 2];

/// A window on a spectrum, and the straight background under it.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub centre: f64,
    /// The distance from the centre to either end.
    pub reach: f64,
    /// The level of the background at the centre.
    pub floor: f64,
    /// How much the background rises from the centre to the upper end.
    pub slope: f64,
}

/// One sample inside a window.
pub(crate) struct Sample {
    /// The signed distance from the window's centre.
    pub distance: f64,
    /// The width of the interval that the sample represents.
    pub width: f64,
    /// The window's weight, from 0 to 1.
    pub window: f64,
    /// The power above the background.
    pub light: f64,
}

impl Window {
    /// Returns a window over the main lobe and two widths on each side of it. The window is
    /// narrower if either side lacks the room.
    pub fn around(stretch: &Stretch, lobe: &MainLobe) -> Self {
        let [below, above] = stretch.trace.room(lobe.centre);
        Self {
            centre: lobe.centre,
            reach: (lobe.reach + 2.0 * lobe.width()).min(below).min(above),
            floor: stretch.floor,
            slope: 0.0,
        }
    }

    /// Returns the samples of `trace` that lie inside the window.
    pub fn samples(self, trace: Trace) -> impl Iterator<Item = Sample> {
        let inside = trace.between(self.centre - self.reach, self.centre + self.reach);
        (0..inside.len()).map(move |i| {
            let distance = inside.u[i] - self.centre;
            Sample {
                distance,
                width: inside.du[i],
                window: taper(distance.abs() / self.reach, 1.0, 1.0 - TAPER),
                light: inside.power[i] - self.floor - self.slope * distance / self.reach,
            }
        })
    }

    /// Returns the magnitude of the transform at any `lag`, which is in cycles per unit of
    /// position. At a lag of zero it is the area.
    pub fn size_at(self, trace: Trace, lag: f64) -> f64 {
        let term = |sample: Sample| {
            let piece = sample.light * sample.window * sample.width;
            Complex64::from_polar(piece, TAU * lag * sample.distance)
        };
        self.samples(trace).map(term).sum::<Complex64>().norm()
    }

    /// Computes the first [`LAGS`] lags in one fast pass. Any part of the window that lies beyond
    /// the trace counts as dark.
    pub fn transform(self, trace: Trace) -> Lags {
        let inside = trace.between(self.centre - self.reach, self.centre + self.reach);
        let (mut lags, per_reach) = ([[0.0; LAGS]; 2], self.reach.recip());
        dispatch!(simd => {
            let zero = V::splat(simd, 0.0);
            let mut sums = [[zero; 2]; LAGS];
            // Two SIMD vectors are processed together, because each step of the recurrence must
            // wait for the previous one.
            for first in (0..inside.len()).step_by(2 * lanes(simd)) {
                let (mut this, mut next, mut twice) = ([[zero; 2]; 2], [[zero; 2]; 2], [zero; 2]);
                for half in 0..2 {
                    let at = (first + half * lanes(simd)).min(inside.len());
                    let x = (V::load_or(simd, &inside.u[at..], self.centre) - self.centre) * per_reach;
                    let window = ((-x.abs() + 1.0) * TAPER.recip()).smoothstep();
                    let light = V::load_or(simd, &inside.power[at..], 0.0) - self.floor - x * self.slope;
                    let piece = light * window * V::load_or(simd, &inside.du[at..], 0.0) * per_reach;
                    let (sin, cos) = (x * -0.5).sin_cos_turns();
                    (this[half][0], next[half], twice[half]) = (piece, [piece * cos, piece * sin], cos + cos);
                }
                // Each lag's term follows from the two before it by Chebyshev's recurrence.
                for sum in &mut sums {
                    for part in 0..2 {
                        sum[part] = sum[part] + (this[0][part] + this[1][part]);
                        for half in 0..2 {
                            let after = twice[half].mul_add(next[half][part], -this[half][part]);
                            (this[half][part], next[half][part]) = (next[half][part], after);
                        }
                    }
                }
            }
            for (lag, sum) in sums.into_iter().enumerate() {
                (lags[0][lag], lags[1][lag]) = (sum[0].sum(), sum[1].sum());
            }
        });
        lags
    }
}

/// Returns the lags of the same light, moved by `distance` and multiplied by `gain`. The distance
/// is a share of the window's half-width.
pub(crate) fn moved(lags: &Lags, distance: f64, gain: f64) -> Lags {
    let mut result = *lags;
    dispatch!(simd => for at in (0..LAGS).step_by(lanes(simd)) {
        let (im, re) = ((V::places(simd) + at as f64) * (-distance / 2.0)).sin_cos_turns();
        let turn = Complexes { re, im }.scale(re.all(gain));
        (Complexes::load(simd, lags, at) * turn).store(&mut result, at);
    });
    result
}
