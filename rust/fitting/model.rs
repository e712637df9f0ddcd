//! One spectrum's amplitudes, and their derivatives, from the parameters.

use std::f64::consts::PI;

use pulp::Simd;

use super::gram::GROUP;
use crate::engine::chain::Pass;
use crate::engine::column::{Block, Column, POINTS};
use crate::engine::row::Segment;
use crate::engine::series::Series;
use crate::simd::V;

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
        let [coupling, built_in, strain] = is_sound.then(|| nodes.map(hats))?;
        Some(Self {
            coupling,
            built_in,
            strain,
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

    /// Fills `out` with the residuals' derivatives, in the column that `columns` gives each
    /// parameter, and then with the residuals. A parameter whose column is `count` is left out.
    #[inline(always)]
    pub(super) fn differentiate<S: Simd>(
        &self,
        simd: S,
        shape: &Shape,
        parameters: &[f64],
        model: &Evaluation,
        (columns, count): (&[usize], usize),
        out: &mut Vec<f64>,
    ) {
        let (rows, lanes, own) = (self.rows(), V::<S>::LANES, usize::from(self.loaded));
        out.clear();
        out.resize((count + 1).next_multiple_of(GROUP) * rows, 0.0);
        out[count * rows..][..rows].copy_from_slice(&model.residual);
        let mut out = Columns {
            values: out,
            columns,
            count,
            rows,
        };
        let ((gain, floor), strength) = (self.levels(parameters), parameters[STRENGTH].exp());
        let mut effects = model.columns.clone();
        for at in (0..rows).step_by(lanes) {
            let (block, amplitude) = (
                &mut effects[at / POINTS],
                V::load(simd, &model.amplitude[at..]),
            );
            let per_power = padded(simd, &self.weight, at) / (amplitude + amplitude);
            Column::load(simd, block, at % POINTS)
                .reflectance_effects(per_power * gain)
                .store(block, at % POINTS);
            let light = (amplitude * amplitude - floor) * per_power;
            out.add(simd, GAIN[own], at, light);
            out.add(simd, FLOOR[own], at, per_power * floor);
            out.add(
                simd,
                STRENGTH,
                at,
                light * (-4.0 * strength / (2.0 * strength).sinh()),
            );
        }
        let per_node = strength / model.segments.len() as f64;
        // The sweep's series start two orders further on, which nearly makes up for twice the argument.
        self.pass(&model.segments, 1.2 * model.argument).sweep(
            simd,
            &mut effects,
            #[inline(always)]
            |index, start, slopes| {
                let segment = &model.segments[index];
                let hats = [
                    (shape.coupling[index], per_node),
                    (shape.built_in[index], -segment.slope),
                    (shape.strain[index], -segment.slope),
                ];
                for (v, (detuning, coupling)) in
                    slopes.detuning.into_iter().zip(slopes.coupling).enumerate()
                {
                    let at = start + v * lanes;
                    for (((node, share), unit), slope) in
                        hats.into_iter().zip([coupling, detuning, detuning])
                    {
                        out.add(simd, node, at, slope * (unit * (1.0 - share)));
                        out.add(simd, node + 1, at, slope * (unit * share));
                    }
                    let longer =
                        (padded(simd, &self.x, at) * segment.slope + segment.offset) * detuning;
                    out.add(simd, LENGTH, at, longer);
                    out.add(simd, STRETCH, at, longer);
                    out.add(simd, STRENGTH, at, coupling * segment.coupling);
                }
            },
        );
    }
}

#[inline(always)]
fn padded<S: Simd>(simd: S, values: &[f64], at: usize) -> V<S> {
    V::load_or(simd, values.get(at..).unwrap_or(&[]), 0.0)
}

struct Columns<'a> {
    values: &'a mut [f64],
    columns: &'a [usize],
    count: usize,
    rows: usize,
}

impl Columns<'_> {
    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, parameter: usize, at: usize, value: V<S>) {
        if self.columns[parameter] < self.count {
            let place =
                &mut self.values[self.columns[parameter] * self.rows + at..][..V::<S>::LANES];
            (V::load(simd, place) + value).store(place);
        }
    }
}
