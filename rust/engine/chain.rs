//! The direct engine, or *chain*: multiplies the transfer matrices of all segments at each
//! wavelength.
//!
//! Each SIMD lane holds one wavelength, given as the `x` that `row.rs` defines. The band-limited
//! engine and the fit also use this product. See "Direct engine" in `docs/theory.md`.

use std::ops::Range;

use pulp::Simd;

use super::column::{Block, Column, POINTS};
use super::input::Output;
use super::row::{Row, Segment};
use super::series::{Series, WIDE};
use crate::simd::{V, range, vectorized};

/// The number of blocks of wavelengths that share one choice of series and one set-up of the
/// segments.
pub(super) const TILE: usize = 8;

/// Writes the output of the whole grating at every `x`.
#[inline(always)]
pub(super) fn run<S: Simd>(simd: S, row: &mut Row, x: &[f64], output: Output, out: &mut [f64]) {
    let width = output.width();
    let tiles = out.chunks_mut(TILE * POINTS * width);
    for (x, out) in x.chunks(TILE * POINTS).zip(tiles) {
        let series = Series::of(row, range(simd, x));
        let mut blocks = [Block::IDENTITY; TILE];
        multiply(simd, row, 0..row.segments(), series, x, &mut blocks);
        for at in (0..x.len()).step_by(V::<S>::LANES) {
            let column = Column::load(simd, &blocks[at / POINTS], at % POINTS);
            column.write(output, series.rescale, &mut out[at * width..]);
        }
    }
}

/// Multiplies the columns in `blocks`, one at each `x`, by the matrices of `segments`.
pub(super) fn multiply<S: Simd>(
    simd: S,
    row: &mut Row,
    mut segments: Range<usize>,
    series: Series,
    x: &[f64],
    blocks: &mut [Block],
) {
    let general = row.general;
    while !segments.is_empty() {
        Pass::last_of(row, &mut segments, series, x).multiply(simd, general, blocks);
    }
}

/// The number of SIMD vectors of wavelengths that are processed together. Independent vectors keep
/// the processor busy while each multiply-add waits for the previous one.
pub(crate) const IN_FLIGHT: usize = 4;

/// The inputs for one pass over a range of segments, at a set of wavelengths.
#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    pub segments: &'a [Segment],
    pub series: Series,
    /// The coupling is multiplied by `1 + dispersion * x`. This is 1 for a dispersive coupling and
    /// 0 otherwise.
    pub dispersion: f64,
    pub x: &'a [f64],
}

impl<'a> Pass<'a> {
    /// Prepares a pass over the last window of segments in `span`, and removes them from `span`.
    #[inline(always)]
    pub(super) fn last_of(
        row: &'a mut Row,
        span: &mut Range<usize>,
        series: Series,
        x: &'a [f64],
    ) -> Self {
        Self {
            dispersion: if row.gratings.dispersive { 1.0 } else { 0.0 },
            segments: row.take_last(span),
            series,
            x,
        }
    }

    /// Multiplies `blocks` by the segments' matrices. `general` must be true if there is dispersion
    /// or a phase jump.
    pub fn multiply<S: Simd>(&self, simd: S, general: bool, blocks: &mut [Block]) {
        macro_rules! with_terms {
            ($($terms:literal)*) => {
                match (self.series.doublings, self.series.terms, general) {
                    $((0, $terms, false) => self.run::<S, $terms, false, false>(simd, blocks),
                    (0, $terms, true) => self.run::<S, $terms, true, false>(simd, blocks),)*
                    _ => self.run::<S, { WIDE.0 }, true, true>(simd, blocks),
                }
            };
        }
        with_terms!(3 4 5 6 7 8 10);
    }

    /// Runs the product's inner loop, which is compiled separately for each kind of series.
    fn run<S: Simd, const TERMS: usize, const GENERAL: bool, const DOUBLED: bool>(
        &self,
        simd: S,
        blocks: &mut [Block],
    ) {
        let lanes = V::<S>::LANES;
        vectorized!(simd, {
            for start in (0..self.x.len()).step_by(IN_FLIGHT * lanes) {
                let (block, at) = (&mut blocks[start / POINTS], start % POINTS);
                let mut x = [V::splat(simd, 0.0); IN_FLIGHT];
                let mut columns = [Column([x[0]; 4]); IN_FLIGHT];
                for i in 0..IN_FLIGHT {
                    let rest = self.x.get(start + i * lanes..).unwrap_or(&[]);
                    x[i] = V::load_or(simd, rest, self.x[start]);
                    columns[i] = Column::load(simd, block, at + i * lanes);
                }
                for segment in self.segments.iter().rev() {
                    self.step::<S, TERMS, GENERAL, DOUBLED>(segment, &x, &mut columns);
                }
                for (i, column) in columns.into_iter().enumerate() {
                    column.store(block, at + i * lanes);
                }
            }
        });
    }

