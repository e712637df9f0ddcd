//! One spectrum's amplitudes, and their derivatives, from the parameters.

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

/// The parameters that come before the nodes. Most are logarithms: of the coupling times the length,
/// of the length, of its growth under load, and of each spectrum's gain and floor.
const STRENGTH: usize = 0;
const LENGTH: usize = 1;
const STRETCH: usize = 2;
const GAIN: [usize; 2] = [3, 5];
const FLOOR: [usize; 2] = [4, 6];
const SCALARS: usize = 7;

/// A quantity that runs straight between nodes: for each segment, the parameter of the node before
/// its middle, and the share of the node after.
type Hats = Vec<(usize, f64)>;

/// How the parameters make a grating of equal segments.
#[derive(Clone, Debug)]
pub struct Shape {
    coupling: Hats,
    built_in: Hats,
    strain: Hats,
    /// For each node, the first segment that it acts on, and its share in that and the next ones.
    reaches: Vec<(usize, Vec<f64>)>,
    first_built_in: usize,
    first_strain: usize,
    pub(super) parameters: usize,
}

impl Shape {
    /// From the ascending positions of two nodes or more, for coupling, built-in detuning and strain.
    pub fn new(segments: usize, nodes: [&[f64]; 3]) -> Option<Self> {
        let mut next = SCALARS;
        let hats = |nodes: &[f64]| {
            let first = next;
            next += nodes.len();
            let hat = |segment: usize| {
                let middle = (segment as f64 + 0.5) / segments as f64;
                let before = nodes
                    .partition_point(|&node| node <= middle)
                    .clamp(1, nodes.len() - 1)
                    - 1;
                let share = (middle - nodes[before]) / (nodes[before + 1] - nodes[before]);
                (first + before, share.clamp(0.0, 1.0))
            };
            (0..segments).map(hat).collect()
        };
        let is_sound = segments > 0 && nodes.iter().all(|nodes| nodes.len() > 1);
        let [coupling, built_in, strain]: [Hats; 3] = is_sound.then(|| nodes.map(hats))?;
        let mut reaches = vec![(0, Vec::new()); next - SCALARS];
        for hats in [&coupling, &built_in, &strain] {
            for (segment, &(node, share)) in hats.iter().enumerate() {
                for (node, share) in [(node, 1.0 - share), (node + 1, share)] {
                    let (first, shares) = &mut reaches[node - SCALARS];
                    *first = segment - shares.len();
                    shares.push(share);
                }
            }
        }
        Some(Self {
            coupling,
            built_in,
            strain,
            reaches,
            first_built_in: SCALARS + nodes[0].len(),
            first_strain: next - nodes[2].len(),
            parameters: next,
        })
    }

    /// Whether a parameter has any effect on the reference, or on the `loaded` spectrum.
    pub(super) fn acts_on(&self, parameter: usize, loaded: bool) -> bool {
        let other = usize::from(!loaded);
        let is_load = parameter == STRETCH || parameter >= self.first_strain;
        (loaded || !is_load) && parameter != GAIN[other] && parameter != FLOOR[other]
    }
}

/// The root of a spectrum's power, which has a floor of about `floor`, and one over its sigma.
#[derive(Clone, Debug)]
pub struct Observed {
    pub x: Vec<f64>,
    pub amplitude: Vec<f64>,
    pub weight: Vec<f64>,
    pub floor: f64,
    pub loaded: bool,
}

/// The model of one spectrum at one set of parameters.
#[derive(Clone, Default)]
pub(super) struct Evaluation {
    segments: Vec<Segment>,
    columns: Vec<Block>,
    argument: f64,
    /// Padded with zeros to whole blocks.
    pub amplitude: Vec<f64>,
    pub residual: Vec<f64>,
}

impl Observed {
    pub(super) fn rows(&self) -> usize {
        self.x.len().next_multiple_of(POINTS)
    }

    /// The gain on the reflectance, and the floor. A uniform grating's peak is then the gain's own.
    fn levels(&self, parameters: &[f64]) -> (f64, f64) {
        let (own, peak) = (
            usize::from(self.loaded),
            parameters[STRENGTH].exp().tanh().powi(2),
        );
        (
            parameters[GAIN[own]].exp() / peak,
            self.floor * parameters[FLOOR[own]].exp(),
        )
    }

    fn pass<'a>(&'a self, segments: &'a [Segment], argument: f64) -> Pass<'a> {
        Pass {
            segments,
            series: Series::rough(argument),
            dispersion: 0.0,
            x: &self.x,
        }
    }

