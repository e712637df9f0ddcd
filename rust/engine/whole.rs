//! The tree for the most common job: a lossless grating that is weak enough to be merged into one
//! section. It runs in `f64` or in `f32`.

use pulp::Simd;

use super::chebyshev::{HALF, Precision, TABLES};
use super::column::{Block, Column, POINTS};
use super::input::{Model, Output, Quantity};
use super::pieces::Piece;
use super::plan::{Plan, TOLERANCE};
use super::row::Row;
use super::series::pade;
use super::tree::{self, Panel, Steps};
use crate::simd::{V, vectorized};

/// The largest error that `f32` may make in the reflectance or the reflection.
const SINGLE_TOLERANCE: f64 = 5e-5;
/// The number of wavelengths whose panel coordinates are computed together.
const TILE: usize = 384;
/// The number of segments by which their entries are computed before they are multiplied, so that
/// the product never waits for a division.
const AHEAD: usize = 4;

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
        let mut spare = (TOLERANCE - plan.error).min(TOLERANCE / 4.0) / 2.0;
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

    /// Computes the leaves from each segment's matrix divided by its `c`, which is
    /// `[[1 - j d q, -j k q], [j k q, 1 + j d q]]` with `q = tanh(g) / g`. The ones save a third of
    /// the product. `q` is a Padé approximant of this `ORDER`, which must be even.
    fn tangent_leaves<const ORDER: usize>(&mut self, panel: &Panel, sections: &mut [Block<T>]) {
        let (simd, lanes, leaf) = (self.simd, V::<S, T>::LANES, self.plan.leaf);
        let (unit, [even, odd]) = const { monic(ORDER) };
        let (nodes, mut segments) = (TABLES.nodes.map(T::of), vec![[T::ZERO; 4]; leaf]);
        let (middle, half_width) = (panel.centre, panel.half_width);
        vectorized!(simd, {
            let (zero, one) = (V::of(simd, T::ZERO), V::of(simd, T::of(1.0)));
            let mut ring = [[[zero; 2]; 2]; AHEAD];
            for (index, section) in sections.iter_mut().enumerate().rev() {
                let mut span = index * leaf..self.row.segments().min((index + 1) * leaf);
                let segments = &mut segments[..span.len()];
                while !span.is_empty() {
                    let taken = self.row.take_last(&mut span);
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
                for start in (0..POINTS).step_by(2 * lanes) {
                    let t = [
                        V::load(simd, &nodes[start..]),
                        V::load(simd, &nodes[start + lanes..]),
                    ];
                    let mut columns = [Column([one, zero, zero, zero]); 2];
                    for step in (0..segments.len() + AHEAD).rev() {
                        let entries = &mut ring[step % AHEAD];
                        if step < segments.len() {
                            for (Column(column), &[dq, kq]) in columns.iter_mut().zip(&*entries) {
                                let [ar, ai, br, bi] = *column;
                                *column = [
                                    kq.mul_add(bi, dq.mul_add(ai, ar)),
                                    kq.neg_mul_add(br, dq.neg_mul_add(ar, ai)),
                                    kq.neg_mul_add(ai, dq.neg_mul_add(bi, br)),
                                    kq.mul_add(ar, dq.mul_add(br, bi)),
                                ];
                            }
                        }
                        let Some(&[slope, centre, k, square]) =
                            segments.get(step.wrapping_sub(AHEAD))
                        else {
                            continue;
                        };
                        for i in 0..2 {
                            let d = t[i].mul_add(V::of(simd, slope), V::of(simd, centre));
                            let square = d.neg_mul_add(d, V::of(simd, square));
                            let last = ORDER / 2 - 1;
                            let (mut c, mut s) = (square + even[last], square + odd[last - 1]);
                            for term in (0..last).rev() {
                                c = c.mul_add(square, one.all(even[term]));
                                if term > 0 {
                                    s = s.mul_add(square, one.all(odd[term - 1]));
                                }
                            }
                            let ratio = s / c;
                            entries[i] = [d * ratio, V::of(simd, k) * ratio];
                        }
                    }
                    columns[0].store(section, start);
                    columns[1].store(section, start + lanes);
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
    let mut even = [[V::of(simd, rows[0][last]), V::of(simd, rows[1][last])]; N];
    let mut odd = [[
        V::of(simd, rows[0][HALF + last]),
        V::of(simd, rows[1][HALF + last]),
    ]; N];
    for i in 0..N {
        u[i] = (t[i] + t[i]).mul_add(t[i], t[i].all(-1.0));
    }
    for term in (0..last).rev() {
        for part in 0..2 {
            for i in 0..N {
                even[i][part] = even[i][part].mul_add(u[i], V::of(simd, rows[part][term]));
                odd[i][part] = odd[i][part].mul_add(u[i], V::of(simd, rows[part][HALF + term]));
            }
        }
    }
    for i in 0..N {
        for part in 0..2 {
            even[i][part] = odd[i][part].mul_add(t[i], even[i][part]);
        }
    }
    even
}

/// Returns a unit for `d` and `k` in which both Padé polynomials of this even `order` have a highest
/// coefficient of one, which saves a product each. Also returns their coefficients in that unit.
const fn monic(order: usize) -> (f64, [[f64; 11]; 2]) {
    let ([mut even, mut odd], mut term) = (pade(order), order / 2);
    let highest = (even[term], odd[term - 1]);
    let (unit, mut power) = (highest.0 / highest.1, 1.0);
    while term > 0 {
        term -= 1;
        odd[term] *= power / highest.1;
        power *= unit * unit;
        even[term] *= power / highest.0;
    }
    (unit, [even, odd])
}

/// Returns the error in one segment's phase `g`, from the Padé approximant of this `order`.
fn tangent_error(order: usize, g: f64) -> f64 {
    let step = |n: usize| g * g / ((2 * n - 1) * (2 * n + 1)) as f64;
    g * (1..=order).map(step).product::<f64>()
}

impl<S: Simd, T: Precision> Steps<T, 1> for Whole<'_, '_, S, T> {
    fn leaves(&mut self, panel: &Panel, sections: &mut [[Block<T>; 1]]) {
        let (row, leaf, sections) = (&mut *self.row, self.plan.leaf, sections.as_flattened_mut());
        let (g, segments) = (row.argument(panel.ends()), row.segments() as f64);
        // As in `Series::of_section`, the scale must be recoverable and must not overflow. The
        // tangent has a pole at `pi / 2`.
        let is_short = !row.general
            && g < 1.0
            && row.bounds(0.0).coupling * leaf as f64 <= 1.0
            && g * g * leaf as f64 <= 50.0;
        let allowed = self.spare / (segments * self.strength.exp());
        let holds = |order| is_short && tangent_error(order, g) <= allowed;
        if !T::IS_DOUBLE && holds(4) {
            self.tangent_leaves::<4>(panel, sections);
        } else if holds(6) {
            self.tangent_leaves::<6>(panel, sections);
        } else if holds(8) {
            self.tangent_leaves::<8>(panel, sections);
        } else if let (true, Ok(sections)) =
            (T::IS_DOUBLE, pulp::bytemuck::try_cast_slice_mut(sections))
        {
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
        match (self.output == Output::Reflection, S::REGISTER_COUNT >= 32) {
            (true, true) => self.write::<0, 4>(panel, whole),
            (true, false) => self.write::<0, 3>(panel, whole),
            (false, true) => self.write::<2, 4>(panel, whole),
            (false, false) => self.write::<2, 3>(panel, whole),
        }
    }
}
