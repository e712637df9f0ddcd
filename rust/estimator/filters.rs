//! Stage 10 of the estimator, first half: designs the filters that distinguish a shift of the
//! reference from a change of its shape. `matching.rs` applies them to each spectrum.
//!
//! Strain conserves the area of `-ln(1 - R)`. Any change of that curve is therefore a *flow* of
//! light along the spectrum, and the integral of the flow is the shift of the weighted mean. The
//! flow is modelled as a rigid shift plus a smooth random part. The variance of that part, its
//! *size*, is unknown. For a size of zero the best estimator is the matched filter, and as the size
//! grows it approaches the centroid.
//!
//! The model is linear and Gaussian, so it is solved in advance for each of several sizes. The data
//! are the *lags*, the Fourier coefficients of the peak (`lags.rs`). Their change is decomposed
//! into *modes*, which are uncorrelated both under the noise and under the random flow.

use std::array;
use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector, RowDVector};

use super::detector::Detector;
use super::lags::{LAGS, Lags, TAPER};
use super::statistics::{SIGNIFICANT, taper};

/// The number of sizes that are tried. The first is zero.
pub(crate) const SIZES: usize = 16;
/// The number of parameters that are fitted without a prior: the shift, the gain and the dark
/// level.
const FREE_TERMS: usize = 3;
/// The number of equal cells into which the model divides the window. It is enough to resolve the
/// product of any two lags' waves.
const CELLS: usize = 4 * LAGS;

/// The properties of the reference that the model needs. Distances are shares of the window's
/// half-width.
pub(crate) struct Peak {
    /// The lags of the light, divided by the peak's height.
    pub lags: Lags,
    /// The width of the peak.
    pub width: f64,
    /// The spacing of the samples.
    pub step: f64,
    /// The peak reflectance.
    pub reflectance: f64,
    pub detector: Detector,
    /// The sigma of the background's slope that remains in the lags after it was subtracted.
    pub slope_sigma: f64,
}

/// The coefficients of one mode, for each size. Single precision is enough, and it halves the
/// memory that each reading must load.
#[derive(Clone, Debug)]
pub(crate) struct Mode {
    /// The inverse of the variance of the mode's amplitude.
    pub precision: [f32; SIZES],
    /// The weighted mean minus the rigid shift, per unit of the mode's amplitude.
    pub correction: [f32; SIZES],
}

/// The linear filters that act on the change of the lags, and their statistics for each size.
#[derive(Clone, Debug)]
pub(crate) struct Filters {
    /// The matched filter, which gives the rigid shift from the change of the lags.
    pub rigid: Lags,
    /// The lags of a background that rises by one from the window's centre to its end.
    pub ramp: Lags,
    pub modes: Vec<Mode>,
    /// The matrix from the change of the lags to the modes' amplitudes, in sigmas of the noise.
    /// Each entry is the column for one real or imaginary part of a lag.
    pub amplitudes: Vec<[f32; 2 * LAGS]>,
    /// The sizes. Each is a variance of the random flow's displacement at the top of the peak.
    pub sizes: [f64; SIZES],
    /// The variance of the weighted mean, for each size.
    pub variances: [f64; SIZES],
    /// The logarithm of the product of the modes' precisions, for each size.
    pub log_precisions: [f64; SIZES],
}

