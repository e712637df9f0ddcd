//! Computes the derivatives of the reflectance by each segment's Bragg wavelength and coupling.
//!
//! This file checks the input, divides the job into tasks and converts the results to the caller's
//! units. The derivatives themselves come from `sweep.rs` and `adjoint.rs`.

use std::f64::consts::TAU;

use pulp::Simd;

use super::adjoint::{Adjoint, add_slopes};
use super::chain::{self, Pass};
use super::column::{Block, Column, POINTS};
use super::input::{
    Engine, FINITE, Field, Gratings, Model, Options, Output, Survey, checked_range,
};
use super::plan::Problem;
use super::row::Row;
use super::series::{RESCALE_ABOVE, Series};
use super::{LARGE_TASK, MAX_CHUNK, SMALL_TASK, is_monotonic};
use crate::error::same_length;
use crate::simd::{V, dispatch, range, vectorized};
use crate::{Error, Result, pool};

/// The multiply-adds per segment and wavelength, for the forward product and the sweep together.
const STEP: f64 = 80.0;
/// The most partial sums that are held at once, counted as tasks times segments. It limits the
/// memory of a gradient.
const MAX_PARTIALS: usize = 1 << 18;

/// The output arrays for the derivatives by each segment.
pub struct Derivatives<'a> {
    /// The derivatives by the Bragg wavelength, per nm.
    pub bragg: &'a mut [f64],
    /// The derivatives by the coupling, per 1/m.
    pub kappa: &'a mut [f64],
}

/// Computes the reflectance and its derivatives by every segment, at every wavelength.
///
/// `reflectance` is filled as by [`spectra`](super::spectra). For each of its values, `out` gets a
/// row with one derivative per segment. Of the `options`, only `threads` is used.
pub fn jacobian(
    wavelength_nm: &[f64],
    gratings: &Gratings,
    options: Options,
    reflectance: &mut [f64],
    out: Derivatives,
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let points = wavelength_nm.len();
    let (rows, segments) = (gratings.bragg_nm.rows, gratings.bragg_nm.columns);
    let survey = checked(wavelength_nm, gratings, &out, rows.saturating_mul(points))?;
    same_length("reflectance", reflectance.len(), rows * points)?;
    let [bragg, kappa] = [out.bragg, out.kappa].map(|all| all.chunks_mut(points * segments));
    let by_row = bragg.zip(kappa).zip(reflectance.chunks_mut(points));
    let tasks = by_row
        .enumerate()
        .flat_map(|(row, ((bragg, kappa), power))| {
            let slopes = bragg
                .chunks_mut(POINTS * segments)
                .zip(kappa.chunks_mut(POINTS * segments));
            let blocks = wavelength_nm
                .chunks(POINTS)
                .zip(power.chunks_mut(POINTS))
                .zip(slopes);
            blocks.map(move |((nm, power), (bragg, kappa))| {
                (row, nm, power, Derivatives { bragg, kappa })
            })
        });
    let make_worker = || {
        let mut row = Row::new(gratings, Model::Tmm, survey.general);
        move |(index, nm, power, out): (usize, &[f64], &mut [f64], Derivatives)| {
            dispatch!(simd => jacobian_block(simd, (&mut row, index), nm, power, out));
        }
    };
    let worthwhile = STEP * (rows * points * segments) as f64 / SMALL_TASK;
    let threads = options.threads.unwrap_or(worthwhile as usize);
    pool::run(tasks, threads, make_worker, interrupted)
}

