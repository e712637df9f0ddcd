//! The direct kernel's share of this processor's multiply-add peak: `cargo bench --bench peak`.

use std::hint::black_box;
use std::time::Instant;

use fbgstrain::engine::{Engine, Gratings, Options, spectra};
use pulp::{Arch, Simd, WithSimd};

/// Independent sums: enough to fill two units with a latency of four cycles, and to spare.
const CHAINS: usize = 12;
const ROUNDS: usize = 250_000;

/// Does nothing but multiply-adds in registers, and returns how many lanes' worth it did.
struct Peak;

impl WithSimd for Peak {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let factor = simd.splat_f64s(black_box(0.5));
        let mut sums = black_box([factor; CHAINS]);
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_e_f64s(*sum, factor, factor);
            }
        }
        black_box(sums);
        CHAINS * ROUNDS * S::F64_LANES
    }
}

fn main() {
    // A scan to one side of the grating, so that every wavelength takes the same seven terms:
    // 2 operations for the argument, 2 x 6 for the series and 14 for the product.
    const OPERATIONS: usize = 28;
    let wavelength_nm: Vec<f64> = (0..2048).map(|i| 1554.0 + 5e-4 * f64::from(i)).collect();
    let bragg_nm = [1550.0; 500];
    let gratings = Gratings::new(&bragg_nm, &[33.0], &[0.02]);
    let options = Options {
        engine: Engine::Direct,
        threads: Some(1),
        ..Options::default()
    };
    let mut out = vec![0.0; wavelength_nm.len()];
    let (mut peak, mut kernel) = (0.0_f64, 0.0_f64);
    for _ in 0..500 {
        let start = Instant::now();
        let done = Arch::new().dispatch(Peak);
        peak = peak.max(done as f64 / start.elapsed().as_secs_f64());
        let start = Instant::now();
        spectra(&wavelength_nm, &gratings, options, &mut out).expect("the job is valid");
        let done = OPERATIONS * bragg_nm.len() * wavelength_nm.len();
        kernel = kernel.max(done as f64 / start.elapsed().as_secs_f64());
    }
    println!(
        "{}: peak {:.1} and direct kernel {:.1} billion operations a second, a share of {:.0} %",
        fbgstrain::simd::level(),
        peak / 1e9,
        kernel / 1e9,
        100.0 * kernel / peak
    );
}
