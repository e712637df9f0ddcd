//! Computes the spectra of piecewise-uniform gratings, and their derivatives.
//!
//! There are two engines, which `docs/theory.md` explains. The direct engine (the *chain*)
//! multiplies all segments' transfer matrices at every wavelength. The band-limited engine (the
//! *tree*) multiplies them at a few wavelengths and interpolates, which is faster for large jobs.
//!
//! A grating with gaps is first cut into *pieces*, and each piece gets its own engine. The
//! *cascade* multiplies the pieces, and also serves loss, the scattering matrix and the group delay.
//!
//! This module divides a job into tasks and gives each to one of the two. The division depends only
//! on the job, so the number of threads never changes a result.

mod cascade;
pub(crate) mod chain;
pub(crate) mod chebyshev;
pub(crate) mod column;
pub(crate) mod derivatives;
pub(crate) mod input;
mod lasing;
mod matrix;
mod parts;
mod pieces;
mod plan;
pub(crate) mod row;
pub(crate) mod series;
pub(crate) mod sweep;
mod tangent;
mod tree;
mod whole;

use pulp::{Simd, bytemuck};

pub use derivatives::{Derivatives, gradient, jacobian};
pub use input::{Engine, Field, Gratings, Model, Options, Output};

use crate::error::same_length;
use crate::simd::{dispatch, vectorized};
use crate::{Result, pool};
use chain::TILE;
use chebyshev::Precision;
use column::POINTS;
use input::{Batch, Quantity, Survey};
use pieces::Piece;
use plan::{Problem, SORT};
use row::Row;
use series::Series;
use tree::Tree;
use whole::Whole;

/// The most wavelengths in one task, which limits the size of a thread's buffers.
const MAX_CHUNK: usize = 1 << 15;
/// The cost of the smallest worthwhile task, in multiply-adds. It takes about 0.1 ms, which is far
/// longer than handing it out and waking a thread.
const SMALL_TASK: f64 = 3e6;
/// The cost of the largest task, in multiply-adds. It takes about 30 ms, which is the longest that
/// an interrupt should wait.
const LARGE_TASK: f64 = 1e9;

/// Fills `out` with one spectrum per grating, each with `options.output.width()` values per
/// wavelength.
///
/// Wavelengths may come in any order. Nothing is written unless every input is valid.
pub fn spectra(
    wavelength_nm: &[f64],
    gratings: &Gratings,
    options: Options,
    out: &mut [f64],
) -> Result<()> {
    spectra_until(wavelength_nm, gratings, options, out, &mut || false)
}

/// Does the same as [`spectra`], but stops with an error when `interrupted` returns true. That
/// function is called on the calling thread, about twenty times per second.
pub fn spectra_until(
    wavelength_nm: &[f64],
    gratings: &Gratings,
    options: Options,
    out: &mut [f64],
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let quantity = Quantity::Plain(options.output);
    compute(
        wavelength_nm,
        gratings.batch()?,
        quantity,
        options,
        out,
        interrupted,
    )
}

/// Does the same as [`spectra_until`] for any batch and quantity, and ignores `options.output`.
/// An `out` of `f32` also allows arithmetic at that precision.
pub(crate) fn compute<T: Precision>(
    wavelength_nm: &[f64],
    batch: Batch,
    quantity: Quantity,
    options: Options,
    out: &mut [T],
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let survey = batch.survey(wavelength_nm)?;
    let (rows, width) = (batch.rows, quantity.width());
    let row_length = wavelength_nm.len() * width;
    same_length("out", out.len(), rows.saturating_mul(row_length))?;

    if survey.loss.0 < 0.0 {
        lasing::check(batch, options.threads, interrupted)?;
    }

    let whole = typical(&batch, &survey, quantity, wavelength_nm.len());
    let grid = Grid::new(wavelength_nm, whole, rows, options.engine);
    let new_worker = || Worker {
        row: Row::of(batch, options.model, survey.general),
        quantity,
        pieces: Vec::new(),
        x: Vec::new(),
        sorted_out: Vec::new(),
    };
    if rows == 1 && grid.chunk == whole.points {
        // A single task needs no pool, whose set-up would show in the smallest jobs.
        dispatch!(simd => new_worker().run(simd, &grid, 0, 0, out));
        return Ok(());
    }
    let chunks = wavelength_nm.len().div_ceil(grid.chunk);
    let (rows_per_task, task_length) = match chunks {
        1 => {
            let rows = ((SMALL_TASK / grid.chunk_cost) as usize).clamp(1, rows);
            (rows, rows * row_length)
        }
        _ => (1, grid.chunk * width),
    };
    let task_count = rows.div_ceil(rows_per_task) * chunks;
    let worthwhile = grid.chunk_cost * (rows * chunks) as f64 / SMALL_TASK;
    let threads = options.threads.unwrap_or(worthwhile as usize);
    let threads = threads
        .min(task_count)
        .min(pool::available_threads())
        .max(1);
    // The tasks are taken in turn from one stripe of `out` per thread. If two threads touched the
    // same fresh page of memory, one would wait while the system clears it for the other.
    let stripe = rows.div_ceil(rows_per_task).div_ceil(threads);
    let mut stripes: Vec<_> = (out.chunks_mut(stripe * rows_per_task * row_length))
        .map(|out| out.chunks_mut(rows_per_task * row_length))
        .collect();
    let count = stripes.len();
    let groups = (0..stripe * count).filter_map(move |turn| {
        let (index, step) = (turn % count, turn / count);
        Some((index * stripe + step, stripes[index].next()?))
    });
    let tasks = groups.flat_map(|(group, out)| {
        let pieces = out.chunks_mut(task_length).enumerate();
        pieces.map(move |(chunk, out)| (group * rows_per_task, chunk * grid.chunk, out))
    });
    let grid = &grid;
    let make_worker = || {
        let mut worker = new_worker();
        move |(first_row, start, out): (usize, usize, &mut [T])| {
            for (row, out) in out.chunks_mut(row_length).enumerate() {
                dispatch!(simd => worker.run(simd, grid, first_row + row, start, out));
            }
        }
    };
    pool::run(tasks, threads, make_worker, interrupted)
}