impl Filters {
    /// Solves the model for this reference. Returns `None` if the window holds too few samples to
    /// fit a shift.
    pub fn new(peak: &Peak) -> Option<Self> {
        let basis = Basis::new(peak.step)?;
        let signal = basis.without_noise(peak);
        let light = (basis.waves.tr_mul(&signal) * (CELLS as f64 / 2.0))
            .add_scalar(-signal[0] / 2.0)
            .map(|light| light.clamp(0.0, 1.0));
        let window = on_cells(|x| taper(x.abs(), 1.0, 1.0 - TAPER));
        let ramp = &basis.waves * window.component_mul(&on_cells(|x| x));

        // After whitening, the noise has a variance of one in every direction.
        let noise = noise_covariance(peak, &basis, &light, &window)
            + &ramp * ramp.transpose() * peak.slope_sigma.powi(2);
        let identity = DMatrix::identity(basis.len(), basis.len());
        let whiten = noise.cholesky()?.l().solve_lower_triangular(&identity)?;
        let shifted = -(&basis.derivative * &signal);
        let free = &whiten * DMatrix::from_columns(&[shifted, signal, &basis.waves * &window]);
        let fit = free.tr_mul(&free).try_inverse()? * free.transpose();
        let (rigid, fitted) = (fit.row(0), &free * &fit);

        // The free fit absorbs a part of the random flow. `missed` is the error that this leaves in
        // the weighted mean, and `residual` is what remains visible in the lags.
        let flow = Flow::new(peak, &basis, &light, &window);
        let response = &whiten * &flow.response;
        let missed = &flow.mean - rigid * &response;
        let residual = &response - &fitted * &response;
        let spread = &residual * &flow.covariance;
        // Subtracting `fitted` gives the freely fitted directions the eigenvalue -1, which sorts
        // them before all modes. The limit on the iterations only guards against numbers that are
        // not finite.
        let eigen = (&spread * residual.transpose() - fitted)
            .try_symmetric_eigen(f64::EPSILON, CELLS * CELLS)?;
        let mut order: Vec<usize> = (0..basis.len()).collect();
        order.sort_by(|&a, &b| eigen.eigenvalues[a].total_cmp(&eigen.eigenvalues[b]));

        // The sizes form a geometric series from the noise of the rigid shift to the width of the
        // peak.
        let least = rigid.norm_squared();
        let ratio = (peak.width.powi(2) / least).powf(1.0 / (SIZES - 2) as f64);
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

/// Evaluates a function of the position at the middle of each cell.
fn on_cells(function: impl Fn(f64) -> f64) -> DVector<f64> {
    DVector::from_fn(CELLS, |cell, _| function(position(cell)))
}

/// Evaluates a function of the distance for every pair of cells. The distance is divided by
/// `width`.
fn by_distance(width: f64, function: fn(f64) -> f64) -> DMatrix<f64> {
    let row = on_cells(|x| function((x - position(0)) / width));
    DMatrix::from_fn(CELLS, CELLS, |a, b| row[a.abs_diff(b)])
}

/// Returns a Gaussian whose full width is about 1.
fn bell(widths: f64) -> f64 {
    (-2.0 * widths * widths).exp()
}

/// Returns the position of a cell's middle. The window runs from -1 to 1.
fn position(cell: usize) -> f64 {
    (2 * cell + 1) as f64 / CELLS as f64 - 1.0
}

/// The lags that the sampling resolves, arranged as one real vector. The real parts come first, and
/// then the imaginary parts without that of lag 0, which is always zero.
struct Basis {
    /// The number of complex lags.
    count: usize,
    /// The matrix from a curve on the cells to its lags.
    waves: DMatrix<f64>,
    /// The matrix from a curve's lags to those of its derivative.
    derivative: DMatrix<f64>,
}

impl Basis {
    /// Makes the basis for samples that lie `step` apart. Returns `None` if it has no more rows
    /// than there are free parameters.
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

    /// Returns the part (0 for real, 1 for imaginary) and the lag that a row represents.
    fn place(&self, row: usize) -> (usize, usize) {
        let part = row / self.count;
        (part, row % self.count + part)
    }

    /// Converts a real vector in this basis to [`Lags`]. Unresolved lags are zero.
    fn to_lags(&self, values: &[f64]) -> Lags {
        let mut lags = [[0.0; LAGS]; 2];
        for (row, &value) in values.iter().enumerate() {
            let (part, lag) = self.place(row);
            lags[part][lag] = value;
        }
        lags
    }

    /// Returns the reference's lags, with those near the noise level reduced towards zero. A filter
    /// that matched the reference's noise would only add to the error.
    fn without_noise(&self, peak: &Peak) -> DVector<f64> {
        let Peak { lags, detector, .. } = peak;
        let noise = peak.step
            * (2.0 * detector.additive.powi(2) + detector.multiplicative.powi(2) * peak.width);
        DVector::from_fn(self.len(), |row, _| {
            let (part, lag) = self.place(row);
            let power = lags[0][lag].powi(2) + lags[1][lag].powi(2);
            lags[part][lag] * (1.0 - SIGNIFICANT * noise / power).max(0.0)
        })
    }
}

/// Returns the covariance that the noise of two spectra gives the difference of their lags.
fn noise_covariance(
    peak: &Peak,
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
    // The window's weight is limited to at least `TAPER` here. Otherwise whitening would amplify
    // the window's ends and undo the taper.
    let passed = |light, window: f64| peak.detector.variance(light) * window.max(TAPER).powi(2);
    let noise = covariance(light.zip_map(window, passed) * peak.step);
    // Only a ripple on about the scale of the peak can be mistaken for a change of the peak.
    let seen = &basis.waves * DMatrix::from_diagonal(window) * peak.detector.ripple;
    let noise = noise + &seen * by_distance(peak.width / 2.0, bell) * seen.transpose() * 2.0;
    if peak.step * (LAGS as f64) < 1.0 {
        return noise;
    }

    // Coarse pixels alias the unresolved lags onto the resolved ones, with a phase that depends on
    // where the pixels lie. The unresolved lags are extrapolated as for a Gaussian line, and count
    // as noise.
    let size = |lag: usize| peak.lags[0][lag].hypot(peak.lags[1][lag]);
    let known = basis.count - 2;
    let fall = (size(known) / size(0)).min(1.0);
    let folded = DVector::from_fn(basis.len(), |row, _| {
        let lag = 2.0 / peak.step - basis.place(row).1 as f64;
        size(0) * fall.powf((lag / known as f64).powi(2))
    });
    let at_the_peak = covariance(light.component_mul(light) / light.norm_squared());
    noise + at_the_peak.component_mul(&(&folded * folded.transpose())) * (CELLS as f64 / 2.0)
}

/// The model of the random flow of `-ln(1 - R)` on the cells, for a size of one.
struct Flow {
    covariance: DMatrix<f64>,
    /// The matrix from a flow to the change of the power's lags.
    response: DMatrix<f64>,
    /// The row vector from a flow to the shift of the weighted mean.
    mean: RowDVector<f64>,
}

impl Flow {
    fn new(peak: &Peak, basis: &Basis, light: &DVector<f64>, window: &DVector<f64>) -> Self {
        let (strength, width) = (peak.reflectance, peak.width);
        let logarithm = light.map(|light| -(-strength * light).ln_1p() / strength);
        // The change of the power is the reflected field times the change of that field, so the
        // flow scales as the square root of the light. Averaging over one width fills the nulls.
        let blur = by_distance(width, bell);
        let level = &blur * &logarithm / blur.row(CELLS / 2).sum();
        let envelope = (&level * level.max()).map(f64::sqrt);
        // This is the Matern covariance of order 3/2. A smoother covariance would rely too much on
        // the assumed shape of the flow.
        let covariance = by_distance(width, |widths| (1.0 + widths) * (-widths).exp())
            .component_mul(&(&envelope * envelope.transpose()));

        // The power changes by -(1 - R) times the flow's derivative. Integration by parts moves the
        // derivative onto the other factors.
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
