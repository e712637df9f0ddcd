//! Stage 10, first half: the filters that tell a shift of the reference from a change of its shape.
//!
//! Strain keeps the area of `-ln(1 - R)`, so any change of it is a flow of light along the
//! spectrum. The integral of that flow is the shift of the weighted mean. The flow is modelled as a
//! rigid shift plus a smooth random part, whose size is unknown. With a size of zero the best
//! estimate is the matched filter, and as the size grows it becomes the centroid.
//!
//! The model is linear and Gaussian, so it is solved once, for each of several sizes. The change of
//! the lags is split into *modes*, in which both the noise and the random flow are independent.

use std::array;
use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector, RowDVector};

use super::detector::Detector;
use super::lags::{LAGS, Lags, TAPER};
use super::statistics::{SIGNIFICANT, taper};

/// The number of sizes that are tried. The first is zero.
pub(crate) const SIZES: usize = 16;
/// The shift, the gain and the dark level are fitted freely.
const FREE_TERMS: usize = 3;
/// The window's cells, on which the model is built. There are enough for products of two lags.
const CELLS: usize = 4 * LAGS;

/// The reference as the model sees it. Distances are shares of the window's reach.
pub(crate) struct Outline {
    /// Of the light over the peak's height.
    pub lags: Lags,
    pub width: f64,
    /// The spacing of the samples.
    pub step: f64,
    /// The peak reflectance.
    pub reflectance: f64,
    pub detector: Detector,
    /// One sigma of the background's slope that is left in the lags.
    pub slope_sigma: f64,
}

/// What one mode says under each size. Single precision is enough, and halves the memory to read.
#[derive(Clone, Debug)]
pub(crate) struct Mode {
    /// The inverse of the variance of its amplitude.
    pub precision: [f32; SIZES],
    /// What an amplitude of one adds to the rigid shift, to give the weighted mean.
    pub correction: [f32; SIZES],
}

#[derive(Clone, Debug)]
pub(crate) struct Filters {
    /// The matched filter, which gives the rigid shift from the change of the lags.
    pub rigid: Lags,
    /// The lags of a background that rises by one from the centre to the window's end.
    pub ramp: Lags,
    pub modes: Vec<Mode>,
    /// For each number in the lags, what its change adds to each mode's amplitude, in sigmas.
    pub amplitudes: Vec<[f32; 2 * LAGS]>,
    /// The variance of the random flow's displacement at the peak, for each size.
    pub sizes: [f64; SIZES],
    /// The variance of the weighted mean, for each size.
    pub variances: [f64; SIZES],
    /// The logarithm of the product of the modes' precisions, for each size.
    pub log_precisions: [f64; SIZES],
}

