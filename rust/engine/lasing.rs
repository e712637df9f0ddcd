//! Refuses gratings whose gain is at or above the lasing threshold.
//!
//! Above the threshold the matrices still give numbers, but the light grows without limit and has
//! no steady state. `F11` then has a zero in the upper half of the complex plane of `x`, which need
//! not lie within the scan. See "The lasing threshold" in `docs/theory.md`.

use std::f64::consts::{FRAC_PI_4, PI};
use std::sync::{Mutex, PoisonError};

use pulp::Simd;
use realfft::num_complex::Complex64;

use super::input::{Batch, Field, Gratings, Model};
use super::matrix::Matrix;
use super::row::{Row, Segment, at};
use super::series::Series;
use crate::simd::{V, dispatch};
use crate::{Error, Result, pool};

/// A grating must stay below the threshold with this much more gain. Closer to the threshold, the
/// resonance amplifies rounding errors by more than the inverse of this margin.
const MARGIN: f64 = 1e-4;
/// The most net gain of any part of a grating, as the logarithm of an amplitude. It is 60 dB, at
/// which a segment's matrix has lost six digits to cancellation.
const MOST_GAIN: f64 = 6.91;
/// The most segments times wavelengths that the search for zeros may start with. They take seconds.
const MOST_WORK: f64 = 1e9;

/// The number of intervals that are examined together.
const TILE: usize = 256;

const LASES: &str =
    "a gain above its lasing threshold or within 0.01 % of it, so it has no steady spectrum";
const TOO_HIGH: &str = "more than 60 dB of gain in one pass";
const UNKNOWN: &str = "so much gain for its length that lasing cannot be ruled out";

/// Fails if any grating of the batch could lase.
pub(super) fn check(
    batch: Batch,
    threads: Option<usize>,
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let first = Mutex::new(None);
    let make_worker = || {
        |index: usize| {
            let found = || first.lock().unwrap_or_else(PoisonError::into_inner);
            if found().is_some_and(|(earlier, _)| earlier < index) {
                return;
            }
            let test = |factor| examine(&batch, index, factor);
            if let Err(cause) =
                test(1.0 + MARGIN).and_then(|sure| if sure { Ok(true) } else { test(1.0) })
            {
                let mut found = found();
                *found = Some(found.unwrap_or((index, cause)).min((index, cause)));
            }
        }
    };
    let threads = threads.unwrap_or(batch.rows * batch.segments / 10_000);
    pool::run(
        0..batch.rows,
        threads.min(batch.rows),
        make_worker,
        interrupted,
    )?;
    let first = first.into_inner().unwrap_or_else(PoisonError::into_inner);
    first.map_or(Ok(()), |(index, cause)| Err(Error::Gain { index, cause }))
}

/// Fails with the cause if one grating could lase when its gain is multiplied by `factor`. Returns
/// true if it also cannot lase with any lower gain.
fn examine(batch: &Batch, index: usize, factor: f64) -> std::result::Result<bool, &'static str> {
    let [bragg, kappa, length, n_eff, phase, loss] = batch.row(index);
    let loss: Vec<_> = loss.iter().map(|&loss| loss.min(loss * factor)).collect();
    let gratings = Gratings {
        n_eff: Field::along(n_eff),
        phase_rad: Field::along(phase),
        dispersive: batch.gratings.dispersive,
        ..Gratings::new(bragg, kappa, length)
    };
    let single = Batch {
        loss_db_per_m: Field::along(&loss),
        segments: batch.segments,
        ..Batch::lossless(&gratings)
    };
    let mut row = Row::of(single, Model::Tmm, true);
    dispatch!(simd => row.select(simd, 0));
    let mut outline = Outline::default();
    // Modes lie near the Bragg wavelengths, where a dispersive coupling is at most this much larger.
    let growth = if gratings.dispersive {
        1.01 + row.bounds(0.0).bragg.1
    } else {
        1.0
    };
    let mut span = 0..batch.segments;
    while !span.is_empty() {
        let (segments, decays) = row.take_lossy(&mut span);
        for (i, (segment, &decay)) in segments.iter().zip(decays).enumerate().rev() {
            outline.add(
                segment,
                decay,
                growth,
                at(bragg, span.end + i) / Row::reference_of(bragg),
            );
        }
    }
    if outline.most_gain > MOST_GAIN * factor {
        return Err(TOO_HIGH);
    }
    if outline.reflection.is_finite() {
        return Ok(true);
    }
    dispatch!(simd => count_zeros(simd, &mut row, &outline)).map(|()| false)
}

/// Bounds on a grating that hold at every wavelength. They are gathered from the far end.
#[derive(Default)]
struct Outline {
    /// A bound on the size of the reflection. While it is finite, `F11` cannot be zero.
    reflection: f64,
    /// The most gain of any run of segments that ends here, and of any run at all.
    gain: f64,
    most_gain: f64,
    /// The sum of the slopes, which is the optical length.
    slope: f64,
    /// The coupling and the Bragg wavelength of the previous segment, in units of `x`.
    previous: (f64, f64),
    /// The sums of the steps in the coupling, and of the coupling times the steps in the Bragg
    /// wavelength. Far from the Bragg wavelengths only these steps reflect.
    steps: (f64, f64),
    /// The sum of the squared coupling over the slope, which sets the phase of `F11` far away.
    area: f64,
}

