//! The model of a fit: computes a spectrum and its derivatives from the parameters.
//!
//! The parameter vector starts with seven scalars. Then come the values at the *nodes* of three
//! piecewise-linear profiles: the coupling, the built-in detuning (that of the unstrained grating)
//! and the strain. The fit compares *amplitudes*, which are the square roots of the power. The
//! matrix products are those of the direct engine in `rust/engine`.

use std::array::from_fn;
use std::f64::consts::PI;

use pulp::Simd;

use super::gram::add_products;
use super::matrix::Matrix;
use crate::engine::chain::{IN_FLIGHT, Pass};
use crate::engine::column::{Block, Column, POINTS};
use crate::engine::row::Segment;
use crate::engine::series::Series;
use crate::simd::{V, vectorized};

/// The index of the logarithm of the coupling times the length.
const STRENGTH: usize = 0;
/// The index of the logarithm of the length, relative to the nominal length.
const LENGTH: usize = 1;
/// The index of the logarithm of the factor by which the load lengthens the grating.
const STRETCH: usize = 2;
/// The indices of the logarithm of the gain, for the reference and for the loaded spectrum.
const GAIN: [usize; 2] = [3, 5];
/// The indices of the logarithm of the background, relative to [`Observed::floor`], in the same
/// order.
const FLOOR: [usize; 2] = [4, 6];
/// The number of parameters that come before the nodes.
const SCALARS: usize = 7;

/// The linear interpolation of one profile onto the segments. For each segment, it holds the
/// parameter index of the node before the segment's middle, and the weight of the next node.
type Interpolation = Vec<(usize, f64)>;

/// The mapping from the parameters to a grating of equal segments.
#[derive(Clone, Debug)]
pub struct Shape {
    coupling: Interpolation,
    built_in: Interpolation,
    strain: Interpolation,
    /// For each node, the first segment that it affects, and its weights in that segment and the
    /// following ones.
    supports: Vec<(usize, Vec<f64>)>,
    /// The parameter index of the first node of the built-in detuning.
    first_built_in: usize,
    /// The parameter index of the first node of the strain.
    first_strain: usize,
    /// The total number of parameters.
    pub(super) parameters: usize,
}

impl Shape {
    /// Builds the mapping from the ascending positions of the nodes of the coupling, the built-in
    /// detuning and the strain.
    ///
    /// Returns `None` if there are no segments, or if a profile has fewer than two nodes.
    pub fn new(segments: usize, nodes: [&[f64]; 3]) -> Option<Self> {
        let mut next = SCALARS;
        let weights = |nodes: &[f64]| {
            let first = next;
            next += nodes.len();
            let weight = |segment: usize| {
                let middle = (segment as f64 + 0.5) / segments as f64;
                let before = nodes
                    .partition_point(|&node| node <= middle)
                    .clamp(1, nodes.len() - 1)
                    - 1;
                let share = (middle - nodes[before]) / (nodes[before + 1] - nodes[before]);
                (first + before, share.clamp(0.0, 1.0))
            };
            (0..segments).map(weight).collect()
        };
        let is_valid = segments > 0 && nodes.iter().all(|nodes| nodes.len() > 1);
        let [coupling, built_in, strain]: [Interpolation; 3] =
            is_valid.then(|| nodes.map(weights))?;
        let mut supports = vec![(0, Vec::new()); next - SCALARS];
        for weights in [&coupling, &built_in, &strain] {
            for (segment, &(node, share)) in weights.iter().enumerate() {
                for (node, share) in [(node, 1.0 - share), (node + 1, share)] {
                    let (first, shares) = &mut supports[node - SCALARS];
                    *first = segment - shares.len();
                    shares.push(share);
                }
            }
        }
        Some(Self {
            coupling,
            built_in,
            strain,
            supports,
            first_built_in: SCALARS + nodes[0].len(),
            first_strain: next - nodes[2].len(),
            parameters: next,
        })
    }

