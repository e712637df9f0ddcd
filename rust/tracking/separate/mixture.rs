//! Step 11: the light of a patch that several gratings share, and its fit from one start.
//!
//! The patch is fitted as a floor plus the gratings' own shapes, moved and scaled. For gratings in
//! series it is `R / (1 - R)` that adds, and for branches of a splitter `R` itself. The *shadowing*
//! is the reflectance per unit of power in that sum, so one fitted number covers both.

use nalgebra::{DMatrix, DVector};

use crate::estimator::trace::{Trace, flip};
use crate::tracking::associate::Common;
use crate::tracking::reference::{Binned, Shape};
use crate::tracking::state::{Motion, Pull};

/// Bins across the finest detail of any of the gratings.
pub(super) const BINS: f64 = 8.0;
/// Errors in a shape run on over about this many bins, which so count as one.
pub(super) const CORRELATED: f64 = 5.0;
/// Uneven strain that changes reshapes a whole peak at once. A spread of one width joins this many
/// more such runs, and none joins more than half as many.
const RESHAPED: f64 = 12.0;
/// A shape repeats from frame to frame to this share of the patch's height at best.
pub(super) const SHAPE_ERROR: f64 = 0.01;
/// The side lobes beyond a kept shape reach this share of its height.
const LEAST_CLUTTER: f64 = 3e-3;
/// One sigma of a grating's own change of height, and of the whole patch's.
const HEIGHT_SCATTER: f64 = 0.04;
const GAIN_SCATTER: f64 = 0.15;
/// The highest reflectance that the shadowing may imply.
const DEEPEST_SHADOW: f64 = 0.97;
/// A fit has settled when a step gains less than this many nats.
const SETTLED: f64 = 0.02;
const MOST_STEPS: usize = 25;

/// One grating in the patch.
pub(crate) struct Member<'a> {
    pub shape: &'a Shape,
    pub motion: &'a Motion,
    /// Where it was last put.
    pub last_seen: f64,
    /// The factor on its shape that is expected.
    pub height: f64,
    pub width: f64,
    pub finest: f64,
    pub has_lobes: bool,
    /// The evidence that settles where it is.
    pub decisive: f64,
}

/// The parameters: a shift in bins and a height for each grating, then these.
pub(super) const GAIN: usize = 0;
const FLOOR: usize = 1;
const SHADOWING: usize = 2;
const SHARED: usize = 3;

pub(super) fn shift(member: usize) -> usize {
    SHARED + 2 * member
}

pub(super) fn height(member: usize) -> usize {
    SHARED + 2 * member + 1
}

pub(super) struct Problem<'a> {
    pub members: &'a [Member<'a>],
    common: Common,
    pub bin: f64,
    /// The light above the floor, with the patch's height as 1, and each bin's inverse sigma.
    pub data: Binned,
    pub weights: Vec<f64>,
    /// Each grating's expected light, in the same units, and its highest value.
    pub shapes: Vec<(Binned, f64)>,
    /// The background's clutter, in the same units.
    pub ripple: f64,
    /// The bins that count as one in telling fits apart.
    correlated: f64,
}

#[derive(Clone)]
pub(super) struct Fit {
    pub parameters: DVector<f64>,
    pub cost: f64,
    /// The data less the model, over their sigmas, and the model's derivatives over the same.
    pub residuals: DVector<f64>,
    pub jacobian: DMatrix<f64>,
}

