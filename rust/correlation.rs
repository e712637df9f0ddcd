//! Finds the shift at which two sampled curves correlate best.
//!
//! This is the search in Algorithm 1 of Rajabzadeh et al. (2018). The methods `sidelobe` and
//! `template` use it to align side lobes. The default estimator does not use it.

use pulp::Simd;

use crate::engine::input::{FINITE, FROM_ZERO, checked_range};
use crate::error::same_length;
use crate::simd::{V, dispatch};
use crate::{Error, Result, pool};

/// The outcome of [`correlate`].
#[derive(Debug, Clone, PartialEq)]
pub struct Correlation {
    /// The index in the signal at which the template starts at the best match. It may be
    /// fractional.
    pub lag: f64,
    /// The correlation coefficient at each whole lag. It is zero where the signal is flat.
    pub curve: Vec<f64>,
}

/// Slides `template` along the longer `signal` and finds the lag with the highest correlation.
///
/// Each sample of the template counts with its `weight`. A parabola through the three best values
/// refines the lag. The search stops with an error if `interrupted` returns true.
pub fn correlate(
    signal: &[f64],
    template: &[f64],
    weight: &[f64],
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<Correlation> {
    checked_range("signal", signal, FINITE)?;
    checked_range("template", template, FINITE)?;
    checked_range("weight", weight, FROM_ZERO)?;
    same_length("weight", weight.len(), template.len())?;
    same_length("template", template.len(), template.len().min(signal.len()))?;
    let total: f64 = weight.iter().sum();
    let mean = template.iter().zip(weight).map(|(t, w)| t * w).sum::<f64>() / total;
    let pairs = template.iter().zip(weight);
    let weighted: Vec<f64> = pairs.map(|(t, w)| (t - mean) * w).collect();
    let variance: f64 = weighted
        .iter()
        .zip(template)
        .map(|(w, t)| w * (t - mean))
        .sum();
    if variance.is_nan() || variance <= 0.0 {
        return Err(Error::Value {
            name: "template",
            wanted: "varying where weight is positive",
            value: template[0],
            index: 0,
        });
    }

    // Subtracting the signal's mean first prevents cancellation in its variance.
    let level = signal.iter().sum::<f64>() / signal.len() as f64;
    let mut curve = vec![0.0; signal.len() - template.len() + 1];
    let worker = || {
        |(lag, out): (usize, &mut f64)| {
            let part = &signal[lag..lag + template.len()];
            let [sum, squares, products] =
                dispatch!(simd => sums(simd, part, level, weight, &weighted));
            let scale = (squares - sum * sum / total) * variance;
            *out = if scale > 0.0 {
                products / scale.sqrt()
            } else {
                0.0
            };
        }
    };
    pool::run(curve.iter_mut().enumerate(), 1, worker, interrupted)?;

    let best = (0..curve.len()).fold(0, |a, b| if curve[b] > curve[a] { b } else { a });
    let between = match curve.get(best.wrapping_sub(1)).zip(curve.get(best + 1)) {
        Some((before, after)) => (after - before) / (2.0 * (2.0 * curve[best] - before - after)),
        None => 0.0,
    };
    let lag = best as f64 + between;
    Ok(Correlation { lag, curve })
}

/// Returns the weighted sum of `part - level`, the weighted sum of its squares, and its dot product
/// with `template`, which is already weighted.
#[inline(always)]
fn sums<S: Simd>(simd: S, part: &[f64], level: f64, weight: &[f64], template: &[f64]) -> [f64; 3] {
    let [mut sum, mut squares, mut products] = [V::splat(simd, 0.0); 3];
    for at in (0..part.len()).step_by(V::<S>::LANES) {
        let value = V::load_or(simd, &part[at..], 0.0) - level;
        let weighted = value * V::load_or(simd, &weight[at..], 0.0);
        sum = sum + weighted;
        squares = weighted.mul_add(value, squares);
        products = value.mul_add(V::load_or(simd, &template[at..], 0.0), products);
    }
    [sum.sum(), squares.sum(), products.sum()]
}