impl Filters {
    /// `None` if the window holds too few samples to fit a shift.
    pub fn new(outline: &Outline) -> Option<Self> {
        let basis = Basis::new(outline.step)?;
        let signal = basis.without_noise(outline);
        let light = (basis.waves.tr_mul(&signal) * (CELLS as f64 / 2.0))
            .add_scalar(-signal[0] / 2.0)
            .map(|light| light.clamp(0.0, 1.0));
        let window = on_cells(|x| taper(x.abs(), 1.0, 1.0 - TAPER));
        let ramp = &basis.waves * window.component_mul(&on_cells(|x| x));

        // After whitening, the noise has a variance of one in every direction.
        let noise = noise_covariance(outline, &basis, &light, &window)
            + &ramp * ramp.transpose() * outline.slope_sigma.powi(2);
        let identity = DMatrix::identity(basis.len(), basis.len());
        let whiten = noise.cholesky()?.l().solve_lower_triangular(&identity)?;
        let shifted = -(&basis.derivative * &signal);
        let free = &whiten * DMatrix::from_columns(&[shifted, signal, &basis.waves * &window]);
        let fit = free.tr_mul(&free).try_inverse()? * free.transpose();
        let (rigid, fitted) = (fit.row(0), &free * &fit);

        let flow = Flow::new(outline, &basis, &light, &window);
        let response = &whiten * &flow.response;
        let (missed, left) = (
            &flow.mean - rigid * &response,
            &response - &fitted * &response,
        );
        let spread = &left * &flow.covariance;
        // The fitted directions get the eigenvalue -1, which sorts them before all modes.
        // The limit on the iterations only guards against numbers that are not finite.
        let eigen = (&spread * left.transpose() - fitted)
            .try_symmetric_eigen(f64::EPSILON, CELLS * CELLS)?;
        let mut order: Vec<usize> = (0..basis.len()).collect();
        order.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));

        // The sizes run from what noise hides to the width of the peak, in equal ratios.
        let least = rigid.norm_squared();
        let ratio = (outline.width.powi(2) / least).powf(1.0 / (SIZES - 2) as f64);
        let mut sizes: [f64; SIZES] = array::from_fn(|i| least * ratio.powi(i as i32 - 1));
        sizes[0] = 0.0;
        let unseen = (&missed * &flow.covariance).dot(&missed);
        let mut variances = sizes.map(|size| least + size * unseen);
        let mut log_precisions = [0.0; SIZES];
        let links = spread * missed.transpose();
        let mut amplitudes = vec![[0.0; 2 * LAGS]; 2 * LAGS];
        let modes = order[FREE_TERMS..]
            .iter()
            .enumerate()
            .map(|(mode, &index)| {
                let direction = eigen.eigenvectors.column(index);
                let filter = basis.to_lags(direction.tr_mul(&whiten).as_slice());
                for (column, &value) in amplitudes.iter_mut().zip(filter.as_flattened()) {
                    column[mode] = value as f32;
                }
                let (power, link) = (eigen.eigenvalues[index].max(0.0), direction.dot(&links));
                let precision = sizes.map(|size| (1.0 + size * power).recip());
                let correction: [f64; SIZES] = array::from_fn(|i| sizes[i] * link * precision[i]);
                for i in 0..SIZES {
                    variances[i] = (variances[i] - sizes[i] * link * correction[i]).max(least);
                    log_precisions[i] += precision[i].ln();
                }
                Mode {
                    precision: precision.map(|value| value as f32),
                    correction: correction.map(|value| value as f32),
                }
            });
        Some(Self {
            modes: modes.collect(),
            amplitudes,
            rigid: basis.to_lags((rigid * &whiten).as_slice()),
            ramp: basis.to_lags(ramp.as_slice()),
            sizes,
            variances,
            log_precisions,
        })
    }
}

/// A function of the position, at the middle of each cell.
fn on_cells(function: impl Fn(f64) -> f64) -> DVector<f64> {
    DVector::from_fn(CELLS, |cell, _| function(position(cell)))
}

/// A function of the distance between each two cells, which it takes in `width`s.
fn by_distance(width: f64, function: fn(f64) -> f64) -> DMatrix<f64> {
    let row = on_cells(|x| function((x - position(0)) / width));
    DMatrix::from_fn(CELLS, CELLS, |a, b| row[a.abs_diff(b)])
}

/// A Gaussian that is about one width wide.
fn bell(widths: f64) -> f64 {
    (-2.0 * widths * widths).exp()
}

fn position(cell: usize) -> f64 {
    (2 * cell + 1) as f64 / CELLS as f64 - 1.0
}

/// The lags that the samples resolve, as one real vector: the real parts, then the imaginary parts
/// from the second on.
struct Basis {
    count: usize,
    /// Takes a curve on the cells to its lags.
    waves: DMatrix<f64>,
    /// Takes a curve's lags to those of its derivative.
    derivative: DMatrix<f64>,
}

impl Basis {
    fn new(step: f64) -> Option<Self> {
        let count = (step.recip() as usize).saturating_add(1).min(LAGS);
        let rows = Some(2 * count - 1).filter(|&rows| rows > FREE_TERMS)?;
        let mut waves = DMatrix::from_element(rows, CELLS, 2.0 / CELLS as f64);
        let mut derivative = DMatrix::zeros(rows, rows);
        for (lag, imaginary) in (1..count).zip(count..) {
            let rate = PI * lag as f64;
            (derivative[(lag, imaginary)], derivative[(imaginary, lag)]) = (-rate, rate);
            for cell in 0..CELLS {
                let (sin, cos) = (rate * position(cell)).sin_cos();
                waves[(lag, cell)] *= cos;
                waves[(imaginary, cell)] *= -sin;
            }
        }
        Some(Self {
            count,
            waves,
            derivative,
        })
    }

    fn len(&self) -> usize {
        self.waves.nrows()
    }

    /// The part, real or imaginary, and the lag that a row stands for.
    fn place(&self, row: usize) -> (usize, usize) {
        let part = row / self.count;
        (part, row % self.count + part)
    }

    fn to_lags(&self, values: &[f64]) -> Lags {
        let mut lags = [[0.0; LAGS]; 2];
        for (row, &value) in values.iter().enumerate() {
            let (part, lag) = self.place(row);
            lags[part][lag] = value;
        }
        lags
    }