impl<'a> Problem<'a> {
    pub fn new(
        trace: Trace,
        floor: f64,
        clutter: f64,
        members: &'a [Member<'a>],
        common: Common,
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
        data.values
            .iter_mut()
            .for_each(|value| *value = (*value - floor) / top);
        let (ripple, clutter) = (clutter / top, (clutter / top).max(LEAST_CLUTTER));
        // An error in a shape goes with its amplitude, as does the light's interference.
        let weight = |light: &f64| {
            (SHAPE_ERROR.powi(2) * light.max(0.0) + clutter * clutter)
                .sqrt()
                .recip()
        };
        let shape = |member: &Member| {
            let mut shape = member.shape.binned(bin);
            shape
                .values
                .iter_mut()
                .for_each(|value| *value *= member.height / top);
            let highest = shape
                .values
                .iter()
                .fold(f64::MIN_POSITIVE, |most, &value| most.max(value));
            (shape, highest)
        };
        let spread = |member: &Member| {
            member.shape.reading.spread_nm / flip(member.shape.position).powi(2) / member.width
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

    pub fn position(&self, parameters: &DVector<f64>, member: usize) -> f64 {
        self.members[member].shape.position + parameters[shift(member)] * self.bin
    }

    /// The shift that puts a grating at `position`, or as near it as the patch allows.
    pub fn shift_to(&self, member: usize, position: f64) -> f64 {
        let count = self.data.values.len() as f64;
        let margin = (self.members[member].width / self.bin).min(count / 2.0);
        let place = (position / self.bin)
            .min(self.data.first + count - margin)
            .max(self.data.first + margin);
        place - self.members[member].shape.position / self.bin
    }

    fn evaluate(&self, mut parameters: DVector<f64>) -> Fit {
        let (bins, count) = (self.data.values.len(), self.members.len());
        (0..count)
            .for_each(|member| parameters[height(member)] = parameters[height(member)].max(0.0));
        let gain = parameters[GAIN].max(GAIN_SCATTER);
        let highest = (0..count).fold(1.0, |most, m| {
            (gain * parameters[height(m)] * self.shapes[m].1).max(most)
        });
        let shadowing = parameters[SHADOWING].clamp(0.0, DEEPEST_SHADOW / highest);
        (parameters[GAIN], parameters[SHADOWING]) = (gain, shadowing);

        // First the sum of light / (1 - shadowing * light), and its derivatives.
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
        // The shapes' true error is unknown but for its least size, and is integrated out.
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

    pub fn prior(&self, parameters: &DVector<f64>, index: usize) -> Pull {
        let value = parameters[index];
        let normal = |error: f64, sigma: f64| Pull {
            cost: (error / sigma).powi(2) / 2.0,
            slope: error / (sigma * sigma),
            stiffness: sigma.powi(-2),
        };
        match index {
            GAIN => normal(value - 1.0, GAIN_SCATTER),
            FLOOR => normal(value, self.ripple.max(LEAST_CLUTTER)),
            SHADOWING => normal(value, 1.0),
            // A bend or a break can change one height by any amount, so its tails are heavy.
            _ if index == height((index - SHARED) / 2) => {
                let spread = 3.0 * HEIGHT_SCATTER.powi(2) + (value - 1.0).powi(2);
                Pull {
                    cost: 2.0 * (spread / (3.0 * HEIGHT_SCATTER.powi(2))).ln(),
                    slope: 4.0 * (value - 1.0) / spread,
                    stiffness: 4.0 / spread,
                }
            }
            _ => {
                let member = (index - SHARED) / 2;
                let pull = self.members[member]
                    .motion
                    .pull(self.common.undo(self.position(parameters, member)));
                Pull {
                    slope: pull.slope * self.bin,
                    stiffness: pull.stiffness * self.bin * self.bin,
                    ..pull
                }
            }
        }
    }

    /// The misfit's curvature, for errors of the size that `fit` shows, and its downhill slope.
    fn normal_equations(&self, fit: &Fit) -> (DMatrix<f64>, DVector<f64>) {
        let precision = (self.correlated
            * (1.0 + fit.residuals.norm_squared() / fit.residuals.len() as f64))
            .recip();
        (
            fit.jacobian.tr_mul(&fit.jacobian) * precision,
            fit.jacobian.tr_mul(&fit.residuals) * precision,
        )
    }

    /// Levenberg-Marquardt.
    pub fn descend(&self, start: DVector<f64>) -> Fit {
        let (mut fit, mut damping) = (self.evaluate(start), 1e-3);
        for _ in 0..MOST_STEPS {
            let (mut curvature, mut downhill) = self.normal_equations(&fit);
            for index in 0..downhill.len() {
                let prior = self.prior(&fit.parameters, index);
                curvature[(index, index)] =
                    (curvature[(index, index)] + prior.stiffness) * (1.0 + damping) + 1e-6;
                downhill[index] -= prior.slope;
            }
            // At its bound the shadowing is held, or its futile step would mislead the others.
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
