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
    macro_rules! with_terms {
        ($($terms:literal)*) => {
            match ([$($terms),*].into_iter().find(holds), 4 * V::<S, T>::LANES <= POINTS) {
                $((Some($terms), true) => multiply::<S, T, $terms, 4>(simd, row, panel, leaf, range, sections),
                (Some($terms), false) => multiply::<S, T, $terms, 2>(simd, row, panel, leaf, range, sections),)*
                _ => return false,
            }
        };
    }
    with_terms!(5 7 9);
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

/// Does the work of [`leaves`] with an odd number of `TERMS`, `N` SIMD vectors at a time.
fn multiply<S: Simd, T: Real, const TERMS: usize, const N: usize>(
    simd: S,
    row: &mut Row,
    panel: &Panel,
    leaf: usize,
    range: (f64, f64),
    sections: &mut [Block<T>],
) {
    let (lanes, middle, half_width) = (V::<S, T>::LANES, panel.centre, panel.half_width);
    // In this unit of `d` and `k` the highest coefficient is one, which saves a product.
    let terms = polynomial::<TERMS>(range);
    let unit = terms[TERMS - 1].powf(1.0 / (2 * TERMS - 1) as f64);
    let terms: [T; TERMS] = std::array::from_fn(|i| T::of(terms[i] / unit.powi(2 * i as i32 + 1)));
    let (nodes, mut segments) = (TABLES.nodes.map(T::of), vec![[T::ZERO; 4]; leaf]);
    vectorized!(simd, {
        let (zero, one) = (V::of(simd, T::ZERO), V::of(simd, T::of(1.0)));
        for (index, section) in sections.iter_mut().enumerate().rev() {
            let mut span = index * leaf..row.segments().min((index + 1) * leaf);
            let segments = &mut segments[..span.len()];
            while !span.is_empty() {
                let taken = row.take_last(&mut span);
                for (out, of) in segments[span.len()..].iter_mut().zip(taken) {
                    // The detuning at the panel's centre is formed before it is rounded to `T`.
                    let (centre, k) = (of.slope * middle + of.offset, unit * of.coupling);
                    *out = [
                        T::of(of.slope * (unit * half_width)),
                        T::of(unit * centre),
                        T::of(k),
                        T::of(k * k),
                    ];
                }
            }
            for start in (0..POINTS).step_by(N * lanes) {
                let (mut t, mut columns) = ([zero; N], [Column([one, zero, zero, zero]); N]);
                for (i, t) in t.iter_mut().enumerate() {
                    *t = V::load(simd, &nodes[start + i * lanes..]);
                }
                for &[slope, centre, k, k_squared] in segments.iter().rev() {
                    let [mut d, mut square, mut q] = [[zero; N]; 3];
                    for i in 0..N {
                        d[i] = t[i].mul_add(V::of(simd, slope), V::of(simd, centre));
                        square[i] = d[i].neg_mul_add(d[i], V::of(simd, k_squared));
                        q[i] = square[i] + V::of(simd, terms[TERMS - 2]);
                    }
                    for term in (0..TERMS - 2).rev() {
                        for i in 0..N {
                            q[i] = q[i].mul_add(square[i], V::of(simd, terms[term]));
                        }
                    }
                    for i in 0..N {
                        let (dq, kq, [ar, ai, br, bi]) =
                            (d[i] * q[i], V::of(simd, k) * q[i], columns[i].0);
                        columns[i].0 = [
                            kq.mul_add(bi, dq.mul_add(ai, ar)),
                            kq.neg_mul_add(br, dq.neg_mul_add(ar, ai)),
                            kq.neg_mul_add(ai, dq.neg_mul_add(bi, br)),
                            kq.mul_add(ar, dq.mul_add(br, bi)),
                        ];
                    }
                }
                for (i, column) in columns.iter().enumerate() {
                    column.store(section, start + i * lanes);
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
