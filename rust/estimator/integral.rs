//! Integrates a spectrum's power up to any position, with linear interpolation between the samples.
//!
//! The estimator and the tracker take differences of this integral to put a spectrum into bins
//! whose edges lie between samples.

use super::trace::{Trace, lanes};
use crate::simd::{V, dispatch};

/// The running integral of a part of a spectrum.
pub(crate) struct Integral<'a> {
    u: &'a [f64],
    power: &'a [f64],
    /// Twice the integral up to each sample.
    sums: &'a [f64],
}

impl<'a> Integral<'a> {
    /// Prepares the integral for positions from `low` to `high`, with `sums` as its memory. Beyond
    /// the ends of the trace the integral is constant.
    pub fn new(trace: Trace<'a>, low: f64, high: f64, sums: &'a mut Vec<f64>) -> Self {
        let inside = trace.indices(low, high);
        let first = (inside.start.saturating_sub(1)).min(trace.len().saturating_sub(2));
        let end = (inside.end + 1).max(first + 2).min(trace.len());
        let Trace { u, power, .. } = trace.slice(first..end);
        sums.resize(sums.len().max(u.len()), 0.0);
        let sums = &mut sums[..u.len()];
        dispatch!(simd => {
            let (mut total, count) = (V::splat(simd, 0.0), u.len().saturating_sub(1));
            let ends = u.len() - count;
            let (left, right, out) = (&u[..count], &u[ends..][..count], &mut sums[ends..][..count]);
            let (before, after) = (&power[..count], &power[ends..][..count]);
            for at in (0..count).step_by(lanes(simd)) {
                let width = V::load_or(simd, &right[at..], 0.0) - V::load_or(simd, &left[at..], 0.0);
                let heights = V::load_or(simd, &after[at..], 0.0) + V::load_or(simd, &before[at..], 0.0);
                let running = (width * heights).running_sum();
                (total + running).store(&mut out[at..]);
                total = total + running.lanes()[lanes(simd) - 1];
            }
        });
        Self { u, power, sums }
    }

    /// Evaluates the integral at evenly spaced positions. Each entry of `out` holds a first
    /// position and a row to fill, in steps of `spacing`.
    pub fn sample<const ROWS: usize>(&self, spacing: f64, out: [(f64, &mut [f64]); ROWS]) {
        let (u, power, sums) = (self.u, self.power, self.sums);
        if u.len() < 2 {
            return out.into_iter().for_each(|(_, row)| row.fill(0.0));
        }
        // Most grids are so nearly even that a parabola through three samples gives the index of a
        // position. A fourth sample tests this, and other grids use a binary search.
        let (end, middle) = (u.len() - 2, u.len() / 2);
        let slope = middle as f64 / (u[middle] - u[0]);
        let bend = ((end + 1) as f64 / (u[end + 1] - u[0]) - slope)
            / (u[end + 1] - u[middle]).max(f64::MIN_POSITIVE);
        let quarter = u[middle / 2];
        let guess = (quarter - u[0]) * (slope + bend * (quarter - u[middle]));
        if (guess - (middle / 2) as f64).abs() >= 0.05 {
            for (start, row) in out {
                for (step, value) in row.iter_mut().enumerate() {
                    *value = self.at(start + step as f64 * spacing);
                }
            }
            return;
        }
        // The index can be wrong by one only very near a sample. The neighbouring straight line is
        // then extended by that tiny distance, which does no harm.
        dispatch!(simd => {
            // These slices have equal lengths, so the compiler can keep them in registers and omit
            // the bounds checks.
            let (places, count) = (V::places(simd), end + 1);
            let [first, last, middle, bend, slope, most] =
                [u[0], u[count], u[middle], bend, slope, end as f64].map(|value| places.all(value));
            let (u, heights, next, sums) = (&u[..count], &power[..count], &power[1..][..count], &sums[..count]);
            for (start, row) in out {
                let mut steps = places;
                for values in row.chunks_mut(lanes(simd)) {
                    let position = (steps * spacing + start).max(first).min(last);
                    let guess = (position - first) * (position - middle).mul_add(bend, slope);
                    let index = (guess - 0.5).max(steps.all(0.0)).min(most).round();
                    let [u, here, next, sum] = index.pick([u, heights, next, sums]);
                    let rise = (next - here) * (guess - index);
                    ((position - u).mul_add(here + here + rise, sum) * 0.5).store(values);
                    steps = steps + lanes(simd) as f64;
                }
            }
        });
    }

    /// Returns the integral up to one `position`, which it finds by binary search.
    fn at(&self, position: f64) -> f64 {
        let (u, power, last) = (self.u, self.power, self.u.len() - 1);
        let position = position.clamp(u[0], u[last]);
        let index = u.partition_point(|&u| u <= position).clamp(1, last) - 1;
        let past = position - u[index];
        let rise = (power[index + 1] - power[index]) * past / (u[index + 1] - u[index]);
        (self.sums[index] + past * (2.0 * power[index] + rise)) / 2.0
    }
}