/// Computes the derivatives of the sum of `weights` times the reflectance.
///
/// For each grating, `out` gets a row with one derivative per segment. `weights` has either one row
/// for all gratings or one row per grating.
pub fn gradient(
    wavelength_nm: &[f64],
    gratings: &Gratings,
    weights: Field,
    options: Options,
    out: Derivatives,
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let points = wavelength_nm.len();
    let (rows, segments) = (gratings.bragg_nm.rows, gratings.bragg_nm.columns);
    let survey = checked(wavelength_nm, gratings, &out, rows)?;
    checked_range("weights", weights.values, FINITE)?;
    if weights.columns != points
        || ![1, rows].contains(&weights.rows)
        || weights.values.len() != weights.rows * points
    {
        return Err(Error::Shape {
            name: "weights",
            found: vec![weights.rows, weights.columns],
            wanted: vec![rows, points],
        });
    }
    // As in `spectra`, the tasks and the order of the sums depend only on the job. So the number of
    // threads never changes the result.
    let whole = Problem {
        segments,
        points,
        half_scan: survey.half_scan,
        coupling: survey.strength / segments as f64,
        step: STEP / 3.0,
    };
    let tree = (options.engine == Engine::Auto && is_monotonic(wavelength_nm))
        .then(|| whole.cheapest(1))
        .flatten();
    let cost = tree.map_or(STEP * (segments * points) as f64, |plan| 3.0 * plan.cost);
    let task_cost = tree.map_or(4.0 * SMALL_TASK, |_| LARGE_TASK);
    let chunks = (cost / task_cost).ceil() as usize;
    let chunk = points
        .div_ceil(chunks.max(1))
        .next_multiple_of(POINTS)
        .min(MAX_CHUNK);
    let chunks = points.div_ceil(chunk);
    let threads = options
        .threads
        .unwrap_or((cost * rows as f64 / SMALL_TASK) as usize);
    let make_worker = || {
        let mut row = Row::new(gratings, Model::Tmm, survey.general);
        let mut x = Vec::new();
        let mut blocks = Vec::new();
        move |(task, out): (usize, &mut [[f64; 2]])| {
            let (index, start) = (task / chunks, task % chunks * chunk);
            let part = start..points.min(start + chunk);
            wavelength_nm[part.clone()].clone_into(&mut x);
            let weights = &weights.row(index)[part];
            dispatch!(simd => {
                row.select(simd, index);
                row.convert(simd, &mut x);
                match tree.and_then(|_| Problem::of(&row, &x)?.cheapest(1)) {
                    Some(plan) => Adjoint { simd, x: &x, weights }.run(&mut row, plan, &mut blocks, out),
                    None => for (x, weights) in x.chunks(POINTS).zip(weights.chunks(POINTS)) {
                        let mut effects = [forward(simd, &mut row, x, weights, &mut [])];
                        add_slopes(simd, &mut row, 0..segments, (x, range(simd, x)), &mut effects, out);
                    },
                }
            });
        }
    };
    out.bragg.fill(0.0);
    out.kappa.fill(0.0);
    let at_once = (MAX_PARTIALS / segments).clamp(2, 64);
    for first in (0..rows * chunks).step_by(at_once) {
        let tasks = first..(first + at_once).min(rows * chunks);
        let mut partials = vec![[0.0; 2]; tasks.len() * segments];
        pool::run(
            tasks.clone().zip(partials.chunks_mut(segments)),
            threads.min(tasks.len()),
            make_worker,
            interrupted,
        )?;
        for (task, slopes) in tasks.zip(partials.chunks(segments)) {
            let units = Units::new(gratings, task / chunks);
            let start = task / chunks * segments;
            for (segment, &[detuning, coupling]) in slopes.iter().enumerate() {
                let [by_detuning, by_coupling, per_kappa] = units.of(segment);
                out.bragg[start + segment] += by_detuning * detuning + by_coupling * coupling;
                out.kappa[start + segment] += per_kappa * coupling;
            }
        }
        if first + at_once < rows * chunks && interrupted() {
            return Err(Error::Interrupted);
        }
    }
    Ok(())
}

/// Checks the inputs, and that `out` has `rows` rows. Also fails if the grating is so strong that
/// the sweep, which does not rescale, would overflow.
fn checked(
    wavelength_nm: &[f64],
    gratings: &Gratings,
    out: &Derivatives,
    rows: usize,
) -> Result<Survey> {
    let survey = gratings.survey(wavelength_nm)?;
    let wanted = rows.saturating_mul(gratings.bragg_nm.columns);
    same_length("bragg", out.bragg.len(), wanted)?;
    same_length("kappa", out.kappa.len(), wanted)?;
    match survey.strength > RESCALE_ABOVE {
        true => Err(Error::TooStrong {
            strength: survey.strength,
        }),
        false => Ok(survey),
    }
}