impl Outline {
    /// Adds a segment in front. `bragg` is its Bragg wavelength divided by the reference.
    fn add(&mut self, segment: &Segment, decay: f64, growth: f64, bragg: f64) {
        let coupling = growth * segment.coupling;
        self.gain = (self.gain - decay).max(0.0);
        self.most_gain = self.most_gain.max(self.gain);
        self.slope += segment.slope;
        self.area += coupling * coupling / segment.slope;
        let own = coupling / segment.slope;
        self.steps.0 +=
            (own - self.previous.0).abs() + (own * segment.phase_jump.clamp(-2.0, 2.0)).abs();
        if self.previous.0 != 0.0 {
            self.steps.1 += (own * (bragg - self.previous.1)).abs();
        }
        self.previous = (own, bragg);
        if self.reflection.is_finite() {
            self.reflection = largest_reflection(self.reflection, coupling.abs(), decay);
        }
    }
}

/// Returns a bound on the reflection in front of a segment, from the bound `behind` it.
///
/// At any detuning, the size `r` of the reflection grows by at most `k |1 - r^2| - 2 decay r` per
/// segment. The gain is bounded by applying it both before and after the coupling.
fn largest_reflection(behind: f64, coupling: f64, decay: f64) -> f64 {
    let gain = (-2.0 * decay).exp();
    if coupling == 0.0 {
        return behind * gain;
    }
    // In `atanh(r)` below 1, and in `atanh(1 / r)` above it, the coupling moves `r` at a fixed rate.
    let (mirror, gain) = (coupling.tanh(), gain.max(1.0));
    let size = behind * gain;
    let from_below = (size.min(1.0) + mirror) / (1.0 + size.min(1.0) * mirror) * gain;
    let size = size.max(from_below);
    match (size <= 1.0, size * mirror < 1.0) {
        (true, _) => size,
        (false, true) => gain * (size - mirror) / (1.0 - size * mirror),
        (false, false) => f64::INFINITY,
    }
}

/// Fails unless `F11` has no zero in the upper half plane.
///
/// Without the phase of free propagation, `F11` tends to one far from the Bragg wavelengths. Each
/// zero makes it circle the origin once on the way from one side to the other.
fn count_zeros<S: Simd>(
    simd: S,
    row: &mut Row,
    outline: &Outline,
) -> std::result::Result<(), &'static str> {
    let (gain, (low, high)) = (outline.most_gain.exp(), row.bounds(0.0).bragg);
    let steps = outline.steps.0 + outline.previous.0.abs();
    // Beyond this distance, no round trip returns more than a quarter of the amplitude.
    let reach = gain * steps + (2.0 * gain * outline.steps.1).sqrt() + 2.0 * outline.area;
    let (low, width) = (low - reach, high - low + 2.0 * reach);
    let count = (width * outline.slope / FRAC_PI_4).ceil().max(16.0);
    if count * (row.segments() as f64).max(100.0) > MOST_WORK {
        return Err(UNKNOWN);
    }
    let (mut turned, count, mut ends) = (0.0, count as usize, [Complex64::ONE; 2]);
    for first in (0..count).step_by(TILE) {
        let indices = first..=count.min(first + TILE);
        let x: Vec<_> = indices
            .map(|i| low + width * i as f64 / count as f64)
            .collect();
        let samples = sample(simd, row, outline.slope, &x);
        ends = [
            if first == 0 { samples[0].1 } else { ends[0] },
            samples[samples.len() - 1].1,
        ];
        let mut intervals: Vec<_> = samples.windows(2).map(|pair| [pair[0], pair[1]]).collect();
        // An interval is halved until the function changes little across it.
        while !intervals.is_empty() {
            intervals.retain(|[(_, left), (_, right)]| {
                let ratio = right / left;
                let is_resolved = (ratio - 1.0).norm_sqr() < 0.25;
                turned += if is_resolved { ratio.arg() } else { 0.0 };
                !is_resolved
            });
            let x: Vec<_> = intervals.iter().map(|[a, b]| (a.0 + b.0) / 2.0).collect();
            let is_stuck = |(&x, [a, b]): (&f64, &[(f64, Complex64); 2])| x <= a.0 || x >= b.0;
            if x.len() > TILE * TILE || x.iter().zip(&intervals).any(is_stuck) {
                return Err(UNKNOWN);
            }
            let middles = sample(simd, row, outline.slope, &x)
                .into_iter()
                .zip(&intervals);
            intervals = middles
                .flat_map(|(middle, &[a, b])| [[a, middle], [middle, b]])
                .collect();
        }
    }
    match (turned - (ends[1] / ends[0]).arg()).abs() < PI {
        true => Ok(()),
        false => Err(LASES),
    }
}

/// Returns each `x` with `F11` there, without the phase `slope * x` and scaled to a size of one.
fn sample<S: Simd>(simd: S, row: &mut Row, slope: f64, x: &[f64]) -> Vec<(f64, Complex64)> {
    let (Some(&low), Some(&high)) = (x.first(), x.last()) else {
        return Vec::new();
    };
    let lanes = V::<S>::LANES;
    let mut matrices = vec![Matrix::<S, 2, 1>::identity(simd); x.len().div_ceil(lanes)];
    Matrix::multiply(
        simd,
        row,
        0..row.segments(),
        Series::of(row, (low, high)),
        x,
        &mut matrices,
    );
    let value = |(index, &x): (usize, &f64)| {
        let [re, im, ..] = matrices[index / lanes].get(0, 0).0;
        let value = Complex64::new(re.lanes()[index % lanes], im.lanes()[index % lanes]);
        (
            x,
            value * Complex64::from_polar(value.norm().recip(), slope * x),
        )
    };
    x.iter().enumerate().map(value).collect()
}