    /// Returns whether a parameter affects the loaded spectrum, or the reference if `loaded` is
    /// false.
    pub(super) fn acts_on(&self, parameter: usize, loaded: bool) -> bool {
        let other = usize::from(!loaded);
        let is_load = parameter == STRETCH || parameter >= self.first_strain;
        (loaded || !is_load) && parameter != GAIN[other] && parameter != FLOOR[other]
    }
}

/// One measured spectrum, in the form that the fit uses.
#[derive(Clone, Debug)]
pub struct Observed {
    /// The ascending spectral coordinate of each sample, in side-lobe periods.
    pub x: Vec<f64>,
    /// The square root of each sample's power.
    pub amplitude: Vec<f64>,
    /// The reciprocal of each amplitude's standard deviation.
    pub weight: Vec<f64>,
    /// An estimate of the background's power, which the fit refines.
    pub floor: f64,
    /// Whether this is the strained spectrum rather than the reference.
    pub loaded: bool,
}

/// The model of one spectrum at one set of parameters.
#[derive(Clone, Default)]
pub(super) struct Evaluation {
    segments: Vec<Segment>,
    /// The first column of the transfer matrix at each sample.
    columns: Vec<Block>,
    /// The largest detuning or coupling of any segment, times its length.
    argument: f64,
    /// The model's amplitudes. They and the residuals are padded to whole blocks of samples.
    pub amplitude: Vec<f64>,
    pub residual: Vec<f64>,
}

impl Observed {
    /// Returns the number of samples, rounded up to whole blocks.
    pub(super) fn rows(&self) -> usize {
        self.x.len().next_multiple_of(POINTS)
    }

    /// Returns the factor from reflectance to power, and the background's power.
    ///
    /// The factor is divided by a uniform grating's peak reflectance. The gain parameter then sets
    /// the height of the peak, nearly independently of the strength.
    fn levels(&self, parameters: &[f64]) -> (f64, f64) {
        let own = usize::from(self.loaded);
        let peak = parameters[STRENGTH].exp().tanh().powi(2);
        (
            parameters[GAIN[own]].exp() / peak,
            self.floor * parameters[FLOOR[own]].exp(),
        )
    }

    /// Prepares the engine's product of `segments` at this spectrum's samples.
    fn pass<'a>(&'a self, segments: &'a [Segment], argument: f64) -> Pass<'a> {
        Pass {
            segments,
            series: Series::rough(argument),
            dispersion: 0.0,
            x: &self.x,
        }
    }

    /// Computes the model and its weighted residuals into `out`, and returns half the sum of their
    /// squares.
    #[inline(always)]
    pub(super) fn evaluate<S: Simd>(
        &self,
        simd: S,
        shape: &Shape,
        parameters: &[f64],
        out: &mut Evaluation,
    ) -> f64 {
        let count = shape.coupling.len() as f64;
        let load = if self.loaded { 1.0 } else { 0.0 };
        let slope = PI * (parameters[LENGTH] + load * parameters[STRETCH]).exp() / count;
        let strength = parameters[STRENGTH].exp() / count;
        let at = |(node, share): (usize, f64)| {
            parameters[node] + share * (parameters[node + 1] - parameters[node])
        };
        let (low, high) = (self.x[0], self.x[self.x.len() - 1]);
        out.segments.clear();
        out.argument = 0.0;
        for ((&coupling, &built_in), &strain) in shape
            .coupling
            .iter()
            .zip(&shape.built_in)
            .zip(&shape.strain)
        {
            let (coupling, centre) = (strength * at(coupling), at(built_in) + load * at(strain));
            out.argument = out
                .argument
                .max(slope * (high - centre).max(centre - low))
                .max(coupling.abs());
            out.segments.push(Segment {
                slope,
                offset: -slope * centre,
                coupling,
                gamma_term: coupling * coupling,
                phase_jump: 0.0,
            });
        }
        out.columns.clear();
        out.columns.resize(self.rows() / POINTS, Block::IDENTITY);
        self.pass(&out.segments, out.argument)
            .multiply(simd, false, &mut out.columns);

        out.amplitude.resize(self.rows(), 0.0);
        out.residual.resize(self.rows(), 0.0);
        let ((gain, floor), mut sum) = (self.levels(parameters), V::splat(simd, 0.0));
        for at in (0..self.rows()).step_by(V::<S>::LANES) {
            let column = Column::load(simd, &out.columns[at / POINTS], at % POINTS);
            let [_, _, br, bi] = column.0;
            let amplitude =
                (br.mul_add(br, bi * bi) / column.forward_power() * gain + floor).sqrt();
            let residual =
                (amplitude - padded(simd, &self.amplitude, at)) * padded(simd, &self.weight, at);
            amplitude.store(&mut out.amplitude[at..]);
            residual.store(&mut out.residual[at..]);
            sum = residual.mul_add(residual, sum);
        }
        sum.sum() / 2.0
    }