    /// Multiplies the columns by one segment's matrix, `[[c - j d s, -j k s], [j k s, c + j d s]]`.
    ///
    /// Here `d` and `k` are the detuning and the coupling times the length, `g^2 = k^2 - d^2`,
    /// `c = cosh(g)` and `s = sinh(g) / g`.
    #[inline(always)]
    fn step<S: Simd, const TERMS: usize, const GENERAL: bool, const DOUBLED: bool>(
        &self,
        segment: &Segment,
        x: &[V<S>; IN_FLIGHT],
        columns: &mut [Column<S>; IN_FLIGHT],
    ) {
        let (one, [cosh, sinhc]) = (x[0].all(1.0), self.series.coefficients);
        let [mut d, mut k, mut square, mut c, mut s] = [[one; IN_FLIGHT]; 5];
        for i in 0..IN_FLIGHT {
            let scale = match GENERAL {
                true => x[i].mul_add(one.all(self.dispersion), one),
                false => one,
            };
            d[i] = x[i].mul_add(one.all(segment.slope), one.all(segment.offset));
            k[i] = scale * segment.coupling;
            square[i] = d[i].neg_mul_add(d[i], scale * scale * segment.gamma_term);
            if DOUBLED {
                // These are the bits of `4^-doublings`, which halves `g` that many times.
                let quarters = u64::from(1023 - 2 * self.series.doublings) << 52;
                square[i] = square[i] * f64::from_bits(quarters);
            }
            (c[i], s[i]) = (one.all(cosh[TERMS - 1]), one.all(sinhc[TERMS - 1]));
        }
        // The vectors advance together, term by term, because each step of one Horner sum must wait
        // for the previous step.
        for term in (0..TERMS - 1).rev() {
            for i in 0..IN_FLIGHT {
                c[i] = c[i].mul_add(square[i], one.all(cosh[term]));
                s[i] = s[i].mul_add(square[i], one.all(sinhc[term]));
            }
        }
        if DOUBLED {
            // This form of `cosh(2g)`, `c^2 + g^2 s^2`, doubles the rounding error each time. The
            // shorter `2 c^2 - 1` can quadruple it.
            for _ in 0..self.series.doublings {
                for i in 0..IN_FLIGHT {
                    (c[i], s[i]) = ((square[i] * s[i]).mul_add(s[i], c[i] * c[i]), s[i] * c[i]);
                    square[i] = square[i] * 4.0;
                    if self.series.rescale {
                        let shrink = one / (c[i].abs() + s[i].abs());
                        (c[i], s[i]) = (c[i] * shrink, s[i] * shrink);
                    }
                }
            }
        }
        for i in 0..IN_FLIGHT {
            let (c, ds, ks) = (c[i], d[i] * s[i], k[i] * s[i]);
            let [ar, ai, br, bi] = columns[i].0;
            columns[i].0 = [
                ks.mul_add(bi, ds.mul_add(ai, c * ar)),
                ks.neg_mul_add(br, ds.neg_mul_add(ar, c * ai)),
                ks.neg_mul_add(ai, ds.neg_mul_add(bi, c * br)),
                ks.mul_add(ar, ds.mul_add(br, c * bi)),
            ];
            if DOUBLED && self.series.rescale {
                let [ar, ai, br, bi] = columns[i].0;
                let shrink = one / (ar.abs() + ai.abs() + br.abs() + bi.abs());
                columns[i].0 = [ar * shrink, ai * shrink, br * shrink, bi * shrink];
            }
        }
        if GENERAL && segment.phase_jump != 0.0 {
            let (sin, cos) = half_turn(segment.phase_jump);
            let jump = Column([one.all(cos), one.all(sin), one.all(0.0), one.all(0.0)]);
            for column in columns {
                *column = jump.times(*column);
            }
        }
    }
}

/// Returns the sine and the cosine of half of `phase`.
///
/// It is never inlined, so that the rare phase jump does not take registers from the inner loop.
#[cold]
#[inline(never)]
pub(super) fn half_turn(phase: f64) -> (f64, f64) {
    (phase / 2.0).sin_cos()
}
