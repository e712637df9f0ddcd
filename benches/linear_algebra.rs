//! Times our Gram product and Cholesky solver against faer's, at the sizes that real fits have.
//!
//! Run it with `cargo bench --features bench-faer --bench linear_algebra`. It is the reason why
//! `rust/fitting` has its own linear algebra. If faer becomes the faster one, use faer.

// The library's private files are included directly, so that it need not export them.
#![allow(dead_code, unused_imports)]
#[path = "../rust/fitting/cholesky.rs"]
mod cholesky;
#[path = "../rust/fitting/gram.rs"]
mod gram;
#[path = "../rust/fitting/matrix.rs"]
mod matrix;
#[path = "../rust/simd.rs"]
mod simd;
mod engine {
    pub mod column {
        pub const POINTS: usize = 32;
    }
}

use std::hint::black_box;
use std::time::Instant;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::{factor, solve};
use faer::linalg::matmul::triangular::BlockStructure::{Rectangular, TriangularLower};
use faer::linalg::matmul::triangular::matmul;
use faer::{Accum, Mat, Par::Seq};
use fbgstrain::{Error, Result};

use engine::column::POINTS;
use simd::dispatch;

/// The numbers of free parameters and of samples, from the first stage of a fit to the last.
const SIZES: [(usize, usize); 4] = [(26, 64), (41, 128), (76, 128), (100, 256)];

/// Prints the shortest time of each job. The two take turns, so other load affects both alike.
fn compare(name: &str, mut jobs: [&mut dyn FnMut(); 2]) {
    let mut best = [f64::MAX; 2];
    for _ in 0..2000 {
        for (job, best) in jobs.iter_mut().zip(&mut best) {
            let start = Instant::now();
            (0..10).for_each(|_| job());
            *best = best.min(start.elapsed().as_secs_f64() * 1e6 / 10.0);
        }
    }
    let ([ours, faer], ratio) = (best, best[1] / best[0]);
    println!("  {name:8} ours {ours:6.2} us, faer {faer:6.2} us, faer / ours {ratio:.2}");
}

fn main() {
    for (size, samples) in SIZES {
        println!("{size} parameters, {samples} samples, {}", simd::level());
        // This is the transposed Jacobian, with the residuals as its last row.
        let entry = |i: usize, j: usize| ((i * i + 7 * i * j + j * j) as f64).sin();
        let whole = Mat::from_fn(size + 1, samples, entry);
        let blocks = (0..samples).step_by(POINTS).map(|first| {
            let mut block = matrix::Matrix::default();
            block.reshape(size + 1, POINTS);
            (0..POINTS)
                .for_each(|j| block[j][..=size].copy_from_slice(whole.col_as_slice(first + j)));
            block
        });
        let blocks: Vec<_> = blocks.collect();

        // faer gets the whole Jacobian in one call, which is its best case.
        let (mut equations, mut sums) = (
            cholesky::Equations::default(),
            Mat::zeros(size + 1, size + 1),
        );
        let mut ours = || {
            equations.clear(size);
            for block in black_box(&blocks) {
                dispatch!(simd => gram::add_products(simd, block, &mut equations.lower));
            }
        };
        let mut theirs = || {
            let (left, right, full) = (black_box(&whole), whole.transpose(), Rectangular);
            matmul(
                &mut sums,
                TriangularLower,
                Accum::Replace,
                left,
                full,
                right,
                full,
                1.0,
                Seq,
            );
        };
        compare("Gram", [&mut ours, &mut theirs]);

        // A fit may retry with more damping, so both must leave the undamped matrix as it is.
        let (mut step, mut solution, mut lower) =
            (Vec::new(), Mat::zeros(size, 1), Mat::zeros(size, size));
        let mut memory = MemBuffer::new(factor::cholesky_in_place_scratch::<f64>(
            size,
            Seq,
            Default::default(),
        ));
        let mut ours = || {
            assert!(dispatch!(simd => equations.factor(simd, black_box(0.01))));
            dispatch!(simd => equations.step(simd, &mut step));
        };
        let mut theirs = || {
            let stack = MemStack::new(&mut memory);
            lower.copy_from_triangular_lower(sums.submatrix(0, 0, size, size));
            for i in 0..size {
                (lower[(i, i)], solution[(i, 0)]) = (1.01 * sums[(i, i)], sums[(size, i)]);
            }
            factor::cholesky_in_place(
                lower.as_mut(),
                Default::default(),
                Seq,
                stack,
                Default::default(),
            )
            .expect("the matrix is positive definite");
            solve::solve_in_place(lower.as_ref(), solution.as_mut(), Seq, stack);
        };
        compare("Cholesky", [&mut ours, &mut theirs]);
        assert!((0..size).all(|i| (step[i] - solution[(i, 0)]).abs() < 1e-9));
    }
}
