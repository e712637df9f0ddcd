//! The fastest way to compute the leaves of a tree, for short and weak segments without loss.
//!
//! A segment's matrix divided by its `c` is `[[1 - j d q, -j k q], [j k q, 1 + j d q]]`, with
//! `q = tanh(g) / g`. That needs only one polynomial, and the ones save a third of the product. The
//! determinant of each leaf then restores the scale.

use std::f64::consts::FRAC_PI_2;

use pulp::Simd;

use super::chebyshev::TABLES;
use super::column::{Block, Column, POINTS};
use super::row::Row;
use super::tree::Panel;
use crate::simd::{Real, V, vectorized};

/// The largest detuning or coupling of a segment, for which [`TANH`] is exact to rounding.
const REACH: f64 = 0.7;

/// The number of segments that are processed together. Their numbers fit in the fastest cache.
const GROUP: usize = 16;

/// The coefficients of `tanh(g) / g` as a power series in `g^2`, from `tanh' = 1 - tanh^2`.
const TANH: [f64; 24] = {
    let (mut terms, mut n) = ([0.0; 24], 1);
    terms[0] = 1.0;
    while n < terms.len() {
        let mut k = 0;
        while k < n {
            terms[n] -= terms[k] * terms[n - 1 - k] / (2 * n + 1) as f64;
            k += 1;
        }
        n += 1;
    }
    terms
};

/// Fills `sections` with the matrices of the leaves at the panel's nodes. Each has `leaf` segments,
/// and their errors add up to less than `allowed`. Returns false if this method cannot do that.
pub(super) fn leaves<S: Simd, T: Real>(
    simd: S,
    row: &mut Row,
    panel: &Panel,
    (leaf, allowed): (usize, f64),
    sections: &mut [Block<T>],
) -> bool {
    let (g, k) = (row.argument(panel.ends()), row.bounds(0.0).coupling);
    // As in `Series::of_section`, the scale must be recoverable and must not overflow.
    if row.general || g > REACH || k * leaf as f64 > 1.0 || g * g * leaf as f64 > 50.0 {
        return false;
    }
    // The error of the polynomial follows from the distance to the pole of the tangent.
    let (range, distance) = ((-g * g, k * k), FRAC_PI_2 * FRAC_PI_2 - g * g);
    let (ratio, phase) = (
        (range.1 - range.0) / (4.0 * distance),
        g * row.segments() as f64,
    );
    let holds = |terms: &i32| 4.0 / distance * ratio.powi(*terms) * phase <= allowed;
    let terms: &[f64] = match [5, 7, 9].into_iter().find(holds) {
        Some(5) => &polynomial::<5>(range),
        Some(7) => &polynomial::<7>(range),
        Some(_) => &polynomial::<9>(range),
        None => return false,
    };
    match S::REGISTER_COUNT >= 32 && 4 * V::<S, T>::LANES <= POINTS {
        true => multiply::<S, T, 4>(simd, row, panel, leaf, terms, sections),
        false => multiply::<S, T, 2>(simd, row, panel, leaf, terms, sections),
    }
    true
}

/// Returns the polynomial that interpolates `tanh(g) / g` at the Chebyshev nodes of a `range` of
/// `g^2`. It is the remainder of the power series, divided by the polynomial with those roots.
fn polynomial<const TERMS: usize>((low, high): (f64, f64)) -> [f64; TERMS] {
    let (middle, quarter) = ((low + high) / 2.0, (high - low) / 4.0);
    let [mut previous, mut divisor] = [[0.0; TANH.len()]; 2];
    divisor[0] = 1.0;
    for degree in 0..TERMS {
        let weight = quarter * quarter * if degree == 1 { 2.0 } else { 1.0 };
        for i in 0..=degree + 1 {
            let raised = if i > 0 { divisor[i - 1] } else { 0.0 };
            previous[i] = raised - middle * divisor[i] - weight * previous[i];
        }
        std::mem::swap(&mut previous, &mut divisor);
    }
    let mut rest = [0.0; TERMS];
    for &term in TANH.iter().rev() {
        let top = rest[TERMS - 1];
        rest = std::array::from_fn(|i| if i > 0 { rest[i - 1] } else { term } - top * divisor[i]);
    }
    rest
}

/// One number for each node of each segment of a group.
#[repr(C, align(64))]
struct Table<T>([[T; POINTS]; GROUP]);

