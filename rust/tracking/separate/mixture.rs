//! Models the light of a patch that several gratings share, and fits it from one starting point.
//!
//! The model is a constant floor plus the gratings' own shapes, each shifted and scaled. For
//! gratings in series, `R / (1 - R)` adds up. For the branches of a splitter, `R` itself adds up.
//! One fitted number covers both cases: the *shadowing*, which is the reflectance per unit of
//! power, and is zero for a splitter. `separation` chooses the starting points.

use nalgebra::{DMatrix, DVector};

use crate::estimator::trace::{Trace, to_wavelength};
use crate::tracking::associate::CommonChange;
use crate::tracking::reference::{Binned, Shape};
use crate::tracking::state::{Motion, Penalty};

/// The number of bins across the finest spectral detail of any of the gratings.
pub(super) const BINS: f64 = 8.0;
/// Errors in a shape are correlated over about this many bins, which therefore count as one
/// measurement.
pub(super) const CORRELATED: f64 = 5.0;
/// How quickly that number of bins grows with uneven strain, which changes a whole peak at once
/// when it varies. The number is multiplied by `1 + RESHAPED * spread`. The spread is in grating
/// widths, and counts up to one half.
const RESHAPED: f64 = 12.0;
/// At best, a shape repeats from frame to frame to this fraction of the patch's height.
pub(super) const SHAPE_ERROR: f64 = 0.01;
/// The side lobes beyond the ends of a stored shape reach this fraction of its height.
const LEAST_CLUTTER: f64 = 3e-3;
/// The standard deviation of the relative change in one grating's height.
const HEIGHT_SCATTER: f64 = 0.04;
/// The standard deviation of the relative change in the whole patch's height.
const GAIN_SCATTER: f64 = 0.15;
/// The highest reflectance that the shadowing may imply.
const DEEPEST_SHADOW: f64 = 0.97;
/// A fit has converged when a step promises to lower the cost by less than this many nats.
const SETTLED: f64 = 0.02;
/// The largest number of steps in one fit, which limits its time.
const MOST_STEPS: usize = 25;

/// What is known about one grating of the patch before the fit.
pub(crate) struct Member<'a> {
    pub shape: &'a Shape,
    pub motion: &'a Motion,
    /// The position at which it was last seen.
    pub last_seen: f64,
    /// The expected factor between its light now and its stored shape.
    pub height: f64,
    /// Its width, and the width of the finest detail in its spectrum.
    pub width: f64,
    pub finest: f64,
    pub has_lobes: bool,
    /// The margin of cost that rules out another fit, in nats.
    pub decisive: f64,
}

/// The indices of the parameters that all gratings share. After these `SHARED` parameters, each
/// grating has a shift and a height.
pub(super) const GAIN: usize = 0;
const FLOOR: usize = 1;
const SHADOWING: usize = 2;
const SHARED: usize = 3;

/// Returns the index of a grating's shift, which is measured in bins.
pub(super) fn shift(member: usize) -> usize {
    SHARED + 2 * member
}

/// Returns the index of a grating's height, which is relative to the expected height.
pub(super) fn height(member: usize) -> usize {
    SHARED + 2 * member + 1
}

/// The data and the model of one shared patch, on common bins.
pub(super) struct Problem<'a> {
    pub members: &'a [Member<'a>],
    common: CommonChange,
    /// The width of a bin, in units of position.
    pub bin: f64,
    /// The light above the floor, scaled so that the patch's height is 1.
    pub data: Binned,
    /// The inverse of each bin's standard deviation.
    pub weights: Vec<f64>,
    /// Each grating's expected light, in the same units, and its highest value.
    pub shapes: Vec<(Binned, f64)>,
    /// The background's clutter, in the same units.
    pub ripple: f64,
    /// The number of bins that count as one measurement when fits are compared.
    correlated: f64,
}

/// One set of parameters, and how well it explains the data.
#[derive(Clone)]
pub(super) struct Fit {
    pub parameters: DVector<f64>,
    pub cost: f64,
    /// The data minus the model, divided by each bin's standard deviation.
    pub residuals: DVector<f64>,
    /// The model's derivatives, divided in the same way.
    pub jacobian: DMatrix<f64>,
}

