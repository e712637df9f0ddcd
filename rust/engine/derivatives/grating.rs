//! Converts one grating of a batch for the derivatives, and converts their results to the caller's
//! units. `row.rs` defines `x` and the numbers of a segment.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;

use crate::engine::chain::Pass;
use crate::engine::column::Block;
use crate::engine::input::{Batch, DECAY};
use crate::engine::parts::Number;
use crate::engine::row::{Row, Segment, at};
use crate::engine::series::Series;
use crate::simd::{V, vectorized};

/// The derivatives by a segment's detuning, coupling, phase jump and loss, in the sweep's units.
pub(super) type Sums = [f64; 4];

/// The segments of one grating.
#[derive(Default)]
pub(super) struct Grating {
    pub segments: Vec<Segment>,
    /// The imaginary part of each segment's detuning times its length.
    pub losses: Vec<f64>,
    pub reference_nm: f64,
    pub dispersive: bool,
    /// Whether the derivatives by the phase jumps are wanted.
    pub by_phase: bool,
    /// Whether there is dispersion or a phase jump.
    general: bool,
}

/// Upper bounds over a run of segments, for a range of `x`.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub start: usize,
    pub end: usize,
    /// A bound on `|g|` of each segment.
    pub argument: f64,
}

impl Grating {
    /// Converts the grating in row `index`.
    #[inline(always)]
    pub fn select(&mut self, batch: Batch, index: usize) {
        let [bragg_nm, kappa, length, n_eff, phase, loss] = batch.row(index);
        let reference = Row::reference_of(bragg_nm);
        (self.reference_nm, self.dispersive) = (reference, batch.gratings.dispersive);
        self.general = self.dispersive || phase.iter().any(|&jump| jump != 0.0);
        let (per_nm, dispersive) = (reference.recip(), self.dispersive);
        self.segments.clear();
        self.segments.extend((0..batch.segments).map(|i| {
            let bragg = at(bragg_nm, i);
            let slope = TAU * 1e6 * per_nm * at(n_eff, i) * at(length, i);
            let scale = if dispersive { bragg * per_nm } else { 1.0 };
            let coupling = 1e-3 * at(length, i) * at(kappa, i) * scale;
            Segment {
                slope,
                offset: slope * (bragg - reference) / bragg,
                coupling,
                gamma_term: coupling * coupling,
                phase_jump: at(phase, i),
            }
        }));
        self.losses.clear();
        self.losses
            .extend((0..batch.segments).map(|i| DECAY * at(loss, i) * at(length, i)));
    }

    /// Converts wavelengths to `x`, in place.
    #[inline(always)]
    pub fn convert<S: Simd>(&self, simd: S, wavelength_nm: &mut [f64]) {
        for chunk in wavelength_nm.chunks_mut(V::<S>::LANES) {
            let wavelength = V::load_or(simd, chunk, 1.0);
            ((wavelength.all(self.reference_nm) - wavelength) / wavelength).store(chunk);
        }
    }

    /// Returns a bound on the logarithm of the factor by which a segment can amplify a field.
    #[inline(always)]
    pub fn strength(&self, segment: usize) -> f64 {
        self.segments[segment].coupling.abs() + self.losses[segment].abs()
    }

    /// Divides each segment that is stronger than `most` into equal ones. Returns how many each
    /// segment has become, or nothing if none was divided.
    pub fn divide(&mut self, most: f64) -> Vec<usize> {
        let all = 0..self.segments.len();
        if all.clone().all(|i| self.strength(i) <= most) {
            return Vec::new();
        }
        let counts: Vec<_> = all
            .map(|i| (self.strength(i) / most) as usize + 1)
            .collect();
        let whole = std::mem::take(&mut self.segments).into_iter();
        for ((mut segment, loss), &count) in
            whole.zip(std::mem::take(&mut self.losses)).zip(&counts)
        {
            let share = 1.0 / count as f64;
            segment.slope *= share;
            segment.offset *= share;
            segment.coupling *= share;
            segment.gamma_term *= share * share;
            for _ in 0..count {
                self.segments.push(segment);
                self.losses.push(loss * share);
                segment.phase_jump = 0.0;
            }
        }
        counts
    }

