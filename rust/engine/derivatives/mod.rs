//! Computes the derivatives of spectra by each segment's Bragg wavelength, coupling, phase jump and
//! loss.
//!
//! This file checks the input, divides the job into tasks and collects their results. Gradients
//! come from `pieces.rs`, and the Jacobian from `jacobian.rs`.

mod adjoint;
mod grating;
mod jacobian;
mod objective;
mod pieces;

use std::cell::Cell;
use std::f64::consts::TAU;

use super::column::{Block, POINTS};
use super::input::{Batch, DECAY, Engine, FINITE, Field, Gratings, Options, Output, checked_range};
use super::plan::Problem;
use super::row::at;
use super::series::RESCALE_ABOVE;
use super::{LARGE_TASK, MAX_CHUNK, SMALL_TASK, is_monotonic, lasing};
use crate::error::same_length;
use crate::simd::{dispatch, range};
use crate::{Error, Result, pool};
use grating::{Grating, Sums, Units};
use objective::Objective;
use pieces::{Pieces, Scratch};

const ZEROS: Block = Block([[0.0; POINTS]; 4]);

/// The multiply-adds per segment and wavelength, for the forward product and the sweep together.
const STEP: f64 = 80.0;
/// The most partial sums that are held at once, counted as tasks times segments. It limits the
/// memory of a gradient.
const MAX_PARTIALS: usize = 1 << 18;
/// The most segments whose memory a thread keeps between calls. They take 6 MB.
const MAX_KEPT: usize = 1 << 17;

/// The output arrays for the derivatives by each segment.
pub struct Derivatives<'a> {
    /// The derivatives by the Bragg wavelength, per nm.
    pub bragg: &'a mut [f64],
    /// The derivatives by the coupling, per 1/m.
    pub kappa: &'a mut [f64],
}

/// The output arrays for a gradient. Those by the phase and the loss may be left out.
pub(crate) struct Gradients<'a> {
    pub main: Derivatives<'a>,
    /// The derivatives by the phase jump, per radian.
    pub phase: Option<&'a mut [f64]>,
    /// The derivatives by the loss, per dB/m.
    pub loss: Option<&'a mut [f64]>,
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
    batch_jacobian(
        wavelength_nm,
        gratings.batch()?,
        options,
        reflectance,
        out,
        interrupted,
    )
}

/// Does the same as [`jacobian()`], for any batch.
pub(crate) fn batch_jacobian(
    wavelength_nm: &[f64],
    batch: Batch,
    options: Options,
    reflectance: &mut [f64],
    out: Derivatives,
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let points = wavelength_nm.len();
    let (rows, segments) = (batch.rows, batch.segments);
    let is_lossy = checked(
        wavelength_nm,
        batch,
        &out,
        rows.saturating_mul(points),
        options,
        interrupted,
    )?;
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
        let (mut grating, mut selected) = (Grating::default(), None);
        move |(row, nm, power, out): (usize, &[f64], &mut [f64], Derivatives)| {
            if selected.replace(row) != Some(row) {
                grating.select(batch, row);
            }
            let job = (&grating, &Units::new(batch, row));
            dispatch!(simd => match is_lossy {
                true => jacobian::block::<_, 2>(simd, job, nm, power, out),
                false => jacobian::block::<_, 1>(simd, job, nm, power, out),
            });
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
    let options = Options {
        output: Output::Reflectance,
        ..options
    };
    let out = Gradients {
        main: out,
        phase: None,
        loss: None,
    };
    batch_gradient(
        wavelength_nm,
        gratings.batch()?,
        [weights; 2],
        options,
        out,
        interrupted,
    )
}

/// Does the same as [`gradient`], for any `options.output` and for any batch.
///
/// The first `weights` belong to the output's real part, and the second to its imaginary part.
pub(crate) fn batch_gradient(
    wavelength_nm: &[f64],
    batch: Batch,
    weights: [Field; 2],
    options: Options,
    mut out: Gradients,
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let points = wavelength_nm.len();
    let (rows, segments) = (batch.rows, batch.segments);
    let is_lossy = checked(wavelength_nm, batch, &out.main, rows, options, interrupted)?;
    for part in &weights[..options.output.width()] {
        check_weights(*part, rows, points)?;
    }
    for array in [&out.phase, &out.loss].into_iter().flatten() {
        same_length("out", array.len(), rows * segments)?;
    }
    // As in `spectra`, the tasks and the order of the sums depend only on the job. So the number of
    // threads never changes the result.
    let is_sorted = options.engine == Engine::Auto && is_monotonic(wavelength_nm);
    // Gaps are cut out of the trees, so the shortest segment gives the better estimate of the cost.
    let [_, _, lengths, n_eff, ..] = batch.row(0);
    let length_mm = dispatch!(simd => range(simd, lengths)).0;
    let scan = (wavelength_nm[0].recip() - wavelength_nm[points - 1].recip()).abs();
    let whole = Problem {
        segments,
        points,
        half_scan: TAU * 1e6 * n_eff[0] * length_mm * scan / 2.0,
        coupling: 0.0,
        step: STEP / 3.0,
    };
    let tree = is_sorted.then(|| whole.cheapest(1)).flatten();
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
    let (by_phase, by_loss) = (out.phase.is_some(), out.loss.is_some());
    let make_worker = || {
        let mut x = Vec::new();
        move |(task, sums): (usize, &mut [Sums])| {
            thread_local! {
                /// This memory is kept between calls, because allocating it is slow.
                static SCRATCH: Cell<(Grating, Scratch)> = Cell::default();
            }
            let (row, start) = (task / chunks, task % chunks * chunk);
            let part = start..points.min(start + chunk);
            wavelength_nm[part.clone()].clone_into(&mut x);
            let objective = Objective {
                output: options.output,
                weights: [0, options.output.width() - 1]
                    .map(|i| &weights[i].row(row)[part.clone()]),
            };
            let mut memory = SCRATCH.take();
            let (grating, scratch, sorted) = (&mut memory.0, &mut memory.1, is_sorted);
            grating.by_phase = by_phase;
            dispatch!(simd => {
                grating.select(batch, row);
                grating.convert(simd, &mut x);
                match (is_lossy, by_loss) {
                    (true, _) => Pieces::<_, 2, 2> { simd, grating, scratch }.run(&x, objective, sorted, sums),
                    (_, true) => Pieces::<_, 1, 2> { simd, grating, scratch }.run(&x, objective, sorted, sums),
                    _ => Pieces::<_, 1, 1> { simd, grating, scratch }.run(&x, objective, sorted, sums),
                }
            });
            if segments <= MAX_KEPT {
                SCRATCH.set(memory);
            }
        }
    };
    out.main.bragg.fill(0.0);
    out.main.kappa.fill(0.0);
    for array in [&mut out.phase, &mut out.loss].into_iter().flatten() {
        array.fill(0.0);
    }
    let at_once = (MAX_PARTIALS / segments).clamp(2, 64);
    for first in (0..rows * chunks).step_by(at_once) {
        let tasks = first..(first + at_once).min(rows * chunks);
        let mut partials = vec![[0.0; 4]; tasks.len() * segments];
        pool::run(
            tasks.clone().zip(partials.chunks_mut(segments)),
            threads.min(tasks.len()),
            make_worker,
            interrupted,
        )?;
        for (task, slopes) in tasks.zip(partials.chunks(segments)) {
            out.add(batch, task / chunks, slopes);
        }
        if first + at_once < rows * chunks && interrupted() {
            return Err(Error::Interrupted);
        }
    }
    Ok(())
}

impl Gradients<'_> {
    /// Converts one task's `sums` to the caller's units, and adds them to those of its `row`.
    fn add(&mut self, batch: Batch, row: usize, sums: &[Sums]) {
        let (units, start) = (Units::new(batch, row), row * sums.len());
        let length_mm = batch.row(row)[2];
        for (segment, &[detuning, coupling, turn, loss]) in sums.iter().enumerate() {
            let [by_detuning, by_coupling, per_kappa] = units.of(segment);
            self.main.bragg[start + segment] += by_detuning * detuning + by_coupling * coupling;
            self.main.kappa[start + segment] += per_kappa * coupling;
            if let Some(out) = &mut self.phase {
                out[start + segment] -= turn / 2.0;
            }
            if let Some(out) = &mut self.loss {
                out[start + segment] += DECAY * at(length_mm, segment) * loss;
            }
        }
    }
}

