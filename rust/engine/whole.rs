//! The tree for the most common job: a lossless grating that is weak enough to be merged into one
//! section. It runs in `f64` or in `f32`.

use pulp::{Simd, bytemuck};

use super::chain::IN_FLIGHT;
use super::chebyshev::{HALF, Precision};
use super::column::{Block, Column, POINTS};
use super::input::{Model, Output, Quantity};
use super::pieces::Piece;
use super::plan::{Plan, TOLERANCE};
use super::row::Row;
use super::tangent;
use super::tree::{self, Panel, Steps};
use crate::simd::{V, vectorized};

/// The largest error that `f32` may make in the reflectance or the reflection.
const SINGLE_TOLERANCE: f64 = 5e-5;
/// The number of wavelengths whose panel coordinates are computed together.
const TILE: usize = 256;

/// The job of computing one grating's spectrum at sorted `x`.
pub(super) struct Whole<'a, 'b, S, T> {
    simd: S,
    row: &'a mut Row<'b>,
    plan: Plan,
    x: &'a [f64],
    output: Output,
    out: &'a mut [T],
    /// The error that each of the two short cuts may add: the tangent, and the dropped terms.
    spare: f64,
    /// A bound on kappa L.
    strength: f64,
    /// Room for the panel coordinates of some wavelengths.
    places: [T; TILE],
}

impl<'a, 'b, S: Simd, T: Precision> Whole<'a, 'b, S, T> {
    /// Returns the job, or `None` if it is not of this kind or `T` is not precise enough for it.
    #[inline(always)]
    pub fn new(
        simd: S,
        row: &'a mut Row<'b>,
        pieces: &[Piece],
        x: &'a [f64],
        quantity: Quantity,
        out: &'a mut [T],
    ) -> Option<Self> {
        let (
            Quantity::Plain(output),
            &[
                Piece {
                    plan: Some(plan), ..
                },
            ],
        ) = (quantity, pieces)
        else {
            return None;
        };
        let ends = (x[0].min(x[x.len() - 1]), x[0].max(x[x.len() - 1]));
        let (bounds, segments) = (row.bounds(ends.1), row.segments());
        if row.model != Model::Tmm || bounds.decay > 0.0 || plan.leaf << plan.depth < segments {
            return None;
        }
        let mut spare = (TOLERANCE - plan.error) / 2.0;
        if !T::IS_DOUBLE {
            // Each radian of phase and each product is rounded once, and in a uniform grating these
            // errors do not average out. They are relative to the largest `F21`.
            let roundings = (row.argument(ends) + 0.5) * segments as f64;
            let error =
                f64::from(f32::EPSILON) / 2.0 * (roundings + 100.0) * bounds.strength.sinh();
            spare = SINGLE_TOLERANCE / 20.0;
            if error + 2.0 * spare > SINGLE_TOLERANCE {
                return None;
            }
        }
        Some(Self {
            simd,
            row,
            plan,
            x,
            output,
            out,
            spare,
            strength: bounds.strength,
            places: [T::ZERO; TILE],
        })
    }

    /// Writes the output at every `x`.
    pub fn run(&mut self) {
        let (plan, segments, x) = (self.plan, self.row.segments(), self.x);
        tree::walk(self, plan, segments, x, x[x.len() - 1] - x[0]);
    }