    /// Describes the segments in `span`, for `x` from `low` to `high`.
    pub fn run(&self, span: Range<usize>, (low, high): (f64, f64)) -> Run {
        let (centre, reach) = ((high + low) / 2.0, (high - low) / 2.0);
        let scale = if self.dispersive { 1.0 + high } else { 1.0 };
        let mut square = 0.0;
        for (segment, loss) in self.segments[span.clone()]
            .iter()
            .zip(&self.losses[span.clone()])
        {
            let detuning = (segment.slope * centre + segment.offset).abs() + segment.slope * reach;
            let real = larger(detuning, (segment.coupling * scale).abs()) + loss.abs();
            square = larger(square, real * real);
        }
        Run {
            start: span.start,
            end: span.end,
            argument: square.sqrt(),
        }
    }

    /// Prepares a pass over `run`, with a series that reaches `factor` times its argument.
    #[inline(always)]
    pub fn pass<'a>(&'a self, run: Run, factor: f64, x: &'a [f64]) -> Pass<'a> {
        Pass {
            segments: &self.segments[run.start..run.end],
            series: Series::reaching(factor * run.argument, false),
            dispersion: if self.dispersive { 1.0 } else { 0.0 },
            x,
        }
    }

    /// Writes the matrix of `run` at up to one block of `x` to the first `N` of `blocks`.
    pub fn multiply<S: Simd, const N: usize>(
        &self,
        simd: S,
        run: Run,
        x: &[f64],
        blocks: &mut [Block],
    ) {
        let pass = self.pass(run, 1.0, x);
        blocks[0] = Block::IDENTITY;
        if N == 1 {
            return pass.multiply(simd, self.general, blocks);
        }
        blocks[1] = super::ZEROS;
        vectorized!(
            simd,
            pass.multiply_parts(simd, &self.losses[run.start..], blocks)
        );
    }

    /// Runs the sweep over `run` at up to one block of `x`. It adds each segment's derivatives,
    /// summed over `x`, to its entry of `sums`.
    pub fn add_slopes<S: Simd, const N: usize, const M: usize>(
        &self,
        simd: S,
        run: Run,
        x: &[f64],
        effects: &mut [Block],
        sums: &mut [Sums],
    ) {
        let (pass, sums) = (self.pass(run, 2.0, x), &mut sums[run.start..run.end]);
        vectorized!(
            simd,
            pass.sweep_parts::<S, N, M>(
                simd,
                &self.losses[run.start..],
                effects,
                #[inline(always)]
                |segment, _, [detuning, coupling, turn]| {
                    let (sums, detuning) = (&mut sums[segment], total(detuning));
                    sums[0] += detuning.0[0].sum();
                    sums[1] += total(coupling).0[0].sum();
                    if self.by_phase {
                        sums[2] += total(turn).0[0].sum();
                    }
                    if M == 2 {
                        sums[3] -= detuning.0[M - 1].sum();
                    }
                }
            )
        );
    }
}

#[inline(always)]
fn total<S: Simd, const M: usize>([a, b, c, d]: [Number<S, M>; 4]) -> Number<S, M> {
    (a + b) + (c + d)
}

/// Returns the larger number. This is faster than `f64::max`, which must handle NaN.
#[inline(always)]
pub(super) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Converts the sweep's derivatives to the caller's units, for one grating.
pub(super) struct Units<'a> {
    /// The Bragg wavelengths, couplings, lengths and effective indices of the segments.
    fields: [&'a [f64]; 4],
    /// The reference wavelength, if the coupling is dispersive.
    reference_nm: Option<f64>,
}

impl<'a> Units<'a> {
    pub fn new(batch: Batch<'a>, row: usize) -> Self {
        let [bragg, kappa, length, index, ..] = batch.row(row);
        Self {
            fields: [bragg, kappa, length, index],
            reference_nm: batch.gratings.dispersive.then(|| Row::reference_of(bragg)),
        }
    }

    /// Returns three factors for the chain rule. The first two are the changes of a segment's
    /// detuning and coupling per nm of Bragg wavelength. The third is the change of its coupling
    /// per 1/m.
    #[inline(always)]
    pub fn of(&self, segment: usize) -> [f64; 3] {
        let [bragg, kappa, length, index] = self.fields;
        let (bragg, kappa, length, index) = (
            at(bragg, segment),
            at(kappa, segment),
            at(length, segment),
            at(index, segment),
        );
        let (detuning, coupling) = (TAU * 1e6 * index * length / (bragg * bragg), 1e-3 * length);
        match self.reference_nm {
            Some(reference) => [
                detuning,
                coupling * kappa / reference,
                coupling * bragg / reference,
            ],
            None => [detuning, 0.0, coupling],
        }
    }
}