/// Describes a typical grating of the batch, from which the size of the tasks is chosen.
fn typical(batch: &Batch, survey: &Survey, quantity: Quantity, points: usize) -> Problem {
    // Gaps are handled apart, so the median segment is what counts, and not the longest.
    let (lengths, mut share) = (batch.row(0)[2], 1.0);
    if lengths.len() > 1 {
        let mut sample: Vec<_> = lengths.iter().step_by(1 + lengths.len() / 32).collect();
        sample.sort_unstable_by(|a, b| a.total_cmp(b));
        share = sample[sample.len() / 2] / survey.longest_mm;
    }
    let weight = pieces::direct_weight(survey.loss != (0.0, 0.0), quantity);
    Problem {
        segments: batch.segments,
        points,
        half_scan: share * survey.half_scan,
        coupling: 0.0,
        step: weight * Series::reaching(share * survey.argument, false).operations(),
    }
}

/// Builds the shared tables now, so that a later fork cannot happen while they are half built.
pub fn prepare() {
    std::sync::LazyLock::force(&chebyshev::TABLES);
}

/// The division of the wavelengths into chunks. All gratings of a batch share it.
struct Grid<'a> {
    wavelength_nm: &'a [f64],
    /// The number of wavelengths in one chunk.
    chunk: usize,
    /// The cost of one chunk for one grating, in multiply-adds.
    chunk_cost: f64,
    /// Whether the tree may be used.
    tree: bool,
    /// The indices that sort each chunk. It is empty unless the tree is used on unsorted
    /// wavelengths.
    order: Vec<u16>,
}

impl<'a> Grid<'a> {
    /// Chooses the size of the chunks, and whether to use the tree, for a batch of `rows` gratings.
    fn new(wavelength_nm: &'a [f64], whole: Problem, rows: usize, engine: Engine) -> Self {
        let plan = (engine == Engine::Auto).then(|| whole.tree()).flatten();
        let mut tree = plan.is_some();
        let monotonic = tree && is_monotonic(wavelength_nm);
        let part = |points: usize| {
            let share = if monotonic { points } else { whole.points };
            Problem {
                points,
                half_scan: whole.half_scan * share as f64 / whole.points as f64,
                ..whole
            }
        };
        let mut chunk = whole.points.div_ceil(whole.points.div_ceil(MAX_CHUNK));
        if tree && !monotonic {
            // The tree needs sorted wavelengths. The batch shares the sort, but each grating must
            // put its own results back in order.
            let sorting = SORT * chunk as f64 * (0.2 + 1.0 / rows as f64);
            tree = part(chunk).best_cost() + sorting < part(chunk).direct_cost();
        }
        let cost = |points| match plan.filter(|_| tree) {
            Some(plan) if points == whole.points => plan.cost,
            Some(_) => part(points).best_cost(),
            None => part(points).direct_cost(),
        };
        let mut chunk_cost = cost(chunk);
        while chunk > POINTS && chunk_cost > 2.0 * SMALL_TASK {
            let half = chunk.div_ceil(2).next_multiple_of(POINTS);
            let half_cost = cost(half);
            // Halving a chunk can cost more in total. Each half recomputes the tree's leaves, and a
            // chunk below one tile repeats the set-up of the segments. That cost is accepted only
            // if the task would otherwise delay an interrupt.
            let costs_more = half_cost / half as f64 > 1.1 * chunk_cost / chunk as f64;
            if (costs_more || half < TILE * POINTS) && chunk_cost < LARGE_TASK {
                break;
            }
            (chunk, chunk_cost) = (half, half_cost);
        }
        let mut order = Vec::new();
        if tree && !monotonic {
            order.reserve_exact(whole.points);
            for piece in wavelength_nm.chunks(chunk) {
                let start = order.len();
                order.extend(0..piece.len() as u16);
                order[start..].sort_unstable_by_key(|&i| piece[usize::from(i)].to_bits());
            }
        }
        Self {
            wavelength_nm,
            chunk,
            chunk_cost,
            tree,
            order,
        }
    }
}