    /// Writes the output on one panel, `N` SIMD vectors at a time. For a power, `FIRST` is 2 and
    /// only `F21` is evaluated, because `|F11|^2 = 1 + |F21|^2`.
    fn write<const FIRST: usize, const N: usize>(&mut self, panel: &Panel, whole: &mut Block<T>) {
        let (simd, lanes, width) = (self.simd, V::<S, T>::LANES, if FIRST == 0 { 2 } else { 1 });
        let (maps, centre, per_width) = (T::maps(), panel.centre, panel.half_width.recip());
        let is_reflectance = self.output == Output::Reflectance;
        let out = &mut self.out[panel.points.start * width..panel.points.end * width];
        vectorized!(simd, {
            // The side lobes of a weak grating keep their relative accuracy.
            let terms =
                maps.expand_powers::<S, FIRST>(simd, whole, self.spare * self.strength.min(1.0));
            for (x, out) in self.x[panel.points.clone()]
                .chunks(TILE)
                .zip(out.chunks_mut(TILE * width))
            {
                for (t, x) in self.places.iter_mut().zip(x) {
                    *t = T::of((x - centre) * per_width);
                }
                for start in (0..x.len()).step_by(N * lanes) {
                    let one = V::of(simd, T::of(1.0));
                    let mut t = [one; N];
                    for (i, t) in t.iter_mut().enumerate() {
                        *t = V::load(simd, &self.places[start + i * lanes..]);
                    }
                    let b = sum(simd, &whole.0[2..], terms, t);
                    let a = if FIRST == 0 {
                        sum(simd, &whole.0[..2], terms, t)
                    } else {
                        b
                    };
                    for i in 0..N {
                        let ([ar, ai], [br, bi]) = (a[i], b[i]);
                        let at = out.len().min((start + i * lanes) * width);
                        let (out, backward) = (&mut out[at..], br.mul_add(br, bi * bi));
                        match FIRST {
                            0 => Column([ar, ai, br, bi]).write_reflection(out),
                            _ => (if is_reflectance { backward } else { one } / (backward + one))
                                .store(out),
                        }
                    }
                }
            }
        });
    }
}

/// Sums two `rows` from `Maps::expand_powers` at `N` vectors of panel coordinates.
#[inline(always)]
fn sum<S: Simd, T: Precision, const N: usize>(
    simd: S,
    rows: &[[T; POINTS]],
    terms: usize,
    t: [V<S, T>; N],
) -> [[V<S, T>; 2]; N] {
    let (mut u, last) = (t, (terms - 1) % HALF);
    let mut sums = [[t[0]; 2]; N];
    for i in 0..N {
        u[i] = (t[i] + t[i]).mul_add(t[i], t[i].all(-1.0));
    }
    for (part, row) in rows[..2].iter().enumerate() {
        let (mut even, mut odd) = (
            [V::of(simd, row[last]); N],
            [V::of(simd, row[HALF + last]); N],
        );
        for term in (0..last).rev() {
            for i in 0..N {
                even[i] = even[i].mul_add(u[i], V::of(simd, row[term]));
                odd[i] = odd[i].mul_add(u[i], V::of(simd, row[HALF + term]));
            }
        }
        for i in 0..N {
            sums[i][part] = odd[i].mul_add(t[i], even[i]);
        }
    }
    sums
}

impl<S: Simd, T: Precision> Steps<T, 1> for Whole<'_, '_, S, T> {
    fn leaves(&mut self, panel: &Panel, sections: &mut [[Block<T>; 1]]) {
        let (row, leaf, sections) = (&mut *self.row, self.plan.leaf, sections.as_flattened_mut());
        let allowed = self.spare / self.strength.exp();
        if tangent::leaves(self.simd, row, panel, (leaf, allowed), sections) {
            return;
        }
        if let (true, Ok(sections)) = (T::IS_DOUBLE, bytemuck::try_cast_slice_mut(sections)) {
            panel.leaves(self.simd, row, leaf, sections);
        } else {
            let mut exact = vec![Block::IDENTITY; sections.len()];
            panel.leaves(self.simd, row, leaf, &mut exact);
            for (section, exact) in sections.iter_mut().zip(exact) {
                section.0 = exact.0.map(|row| row.map(T::of));
            }
        }
    }

    fn merge(&self, sections: &[[Block<T>; 1]], halves: [&mut [[Block<T>; 1]]; 2]) {
        tree::merge(
            self.simd,
            sections.as_flattened(),
            halves.map(<[_]>::as_flattened_mut),
        );
    }

    fn finish(&mut self, panel: &Panel, sections: &mut [[Block<T>; 1]]) {
        let whole = &mut sections[0][0];
        match self.output {
            Output::Reflection => self.write::<0, IN_FLIGHT>(panel, whole),
            _ => self.write::<2, IN_FLIGHT>(panel, whole),
        }
    }
}