    /// Half the sum of the squared residuals.
    #[inline(always)]
    pub(super) fn evaluate<S: Simd>(
        &self,
        simd: S,
        shape: &Shape,
        parameters: &[f64],
        out: &mut Evaluation,
    ) -> f64 {
        let (count, load) = (shape.coupling.len() as f64, f64::from(self.loaded));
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

    /// Sets the lower half of `out.products` to the products of the residuals' derivatives by the
    /// parameters that are `wanted`, and of the residuals as one more column.
    #[inline(always)]
    pub(super) fn differentiate<S: Simd>(
        &self,
        simd: S,
        shape: &Shape,
        parameters: &[f64],
        model: &Evaluation,
        wanted: &[usize],
        out: &mut Slopes,
    ) {
        let (segments, lanes) = (&model.segments[..], V::<S>::LANES);
        let ((gain, floor), strength) = (self.levels(parameters), parameters[STRENGTH].exp());
        let per_light = -4.0 * strength / (2.0 * strength).sinh();
        let units = [strength / segments.len() as f64, -segments[0].slope];
        out.turned.reshape(wanted.len() + 1, POINTS);
        out.turned.all_mut().fill(0.0);
        out.products.reshape(out.turned.rows, out.turned.rows);
        out.products.all_mut().fill(0.0);
        out.by_segment.reshape(POINTS, 2 * segments.len());
        for (block, x) in self.x.chunks(POINTS).enumerate() {
            let (mut effects, first) = ([model.columns[block]], block * POINTS);
            let [mut light, mut dark] = [[0.0; POINTS]; 2];
            for at in (0..POINTS).step_by(lanes) {
                let amplitude = V::load(simd, &model.amplitude[first + at..]);
                let per_power = padded(simd, &self.weight, first + at) / (amplitude + amplitude);
                Column::load(simd, &effects[0], at)
                    .reflectance_effects(per_power * gain)
                    .store(&mut effects[0], at);
                ((amplitude * amplitude - floor) * per_power).store(&mut light[at..]);
                (per_power * floor).store(&mut dark[at..]);
            }
            let (by_segment, _) = out.by_segment.all_mut().as_chunks_mut::<POINTS>();
            let (by_coupling, by_detuning) = by_segment.split_at_mut(segments.len());
            // The sweep's series start two orders further on, which nearly makes up for twice the argument.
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
            for (column, &parameter) in wanted.iter().enumerate() {
                let values = match parameter {
                    STRENGTH => {
                        let shares = segments.iter().map(|segment| segment.coupling);
                        let sum = combined(simd, by_coupling, shares);
                        from_fn(|at| sum[at] + per_light * light[at])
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
                    _ if GAIN.contains(&parameter) => light,
                    _ if FLOOR.contains(&parameter) => dark,
                    _ => {
                        let (start, shares) = &shape.reaches[parameter - SCALARS];
                        let field = usize::from(parameter >= shape.first_built_in);
                        let rows = &[&*by_coupling, &*by_detuning][field][*start..];
                        combined(simd, rows, shares.iter().map(|share| share * units[field]))
                    }
                };
                set_row(&mut out.turned, column, &values[..x.len()]);
            }
            set_row(
                &mut out.turned,
                wanted.len(),
                &model.residual[first..][..POINTS],
            );
            if x.len() < POINTS {
                let used = x.len() * out.turned.rows;
                out.turned.all_mut()[used..].fill(0.0);
            }
            vectorized!(simd, add_products(simd, &out.turned, &mut out.products));
        }
    }
}

/// The memory of [`Observed::differentiate`]. Only one block of the Jacobian is ever held.
#[derive(Default)]
pub(super) struct Slopes {
    by_segment: Matrix,
    turned: Matrix,
    pub products: Matrix,
}

#[inline(always)]
fn padded<S: Simd>(simd: S, values: &[f64], at: usize) -> V<S> {
    V::load_or(simd, values.get(at..).unwrap_or(&[]), 0.0)
}

/// The sum of the first `rows` times their `shares`.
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

#[inline(always)]
fn set_row(matrix: &mut Matrix, row: usize, values: &[f64]) {
    let rows = matrix.rows;
    assert!(row < rows);
    for (column, &value) in matrix.all_mut().chunks_exact_mut(rows).zip(values) {
        column[row] = value;
    }
}