/// Multiplies all segments at up to one block of `x`, and returns the effects from which the sweep
/// starts. It also writes as many reflectances as fit in `power`.
#[inline(always)]
fn forward<S: Simd>(
    simd: S,
    row: &mut Row,
    x: &[f64],
    weights: &[f64],
    power: &mut [f64],
) -> Block {
    let mut blocks = [Block::IDENTITY];
    let series = Series::of(row, range(simd, x));
    chain::multiply(simd, row, 0..row.segments(), series, x, &mut blocks);
    for at in (0..POINTS).step_by(V::<S>::LANES) {
        let column = Column::load(simd, &blocks[0], at);
        column.write(
            Output::Reflectance,
            false,
            power.get_mut(at..).unwrap_or(&mut []),
        );
        let weight = V::load_or(simd, weights.get(at..).unwrap_or(&[]), 0.0);
        column.reflectance_effects(weight).store(&mut blocks[0], at);
    }
    blocks[0]
}

/// Computes the reflectance and the Jacobian of the grating in row `index`, at up to one block of
/// wavelengths.
#[inline(always)]
fn jacobian_block<S: Simd>(
    simd: S,
    (row, index): (&mut Row, usize),
    wavelength_nm: &[f64],
    power: &mut [f64],
    out: Derivatives,
) {
    let (segments, mut x) = (row.segments(), [0.0; POINTS]);
    let x = &mut x[..wavelength_nm.len()];
    x.copy_from_slice(wavelength_nm);
    row.select(simd, index);
    row.convert(simd, x);
    let mut effects = [forward(simd, row, x, &[1.0; POINTS], power)];
    let (units, mut span) = (Units::new(row.gratings, index), 0..segments);
    let series = Series::reaching(2.0 * row.argument(range(simd, x)), false);
    while !span.is_empty() {
        let pass = Pass::last_of(row, &mut span, series, x);
        vectorized!(
            simd,
            pass.sweep(
                simd,
                &mut effects,
                #[inline(always)]
                |offset, start, slopes| {
                    let segment = span.end + offset;
                    let [by_detuning, by_coupling, per_kappa] = units.of(segment);
                    for (v, (detuning, coupling)) in
                        slopes.detuning.into_iter().zip(slopes.coupling).enumerate()
                    {
                        let (bragg, kappa) = (
                            detuning * by_detuning + coupling * by_coupling,
                            coupling * per_kappa,
                        );
                        let points = start + v * V::<S>::LANES..x.len();
                        for (point, (&bragg, &kappa)) in
                            points.zip(bragg.lanes().iter().zip(kappa.lanes()))
                        {
                            (
                                out.bragg[point * segments + segment],
                                out.kappa[point * segments + segment],
                            ) = (bragg, kappa);
                        }
                    }
                }
            )
        );
    }
}

/// Converts the sweep's derivatives to the caller's units, for one grating.
struct Units<'a> {
    /// The Bragg wavelengths, couplings, lengths and effective indices of the segments.
    fields: [&'a [f64]; 4],
    /// The reference wavelength, if the coupling is dispersive.
    reference_nm: Option<f64>,
}

impl<'a> Units<'a> {
    fn new(gratings: &Gratings<'a>, row: usize) -> Self {
        let fields = [
            gratings.bragg_nm,
            gratings.kappa_per_m,
            gratings.segment_mm,
            gratings.n_eff,
        ]
        .map(|field| field.row(row));
        Self {
            fields,
            reference_nm: gratings.dispersive.then(|| Row::reference_of(fields[0])),
        }
    }

    /// Returns three factors for the chain rule. The first two are the changes of a segment's
    /// detuning and coupling per nm of Bragg wavelength. The third is the change of its coupling
    /// per 1/m.
    #[inline(always)]
    fn of(&self, segment: usize) -> [f64; 3] {
        let [bragg, kappa, length, index] =
            self.fields.map(|field| field[segment.min(field.len() - 1)]);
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
