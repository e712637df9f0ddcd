//! Spectra of piecewise-uniform gratings.
//!
//! This module cuts a job into tasks and gives each to the chain or the tree. The cut depends on
//! the job alone, so the number of threads never changes a result.

mod adjoint;
pub(crate) mod chain;
mod chebyshev;
pub(crate) mod column;
mod derivatives;
pub(crate) mod input;
mod plan;
pub(crate) mod row;
pub(crate) mod series;
pub(crate) mod sweep;
mod tree;

use pulp::Simd;

pub use derivatives::{Derivatives, gradient, jacobian};
pub use input::{Engine, Field, Gratings, Model, Options, Output};

use crate::error::same_length;
use crate::simd::dispatch;
use crate::{Result, pool};
use chain::TILE;
use column::POINTS;
use plan::{Problem, SORT};
use row::Row;
use series::Series;
use tree::Tree;

/// The most wavelengths in a task, which bounds a thread's scratch space.
const MAX_CHUNK: usize = 1 << 15;
/// A task of about 0.1 ms dwarfs the cost of handing it out, and of waking a thread.
const SMALL_TASK: f64 = 3e6;
/// A task of about 30 ms is the longest that an interrupt should wait for.
const LARGE_TASK: f64 = 1e9;

/// Fills `out` with one spectrum a grating, each with `options.output.width()` values a wavelength.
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

/// As [`spectra`], but asks `interrupted` on the calling thread, some twenty times a second,
/// whether to stop.
pub fn spectra_until(
    wavelength_nm: &[f64],
    gratings: &Gratings,
    options: Options,
    out: &mut [f64],
    interrupted: &mut dyn FnMut() -> bool,
) -> Result<()> {
    let survey = gratings.survey(wavelength_nm)?;
    let (rows, width) = (gratings.bragg_nm.rows, options.output.width());
    let row_length = wavelength_nm.len() * width;
    same_length("out", out.len(), rows.saturating_mul(row_length))?;

    let whole = Problem {
        segments: gratings.bragg_nm.columns,
        points: wavelength_nm.len(),
        half_scan: survey.half_scan,
        coupling: 0.0,
        step: Series::reaching(survey.argument, false).operations(),
    };
    let grid = Grid::new(wavelength_nm, whole, rows, options.engine);
    let chunks = wavelength_nm.len().div_ceil(grid.chunk);
    let (rows_a_task, task_length) = match chunks {
        1 => {
            let rows = ((SMALL_TASK / grid.chunk_cost) as usize).clamp(1, rows);
            (rows, rows * row_length)
        }
        _ => (1, grid.chunk * width),
    };
    let task_count = rows.div_ceil(rows_a_task) * chunks;
    let worthwhile = grid.chunk_cost * (rows * chunks) as f64 / SMALL_TASK;
    let threads = options.threads.unwrap_or(worthwhile as usize);
    let groups = out.chunks_mut(rows_a_task * row_length).enumerate();
    let tasks = groups.flat_map(|(group, out)| {
        let pieces = out.chunks_mut(task_length).enumerate();
        pieces.map(move |(chunk, out)| (group * rows_a_task, chunk * grid.chunk, out))
    });
    let grid = &grid;
    let make_worker = || {
        let mut worker = Worker {
            row: Row::new(gratings, options.model, survey.general),
            output: options.output,
            x: Vec::new(),
            sorted_out: Vec::new(),
        };
        move |(first_row, start, out): (usize, usize, &mut [f64])| {
            for (row, out) in out.chunks_mut(row_length).enumerate() {
                dispatch!(simd => worker.run(simd, grid, first_row + row, start, out));
            }
        }
    };
    pool::run(tasks, threads.min(task_count), make_worker, interrupted)
}

/// Builds the shared tables now, so that a later fork cannot catch them half built.
pub fn prepare() {
    std::sync::LazyLock::force(&chebyshev::TABLES);
}

/// The work that depends only on the wavelengths, shared by a whole batch.
struct Grid<'a> {
    wavelength_nm: &'a [f64],
    /// Wavelengths in a task.
    chunk: usize,
    chunk_cost: f64,
    /// Whether the tree may be used.
    tree: bool,
    /// The order that sorts each chunk, if the tree needs one.
    order: Vec<u16>,
}

impl<'a> Grid<'a> {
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
            // Halves repeat a tree's leaves, and less than a tile repeats the segments' set-up, so
            // only a task that would hold up an interrupt is cut at such a price.
            let dearer = half_cost / half as f64 > 1.1 * chunk_cost / chunk as f64;
            if (dearer || half < TILE * POINTS) && chunk_cost < LARGE_TASK {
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

/// Scans without an early exit, which lets the loop vectorise.
fn is_monotonic(values: &[f64]) -> bool {
    let pairs = || values.iter().zip(&values[1..]);
    let disorder = match values[0] <= values[values.len() - 1] {
        true => dispatch!(_simd => pairs().fold(0, |n, (a, b)| n + u64::from(a > b))),
        false => dispatch!(_simd => pairs().fold(0, |n, (a, b)| n + u64::from(a < b))),
    };
    disorder == 0
}

/// One thread's scratch space.
struct Worker<'a> {
    row: Row<'a>,
    output: Output,
    x: Vec<f64>,
    sorted_out: Vec<f64>,
}

impl Worker<'_> {
    /// Fills `out` for one grating, from wavelength `start` on.
    #[inline(always)]
    fn run<S: Simd>(&mut self, simd: S, grid: &Grid, row: usize, start: usize, out: &mut [f64]) {
        let (output, width) = (self.output, self.output.width());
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
        let problem = grid.tree.then(|| Problem::of(&self.row, &self.x)).flatten();
        let plan = problem.and_then(|problem| problem.tree());
        let target = match order {
            Some(_) => {
                self.sorted_out.resize(out.len(), 0.0);
                &mut self.sorted_out[..]
            }
            None => &mut *out,
        };
        let (row, x) = (&mut self.row, &self.x[..]);
        match plan {
            Some(plan) => Tree {
                simd,
                row,
                plan,
                x,
                output,
                out: target,
            }
            .run(),
            None => chain::run(simd, row, x, output, target),
        }
        for (rank, &i) in order.unwrap_or(&[]).iter().enumerate() {
            for part in 0..width {
                out[usize::from(i) * width + part] = self.sorted_out[rank * width + part];
            }
        }
    }
}