    /// The reference's lags, faded where they sink into its noise. A filter that matched the noise
    /// would only add to the error.
    fn without_noise(&self, outline: &Outline) -> DVector<f64> {
        let Outline { lags, detector, .. } = outline;
        let noise = outline.step
            * (2.0 * detector.additive.powi(2) + detector.multiplicative.powi(2) * outline.width);
        DVector::from_fn(self.len(), |row, _| {
            let (part, lag) = self.place(row);
            let power = lags[0][lag].powi(2) + lags[1][lag].powi(2);
            lags[part][lag] * (1.0 - SIGNIFICANT * noise / power).max(0.0)
        })
    }
}

/// The covariance of the lags' change under the noise of two spectra.
fn noise_covariance(
    outline: &Outline,
    basis: &Basis,
    light: &DVector<f64>,
    window: &DVector<f64>,
) -> DMatrix<f64> {
    let covariance = |variances: DVector<f64>| {
        let weighted = DMatrix::from_fn(basis.len(), CELLS, |row, cell| {
            basis.waves[(row, cell)] * variances[cell]
        });
        weighted * basis.waves.transpose() * CELLS as f64
    };
    // Noise is never taken as less than the taper's share of itself, or whitening would undo it.
    let passed = |light, window: f64| outline.detector.variance(light) * window.max(TAPER).powi(2);
    let noise = covariance(light.zip_map(window, passed) * outline.step);
    // Only a ripple about as fine as the peak itself can be taken for a change of it.
    let seen = &basis.waves * DMatrix::from_diagonal(window) * outline.detector.ripple;
    let noise = noise + &seen * by_distance(outline.width / 2.0, bell) * seen.transpose() * 2.0;
    if outline.step * (LAGS as f64) < 1.0 {
        return noise;
    }

    // Coarse pixels fold the lags that they cannot resolve onto those that they can, with a phase
    // that depends on where the pixels lie. Those lags are extrapolated as for a Gaussian line.
    let size = |lag: usize| outline.lags[0][lag].hypot(outline.lags[1][lag]);
    let known = basis.count - 2;
    let fall = (size(known) / size(0)).min(1.0);
    let folded = DVector::from_fn(basis.len(), |row, _| {
        let lag = 2.0 / outline.step - basis.place(row).1 as f64;
        size(0) * fall.powf((lag / known as f64).powi(2))
    });
    let at_the_peak = covariance(light.component_mul(light) / light.norm_squared());
    noise + at_the_peak.component_mul(&(&folded * folded.transpose())) * (CELLS as f64 / 2.0)
}

/// The random flow of `-ln(1 - R)` on the cells, for a size of one.
struct Flow {
    covariance: DMatrix<f64>,
    /// Takes a flow to the change of the power's lags.
    response: DMatrix<f64>,
    /// Takes a flow to the shift of the weighted mean.
    mean: RowDVector<f64>,
}

impl Flow {
    fn new(outline: &Outline, basis: &Basis, light: &DVector<f64>, window: &DVector<f64>) -> Self {
        let (strength, width) = (outline.reflectance, outline.width);
        let logarithm = light.map(|light| -(-strength * light).ln_1p() / strength);
        // The change of the power is the reflected field times the field's own change, so the flow
        // falls as the root of the light. The average over a width fills the nulls.
        let blur = by_distance(width, bell);
        let level = &blur * &logarithm / blur.row(CELLS / 2).sum();
        let envelope = (&level * level.max()).map(f64::sqrt);
        // This is the Matern covariance of order 3/2. A smoother one trusts its own shape too much.
        let covariance = by_distance(width, |widths| (1.0 + widths) * (-widths).exp())
            .component_mul(&(&envelope * envelope.transpose()));

        // The power changes by -(1 - R) times the flow's derivative, which is integrated by parts.
        let factor = light.zip_map(window, |light, window| (1.0 - strength * light) * window);
        let turned = -(&basis.derivative * &basis.waves);
        let response = DMatrix::from_fn(basis.len(), CELLS, |row, cell| {
            let (before, after) = (cell.saturating_sub(1), (cell + 1).min(CELLS - 1));
            let slope = (factor[after] - factor[before]) / (position(after) - position(before));
            slope * basis.waves[(row, cell)] + factor[cell] * turned[(row, cell)]
        });
        // Beyond the window, the flow in the last cell falls off as the inverse square.
        let mut mean = RowDVector::from_element(CELLS, 1.0);
        mean[0] += CELLS as f64 / 2.0;
        mean[CELLS - 1] = mean[0];
        Self {
            covariance,
            response,
            mean: mean / logarithm.sum(),
        }
    }
}