/// Returns whether `values` are sorted, in either direction. The loop has no early exit, so that
/// the compiler can vectorise it.
fn is_monotonic(values: &[f64]) -> bool {
    let pairs = || values.iter().zip(&values[1..]);
    let disorder = match values[0] <= values[values.len() - 1] {
        true => dispatch!(_simd => pairs().fold(0, |n, (a, b)| n + u64::from(a > b))),
        false => dispatch!(_simd => pairs().fold(0, |n, (a, b)| n + u64::from(a < b))),
    };
    disorder == 0
}

/// The buffers of one thread.
struct Worker<'a> {
    row: Row<'a>,
    quantity: Quantity,
    pieces: Vec<Piece>,
    x: Vec<f64>,
    sorted_out: Vec<f64>,
}

impl Worker<'_> {
    /// Fills `out` with the spectrum of the grating in `row`, from the wavelength at index `start`
    /// on.
    #[inline(always)]
    fn run<S: Simd, T: Precision>(
        &mut self,
        simd: S,
        grid: &Grid,
        row: usize,
        start: usize,
        out: &mut [T],
    ) {
        let width = self.quantity.width();
        let points = start..start + out.len() / width;
        let wavelength_nm = &grid.wavelength_nm[points.clone()];
        let order = grid.order.get(points);
        self.row.select(simd, row);
        self.x.clear();
        match order {
            Some(order) => self
                .x
                .extend(order.iter().map(|&i| wavelength_nm[usize::from(i)])),
            None => self.x.extend_from_slice(wavelength_nm),
        }
        self.row.convert(simd, &mut self.x);
        let (row, x) = (&mut self.row, &self.x[..]);
        pieces::divide(simd, row, x, (self.quantity, grid.tree), &mut self.pieces);
        if !T::IS_DOUBLE
            && order.is_none()
            && let Some(mut whole) = Whole::new(simd, row, &self.pieces, x, self.quantity, out)
        {
            return whole.run();
        }
        if let (None, Ok(out)) = (order, bytemuck::try_cast_slice_mut(out))
            && T::IS_DOUBLE
        {
            return self.fill(simd, out);
        }
        let mut sorted = std::mem::take(&mut self.sorted_out);
        sorted.resize(out.len(), 0.0);
        self.fill(simd, &mut sorted);
        match order {
            Some(order) => {
                for (&i, values) in order.iter().zip(sorted.chunks(width)) {
                    for (out, &value) in out[usize::from(i) * width..].iter_mut().zip(values) {
                        *out = T::of(value);
                    }
                }
            }
            None => {
                for (out, &value) in out.iter_mut().zip(&sorted) {
                    *out = T::of(value);
                }
            }
        }
        self.sorted_out = sorted;
    }

    /// Fills `out` with the selected grating's spectrum at `x`, from its pieces.
    fn fill<S: Simd>(&mut self, simd: S, out: &mut [f64]) {
        let (row, x, quantity) = (&mut self.row, &self.x[..], self.quantity);
        let lossless = row.bounds(0.0).decay == 0.0;
        if let Some(mut whole) = Whole::new(simd, row, &self.pieces, x, quantity, out) {
            return whole.run();
        }
        match (quantity, &self.pieces[..]) {
            (Quantity::Plain(output), [whole]) if lossless => match whole.plan {
                Some(plan) => Tree {
                    simd,
                    row,
                    plan,
                    x,
                    output,
                    out,
                }
                .run(),
                None => vectorized!(simd, chain::run(simd, row, x, output, out)),
            },
            (_, pieces) => cascade::run(simd, row, pieces, x, quantity, out),
        }
    }
}