    /// Computes this spectrum's part of the normal equations, in the lower triangle of
    /// `out.products`.
    ///
    /// That is the Gram product of the Jacobian by the `wanted` parameters, with the residuals as
    /// one more column. `model` must come from [`evaluate`](Self::evaluate) at the same parameters.
    #[inline(always)]
    pub(super) fn differentiate<S: Simd>(
        &self,
        simd: S,
        shape: &Shape,
        parameters: &[f64],
        model: &Evaluation,
        wanted: &[usize],
        out: &mut Jacobian,
    ) {
        let (segments, lanes) = (&model.segments[..], V::<S>::LANES);
        let ((gain, floor), strength) = (self.levels(parameters), parameters[STRENGTH].exp());
        // The strength also enters through the peak reflectance in `levels`. This is that part of
        // the derivative, per unit of power above the background.
        let via_peak = -4.0 * strength / (2.0 * strength).sinh();
        let units = [strength / segments.len() as f64, -segments[0].slope];
        out.transposed.reshape(wanted.len() + 1, POINTS);
        out.transposed.all_mut().fill(0.0);
        out.products
            .reshape(out.transposed.rows, out.transposed.rows);
        out.products.all_mut().fill(0.0);
        out.by_segment.reshape(POINTS, 2 * segments.len());
        for (block, x) in self.x.chunks(POINTS).enumerate() {
            let (mut effects, first) = ([model.columns[block]], block * POINTS);
            // These are the residuals' derivatives by the logarithms of the gain and of the
            // background.
            let [mut by_gain, mut by_floor] = [[0.0; POINTS]; 2];
            for at in (0..POINTS).step_by(lanes) {
                let amplitude = V::load(simd, &model.amplitude[first + at..]);
                let per_power = padded(simd, &self.weight, first + at) / (amplitude + amplitude);
                Column::load(simd, &effects[0], at)
                    .reflectance_effects(per_power * gain)
                    .store(&mut effects[0], at);
                ((amplitude * amplitude - floor) * per_power).store(&mut by_gain[at..]);
                (per_power * floor).store(&mut by_floor[at..]);
            }
            let (by_segment, _) = out.by_segment.all_mut().as_chunks_mut::<POINTS>();
            let (by_coupling, by_detuning) = by_segment.split_at_mut(segments.len());
            // The sweep needs its series at twice the argument. But they start two orders higher,
            // which nearly compensates for that, so a factor of 1.2 is enough.
            let pass = Pass {
                x,
                ..self.pass(segments, 1.2 * model.argument)
            };
            vectorized!(
                simd,
                pass.sweep(
                    simd,
                    &mut effects,
                    #[inline(always)]
                    |index, start, slopes| {
                        let rows = [&mut by_coupling[index], &mut by_detuning[index]];
                        for (row, slopes) in
                            rows.into_iter().zip([slopes.coupling, slopes.detuning])
                        {
                            let parts =
                                row[start..start + IN_FLIGHT * lanes].chunks_exact_mut(lanes);
                            for (part, slope) in parts.zip(slopes) {
                                slope.store(part);
                            }
                        }
                    },
                )
            );
            // The chain rule turns the derivatives by segment into derivatives by parameter.
            for (column, &parameter) in wanted.iter().enumerate() {
                let values = match parameter {
                    STRENGTH => {
                        let shares = segments.iter().map(|segment| segment.coupling);
                        let sum = combined(simd, by_coupling, shares);
                        from_fn(|at| sum[at] + via_peak * by_gain[at])
                    }
                    LENGTH | STRETCH => {
                        let slopes = combined(simd, by_detuning, segments.iter().map(|s| s.slope));
                        let mut sum =
                            combined(simd, by_detuning, segments.iter().map(|s| s.offset));
                        for ((sum, slope), x) in sum.iter_mut().zip(slopes).zip(x) {
                            *sum += slope * x;
                        }
                        sum
                    }
                    _ if GAIN.contains(&parameter) => by_gain,
                    _ if FLOOR.contains(&parameter) => by_floor,
                    _ => {
                        let (start, shares) = &shape.supports[parameter - SCALARS];
                        let field = usize::from(parameter >= shape.first_built_in);
                        let rows = &[&*by_coupling, &*by_detuning][field][*start..];
                        combined(simd, rows, shares.iter().map(|share| share * units[field]))
                    }
                };
                set_row(&mut out.transposed, column, &values[..x.len()]);
            }
            set_row(
                &mut out.transposed,
                wanted.len(),
                &model.residual[first..][..POINTS],
            );
            if x.len() < POINTS {
                let used = x.len() * out.transposed.rows;
                out.transposed.all_mut()[used..].fill(0.0);
            }
            vectorized!(simd, add_products(simd, &out.transposed, &mut out.products));
        }
    }
}