impl<'a> Problem<'a> {
    /// Bins the patch and the gratings' shapes, and weights each bin.
    pub fn new(
        trace: Trace,
        floor: f64,
        clutter: f64,
        members: &'a [Member<'a>],
        common: CommonChange,
    ) -> Self {
        let finest = members
            .iter()
            .fold(f64::MAX, |least, member| least.min(member.finest));
        let step = (trace.u[trace.len() - 1] - trace.u[0]) / trace.len() as f64;
        let bin = (finest / BINS).max(step / 2.0);
        let mut data = Binned::new(trace, bin);
        let top = data
            .values
            .iter()
            .fold(f64::MIN_POSITIVE, |top, value| top.max(value - floor));
        for value in &mut data.values {
            *value = (*value - floor) / top;
        }
        let (ripple, clutter) = (clutter / top, (clutter / top).max(LEAST_CLUTTER));
        // The error of a shape is proportional to the light's amplitude, and so is interference.
        let weight = |light: &f64| {
            (SHAPE_ERROR.powi(2) * light.max(0.0) + clutter * clutter)
                .sqrt()
                .recip()
        };
        let shape = |member: &Member| {
            let mut shape = member.shape.binned(bin);
            let mut highest = f64::MIN_POSITIVE;
            for value in &mut shape.values {
                *value *= member.height / top;
                highest = highest.max(*value);
            }
            (shape, highest)
        };
        let spread = |member: &Member| {
            member.shape.reading.spread_nm
                / to_wavelength(member.shape.position).powi(2)
                / member.width
        };
        let spread = members.iter().map(spread).fold(0.0, f64::max);
        Self {
            correlated: CORRELATED * (1.0 + RESHAPED * spread.min(0.5)),
            members,
            common,
            bin,
            weights: data.values.iter().map(weight).collect(),
            data,
            shapes: members.iter().map(shape).collect(),
            ripple,
        }
    }

    /// Returns the position that `parameters` give to a grating.
    pub fn position(&self, parameters: &DVector<f64>, member: usize) -> f64 {
        self.members[member].shape.position + parameters[shift(member)] * self.bin
    }

    /// Returns the shift that puts a grating at `position`, or as near to it as the patch allows.
    pub fn shift_to(&self, member: usize, position: f64) -> f64 {
        let count = self.data.values.len() as f64;
        let margin = (self.members[member].width / self.bin).min(count / 2.0);
        let place = (position / self.bin)
            .min(self.data.first + count - margin)
            .max(self.data.first + margin);
        place - self.members[member].shape.position / self.bin
    }

    /// Limits `parameters` to their allowed ranges, and computes the residuals, derivatives and
    /// cost.
    pub fn evaluate(&self, mut parameters: DVector<f64>) -> Fit {
        let (bins, count) = (self.data.values.len(), self.members.len());
        (0..count)
            .for_each(|member| parameters[height(member)] = parameters[height(member)].max(0.0));
        let gain = parameters[GAIN].max(GAIN_SCATTER);
        let highest = (0..count).fold(1.0, |most, m| {
            (gain * parameters[height(m)] * self.shapes[m].1).max(most)
        });
        let shadowing = parameters[SHADOWING].clamp(0.0, DEEPEST_SHADOW / highest);
        (parameters[GAIN], parameters[SHADOWING]) = (gain, shadowing);

        // First compute the sum of light / (1 - shadowing * light), and its derivatives.
        let (mut sum, mut jacobian) =
            (DVector::zeros(bins), DMatrix::zeros(bins, parameters.len()));
        let columns = jacobian.as_mut_slice();
        for (member, (shape, _)) in self.shapes.iter().enumerate() {
            let own = parameters[height(member)];
            shape.moved(
                parameters[shift(member)],
                self.data.first,
                bins,
                |bin, value, slope| {
                    let light = gain * own * value;
                    let through = (1.0 - shadowing * light).max(1.0 - DEEPEST_SHADOW).recip();
                    let rise = through * through;
                    sum[bin] += light * through;
                    columns[shift(member) * bins + bin] = -gain * own * slope * rise;
                    columns[height(member) * bins + bin] = gain * value * rise;
                    columns[GAIN * bins + bin] += own * value * rise;
                    columns[SHADOWING * bins + bin] += light * light * rise;
                },
            );
        }
        // Then convert the sum back to power, as sum / (1 + shadowing * sum).
        let mut residuals = sum;
        for (bin, weight) in self.weights.iter().enumerate() {
            let sum: f64 = residuals[bin];
            let back = (1.0 + shadowing * sum).recip();
            residuals[bin] = (self.data.values[bin] - parameters[FLOOR] - sum * back) * weight;
            columns[SHADOWING * bins + bin] -= sum * sum;
            columns[bin..]
                .iter_mut()
                .step_by(bins)
                .for_each(|entry| *entry *= back * back * weight);
            columns[FLOOR * bins + bin] = *weight;
        }
        // Only a lower limit of the shapes' error is known. Integrating over its unknown size gives
        // this logarithm in place of a sum of squares.
        let misfit =
            bins as f64 / self.correlated / 2.0 * (residuals.norm_squared() / bins as f64).ln_1p();
        let cost = misfit
            + (0..parameters.len())
                .map(|index| self.prior(&parameters, index).cost)
                .sum::<f64>();
        Fit {
            parameters,
            cost,
            residuals,
            jacobian,
        }
    }

    /// Returns the cost of one parameter's value under its prior.
    pub fn prior(&self, parameters: &DVector<f64>, index: usize) -> Penalty {
        let value = parameters[index];
        let normal = |error: f64, sigma: f64| Penalty {
            cost: (error / sigma).powi(2) / 2.0,
            slope: error / (sigma * sigma),
            curvature: sigma.powi(-2),
        };
        match index {
            GAIN => normal(value - 1.0, GAIN_SCATTER),
            FLOOR => normal(value, self.ripple.max(LEAST_CLUTTER)),
            SHADOWING => normal(value, 1.0),
            // A bend or a break can change one height by any amount, so this prior is Student's t
            // with three degrees of freedom.
            _ if index == height((index - SHARED) / 2) => {
                let spread = 3.0 * HEIGHT_SCATTER.powi(2) + (value - 1.0).powi(2);
                Penalty {
                    cost: 2.0 * (spread / (3.0 * HEIGHT_SCATTER.powi(2))).ln(),
                    slope: 4.0 * (value - 1.0) / spread,
                    curvature: 4.0 / spread,
                }
            }
            _ => {
                let member = (index - SHARED) / 2;
                let penalty = self.members[member]
                    .motion
                    .penalty(self.common.undo(self.position(parameters, member)));
                Penalty {
                    slope: penalty.slope * self.bin,
                    curvature: penalty.curvature * self.bin * self.bin,
                    ..penalty
                }
            }
        }
    }

    /// Returns the curvature and the negative gradient of the misfit, for errors of the size that
    /// `fit` shows.
    fn normal_equations(&self, fit: &Fit) -> (DMatrix<f64>, DVector<f64>) {
        let precision = (self.correlated
            * (1.0 + fit.residuals.norm_squared() / fit.residuals.len() as f64))
            .recip();
        (
            fit.jacobian.tr_mul(&fit.jacobian) * precision,
            fit.jacobian.tr_mul(&fit.residuals) * precision,
        )
    }

    /// Finds the nearest minimum of the cost from `start`, by the Levenberg-Marquardt method.
    pub fn descend(&self, start: DVector<f64>) -> Fit {
        let (mut fit, mut damping) = (self.evaluate(start), 1e-3);
        for _ in 0..MOST_STEPS {
            let (mut curvature, mut downhill) = self.normal_equations(&fit);
            for index in 0..downhill.len() {
                let prior = self.prior(&fit.parameters, index);
                curvature[(index, index)] =
                    (curvature[(index, index)] + prior.curvature) * (1.0 + damping) + 1e-6;
                downhill[index] -= prior.slope;
            }
            // Hold the shadowing fixed at its bound. Otherwise the other parameters would adjust to
            // a step that it cannot take.
            if fit.parameters[SHADOWING] == 0.0 && downhill[SHADOWING] <= 0.0 {
                curvature[(SHADOWING, SHADOWING)] *= 1e12;
            }
            let Some(step) = curvature.cholesky().map(|factors| factors.solve(&downhill)) else {
                break;
            };
            let promised = step.dot(&downhill) / 2.0;
            let next = self.evaluate(&fit.parameters + step);
            match next.cost < fit.cost {
                true => (fit, damping) = (next, damping / 4.0),
                false => damping = (damping * 8.0).max(0.1),
            }
            if promised < SETTLED {
                break;
            }
        }
        fit
    }
}