/// Checks that `weights` are finite, and have one row or `rows` rows of this many `points`.
fn check_weights(weights: Field, rows: usize, points: usize) -> Result<()> {
    checked_range("weights", weights.values, FINITE)?;
    let fits = weights.columns == points && [1, rows].contains(&weights.rows);
    if fits && weights.values.len() == weights.rows * points {
        return Ok(());
    }
    Err(Error::Shape {
        name: "weights",
        found: vec![weights.rows, weights.columns],
        wanted: vec![rows, points],
    })
}

/// Checks the inputs, and that `out` has `rows` rows. Returns whether there is any loss or gain.
///
/// It also fails if a grating could lase, or is so strong that the products, which are not rescaled,
/// would overflow.
fn checked(
    wavelength_nm: &[f64],
    batch: Batch,
    out: &Derivatives,
    rows: usize,
    options: Options,
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<bool> {
    let survey = batch.survey(wavelength_nm)?;
    let (is_lossy, wanted) = (
        survey.loss != (0.0, 0.0),
        rows.saturating_mul(batch.segments),
    );
    same_length("bragg", out.bragg.len(), wanted)?;
    same_length("kappa", out.kappa.len(), wanted)?;
    if survey.strength <= RESCALE_ABOVE && !is_lossy {
        return Ok(false);
    }
    // The survey's bound is far too high for a grating with a gap, so add up the segments.
    let shortest_nm = dispatch!(simd => range(simd, wavelength_nm)).0;
    for row in 0..batch.rows {
        let [bragg, kappa, length, _, _, loss] = batch.row(row);
        let (mut strength, mut total_db) = (0.0, 0.0);
        for i in 0..batch.segments {
            let scale = if batch.gratings.dispersive {
                at(bragg, i) / shortest_nm
            } else {
                1.0
            };
            let metres = 1e-3 * at(length, i);
            strength += at(kappa, i).abs() * metres * scale;
            total_db += at(loss, i).abs() * metres;
        }
        if strength > RESCALE_ABOVE {
            return Err(Error::TooStrong { strength });
        }
        if strength + 1e3 * DECAY * total_db > RESCALE_ABOVE {
            return Err(Error::TooLossy { total_db });
        }
    }
    if survey.loss.0 < 0.0 {
        lasing::check(batch, options.threads, interrupted)?;
    }
    Ok(is_lossy)
}