/// Does the work of [`leaves`] with an odd number of `terms`, `N` SIMD vectors at a time.
///
/// The detunings, the polynomial and the product each have their own loop. In a single loop, the
/// processor would spend a third of its time waiting for the steps of the polynomial.
fn multiply<S: Simd, T: Real, const N: usize>(
    simd: S,
    row: &mut Row,
    panel: &Panel,
    leaf: usize,
    terms: &[f64],
    sections: &mut [Block<T>],
) {
    let (lanes, middle, half_width) = (V::<S, T>::LANES, panel.centre, panel.half_width);
    // In this unit of `d` and `k` the highest coefficient is one, which saves a product.
    let last = terms.len() - 1;
    let unit = terms[last].powf(1.0 / (2 * last + 1) as f64);
    let scaled = |i: usize| T::of(terms[i] / unit.powi(2 * i as i32 + 1));
    let (terms, nodes): (Vec<_>, _) = (
        (0..last).rev().map(scaled).collect(),
        TABLES.nodes.map(T::of),
    );
    vectorized!(simd, {
        let (zero, one) = (V::of(simd, T::ZERO), V::of(simd, T::of(1.0)));
        let (mut ds, mut qs) = (
            Table([[T::ZERO; POINTS]; GROUP]),
            Table([[T::ZERO; POINTS]; GROUP]),
        );
        let mut ks = [T::ZERO; GROUP];
        for (index, section) in sections.iter_mut().enumerate().rev() {
            let mut span = index * leaf..row.segments().min((index + 1) * leaf);
            for at in (0..POINTS).step_by(lanes) {
                Column([one, zero, zero, zero]).store(section, at);
            }
            while !span.is_empty() {
                for group in row.take_last(&mut span).rchunks(GROUP) {
                    for (i, of) in (0..GROUP).zip(group.iter().rev()) {
                        // The detuning at the panel's centre is formed before it is rounded to `T`.
                        let centre = one.all(unit * (of.slope * middle + of.offset));
                        let (slope, k) =
                            (one.all(of.slope * (unit * half_width)), unit * of.coupling);
                        ks[i] = T::of(k);
                        for at in (0..POINTS).step_by(lanes) {
                            let d = V::load(simd, &nodes[at..]).mul_add(slope, centre);
                            d.store(&mut ds.0[i][at..]);
                            d.neg_mul_add(d, one.all(k * k)).store(&mut qs.0[i][at..]);
                        }
                    }
                    let runs = qs.0.as_flattened_mut().chunks_exact_mut(8 * lanes);
                    for run in runs.take((group.len() * POINTS).div_ceil(8 * lanes)) {
                        horner(simd, &terms, run);
                    }
                    for start in (0..POINTS).step_by(N * lanes) {
                        let mut columns = [Column([zero; 4]); N];
                        for (v, column) in columns.iter_mut().enumerate() {
                            *column = Column::load(simd, section, start + v * lanes);
                        }
                        for (i, &k) in ks[..group.len().min(GROUP)].iter().enumerate() {
                            for (v, Column(column)) in columns.iter_mut().enumerate() {
                                let ([ar, ai, br, bi], at) = (*column, start + v * lanes);
                                let q = V::load(simd, &qs.0[i][at..]);
                                let (dq, kq) =
                                    (V::load(simd, &ds.0[i][at..]) * q, V::of(simd, k) * q);
                                *column = [
                                    kq.mul_add(bi, dq.mul_add(ai, ar)),
                                    kq.neg_mul_add(br, dq.neg_mul_add(ar, ai)),
                                    kq.neg_mul_add(ai, dq.neg_mul_add(bi, br)),
                                    kq.mul_add(ar, dq.mul_add(br, bi)),
                                ];
                            }
                        }
                        for (v, column) in columns.iter().enumerate() {
                            column.store(section, start + v * lanes);
                        }
                    }
                }
            }
        }
        for section in sections {
            for at in (0..POINTS).step_by(lanes) {
                Column::load(simd, section, at)
                    .unscaled()
                    .store(section, at);
            }
        }
    });
}

/// Replaces eight SIMD vectors of `values` by a polynomial of them. Its highest coefficient is one,
/// and `terms` holds the others in falling order.
#[inline(always)]
fn horner<S: Simd, T: Real>(simd: S, terms: &[T], values: &mut [T]) {
    let (lanes, mut sums) = (V::<S, T>::LANES, [V::of(simd, terms[0]); 8]);
    for (v, sum) in sums.iter_mut().enumerate() {
        *sum = *sum + V::load(simd, &values[v * lanes..]);
    }
    for &term in &terms[1..] {
        for (v, sum) in sums.iter_mut().enumerate() {
            *sum = sum.mul_add(V::load(simd, &values[v * lanes..]), V::of(simd, term));
        }
    }
    for (v, sum) in sums.iter().enumerate() {
        sum.store(&mut values[v * lanes..]);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_polynomial_is_within_its_bound() {
        for reach in [0.2_f64, 0.4, super::REACH] {
            let terms = super::polynomial::<7>((-reach * reach, 0.0));
            let distance = super::FRAC_PI_2.powi(2) - reach * reach;
            let bound = 4.0 / distance * (reach * reach / (4.0 * distance)).powi(7) + 1e-15;
            for g in (1..=100).map(|i| reach * f64::from(i) / 100.0) {
                let found = terms.iter().rfold(0.0, |sum, term| term - sum * g * g);
                assert!((found - g.tan() / g).abs() < bound, "{reach} {g}");
            }
        }
    }
}
