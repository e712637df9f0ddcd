//! Small statistical tools that the estimator and the tracker share.

use super::trace::lanes;
use crate::simd::{V, dispatch};

/// The median of the absolute value of a standard normal variable. Dividing a median absolute
/// deviation by it gives a sigma.
pub(crate) const MEDIAN_DEVIATION: f64 = 0.6745;

/// A deviation of this many sigmas is taken as real rather than as noise.
pub(crate) const SIGNIFICANT: f64 = 3.0;

/// A number and one standard deviation of its error.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Value {
    pub value: f64,
    pub sigma: f64,
}

/// Returns the sigma of a sum of independent errors.
#[inline(always)]
pub(crate) fn in_quadrature<const N: usize>(sigmas: [f64; N]) -> f64 {
    sigmas.iter().map(|sigma| sigma * sigma).sum::<f64>().sqrt()
}

/// Returns the value below which this `share` of `values` lies, or zero if there are none. It may
/// reorder `values`.
pub(crate) fn quantile(values: &mut [f64], share: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = (share * (values.len() - 1) as f64 + 0.5) as usize;
    select_by_counting(values, rank)
        .unwrap_or_else(|| *values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// Returns the greatest value that has at most `rank` values below it. Returns `None` if there are
/// many values, or if one is not finite.
///
/// It compares every pair. That needs no branches, so for a few SIMD vectors of values it is faster
/// than a selection algorithm.
fn select_by_counting(values: &[f64], rank: usize) -> Option<f64> {
    dispatch!(simd => {
        let (zero, one) = (V::splat(simd, 0.0), V::splat(simd, 1.0));
        if values.len() > 2 * lanes(simd).pow(2) {
            return None;
        }
        let (mut best, mut nan_check) = (zero.all(f64::MIN), zero);
        for chunk in values.chunks(2 * lanes(simd)) {
            let halves = chunk.split_at(chunk.len().min(lanes(simd)));
            let own = [V::load_or(simd, halves.0, values[0]), V::load_or(simd, halves.1, values[0])];
            let mut below = [zero; 2];
            for &other in values {
                for half in 0..2 {
                    below[half] = zero.all(other).if_below(own[half], below[half] + one, below[half]);
                }
            }
            for half in 0..2 {
                best = below[half].if_below(zero.all(rank as f64 + 0.5), best.max(own[half]), best);
                nan_check = own[half].mul_add(zero, nan_check);
            }
        }
        (nan_check.sum() == 0.0).then_some(best.largest())
    })
}

/// Returns the median, or zero if there are no `values`. It may reorder them.
pub(crate) fn median(values: &mut [f64]) -> f64 {
    quantile(values, 0.5)
}

/// Returns the probability density of an `error` whose `sigma` is itself only an estimate. The
/// distribution is Student's t with seven degrees of freedom.
#[inline(always)]
pub(crate) fn density(error: f64, sigma: f64) -> f64 {
    const AT_ZERO: f64 = 0.385;
    let (variance, wider) = (sigma * sigma, sigma * sigma + error * error * (1.0 / 7.0));
    AT_ZERO * sigma * variance.powi(3) / wider.powi(4)
}

/// Returns a weight that changes smoothly from 0 at `start` to 1 at `end`, and is constant outside
/// them.
#[inline(always)]
pub(crate) fn taper(at: f64, start: f64, end: f64) -> f64 {
    let t = ((at - start) / (end - start)).clamp(0.0, 1.0);
    t * t * (3.0 - 2.0 * t)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_density_integrates_to_one() {
        let total: f64 = (-4000..4000).map(|i| density(f64::from(i), 30.0)).sum();
        assert!((total - 1.0).abs() < 1e-3, "{total}");
    }
}