/// The buffers of [`Observed::differentiate`]. They hold only one block of the Jacobian at a time.
#[derive(Default)]
pub(super) struct Jacobian {
    /// The derivatives by each segment's coupling, and then by each segment's detuning.
    by_segment: Matrix,
    /// The block of the Jacobian, with one column per sample.
    transposed: Matrix,
    pub products: Matrix,
}

/// Loads one SIMD vector from index `at`, with zeros beyond the end of `values`.
#[inline(always)]
fn padded<S: Simd>(simd: S, values: &[f64], at: usize) -> V<S> {
    V::load_or(simd, values.get(at..).unwrap_or(&[]), 0.0)
}

/// Returns the sum of the first `rows`, each multiplied by its entry of `shares`.
#[inline(always)]
fn combined<S: Simd>(
    simd: S,
    rows: &[[f64; POINTS]],
    shares: impl Iterator<Item = f64> + Clone,
) -> [f64; POINTS] {
    let (mut out, lanes) = ([0.0; POINTS], V::<S>::LANES);
    for start in (0..POINTS).step_by(IN_FLIGHT * lanes) {
        let mut sums = [V::splat(simd, 0.0); IN_FLIGHT];
        for (row, share) in rows.iter().zip(shares.clone()) {
            for (v, sum) in sums.iter_mut().enumerate() {
                *sum = V::load(simd, &row[start + v * lanes..]).mul_add(sum.all(share), *sum);
            }
        }
        for (v, sum) in sums.into_iter().enumerate() {
            sum.store(&mut out[start + v * lanes..]);
        }
    }
    out
}

/// Copies `values` into the start of one row of `matrix`.
#[inline(always)]
fn set_row(matrix: &mut Matrix, row: usize, values: &[f64]) {
    let rows = matrix.rows;
    assert!(row < rows);
    for (column, &value) in matrix.all_mut().chunks_exact_mut(rows).zip(values) {
        column[row] = value;
    }
}
