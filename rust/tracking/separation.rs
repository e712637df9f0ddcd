//! Step 11: where each grating lies in a patch that several share.
//!
//! The patch is fitted as a floor plus the gratings' own shapes, moved and scaled. For gratings in
//! series it is `R / (1 - R)` that adds, and for branches of a splitter `R` itself. The *shadowing*
//! is the reflectance per unit of power in that sum, so one fitted number covers both.

use nalgebra::{DMatrix, DVector};

use super::likelihood::Common;
use super::shape::{Binned, Shape};
use super::track::{MOST_DECISIVE, Motion, Pull};
use crate::estimator::statistics::{SIGNIFICANT, in_quadrature};
use crate::estimator::trace::{Trace, flip};

/// Bins across the finest detail of any of the gratings.
const BINS: f64 = 8.0;
/// Errors in a shape run on over about this many bins, which so count as one.
const CORRELATED: f64 = 5.0;
/// Uneven strain that changes reshapes a whole peak at once. A spread of one width joins this many
/// more such runs, and none joins more than half as many.
const RESHAPED: f64 = 12.0;
/// A shape repeats from frame to frame to this share of the patch's height at best.
const SHAPE_ERROR: f64 = 0.01;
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
/// The most rival starts, times the squared number of gratings. It bounds a large patch's time.
const MOST_WORK: usize = 4000;

/// One grating in the patch.
pub(super) struct Member<'a> {
    pub shape: &'a Shape,
    pub motion: &'a Motion,
    /// Where it was last put.
    pub last_seen: f64,
    /// The factor on its shape that is expected.
    pub height: f64,
    pub width: f64,
    pub finest: f64,
    /// The evidence that settles where it is.
    pub decisive: f64,
}

/// What the fit says of one grating.
#[derive(Clone, Copy, Debug)]
pub(super) struct Placed {
    pub position: f64,
    /// From the spectrum alone, without the help of the grating's motion.
    pub sigma: f64,
    /// Over the expected height.
    pub height: f64,
    /// What the fit leaves unexplained around it beyond the background's ripple, over its height.
    pub misfit: f64,
    /// The errors that the background and the others' shapes may have there, over its height.
    pub clutter: f64,
    /// How far away the nearly as likely fits put it.
    pub rival: f64,
    /// Whether another grating is so near that the two could change places unseen.
    pub touches: bool,
}

/// The parameters: a shift in bins and a height for each grating, then these.
const GAIN: usize = 0;
const FLOOR: usize = 1;
const SHADOWING: usize = 2;
const SHARED: usize = 3;

fn shift(member: usize) -> usize {
    SHARED + 2 * member
}

fn height(member: usize) -> usize {
    SHARED + 2 * member + 1
}

struct Problem<'a> {
    members: &'a [Member<'a>],
    common: Common,
    bin: f64,
    /// The light above the floor, with the patch's height as 1, and each bin's inverse sigma.
    data: Binned,
    weights: Vec<f64>,
    /// Each grating's expected light, in the same units, and its highest value.
    shapes: Vec<(Binned, f64)>,
    /// The background's clutter, in the same units.
    ripple: f64,
    /// The bins that count as one in telling fits apart.
    correlated: f64,
}

#[derive(Clone)]
struct Fit {
    parameters: DVector<f64>,
    cost: f64,
    /// The data less the model, over their sigmas, and the model's derivatives over the same.
    residuals: DVector<f64>,
    jacobian: DMatrix<f64>,
}

/// Fits `trace`, whose background is `floor` give or take `clutter`.
pub(super) fn separate(
    trace: Trace,
    floor: f64,
    clutter: f64,
    members: &[Member],
    common: Common,
) -> Vec<Placed> {
    let problem = Problem::new(trace, floor, clutter, members, common);
    let from = |place: &dyn Fn(&Member) -> f64| {
        let mut start = DVector::zeros(shift(members.len()));
        start[GAIN] = 1.0;
        for (index, member) in members.iter().enumerate() {
            (start[shift(index)], start[height(index)]) =
                (problem.shift_to(index, place(member)), 1.0);
        }
        problem.descend(start)
    };
    let moved = |place: f64| flip(common.apply(flip(place)));
    let mut fits = vec![from(&|member| moved(member.motion.expected))];
    if members
        .iter()
        .any(|member| (member.last_seen - member.motion.expected).abs() > member.finest / BINS)
    {
        fits.push(from(&|member| moved(member.last_seen)));
    }
    // Whenever a rival wins, its own rivals are tried in turn.
    let (mut work, mut tried) = (MOST_WORK / members.len().pow(2), f64::MAX);
    loop {
        fits.sort_by(|a, b| a.cost.total_cmp(&b.cost));
        if fits[0].cost.is_nan() || fits[0].cost > tried - 1.0 || work == 0 {
            break;
        }
        tried = fits[0].cost;
        let starts = problem.rival_starts(&fits[0]);
        let count = starts.len().min(work);
        fits.extend(
            starts
                .into_iter()
                .take(count)
                .map(|start| problem.descend(start)),
        );
        work -= count;
    }
    problem.report(&fits)
}

impl<'a> Problem<'a> {
    fn new(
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

    fn position(&self, parameters: &DVector<f64>, member: usize) -> f64 {
        self.members[member].shape.position + parameters[shift(member)] * self.bin
    }

    /// The shift that puts a grating at `position`, or as near it as the patch allows.
    fn shift_to(&self, member: usize, position: f64) -> f64 {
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

    fn prior(&self, parameters: &DVector<f64>, index: usize) -> Pull {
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
    fn descend(&self, start: DVector<f64>) -> Fit {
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

    /// Other answers worth trying: two gratings traded, and one mirrored in its neighbour or moved
    /// to where the most light is unexplained.
    fn rival_starts(&self, best: &Fit) -> Vec<DVector<f64>> {
        let count = self.members.len();
        let place = |member: usize| self.position(&best.parameters, member);
        let with = |places: &[(usize, f64)]| {
            let mut start = best.parameters.clone();
            for &(member, position) in places {
                (start[shift(member)], start[height(member)]) =
                    (self.shift_to(member, position), 1.0);
            }
            start
        };
        let (worst, unexplained) = best.residuals.argmax();
        let poor = unexplained > 2.0 * SIGNIFICANT;
        let mut starts = Vec::new();
        for a in 0..count {
            for b in 0..count {
                let (one, other) = (&self.members[a], &self.members[b]);
                let close = (place(a) - place(b)).abs() < (one.width + other.width) / 2.0;
                let traded = one.motion.cost(place(b)) + other.motion.cost(place(a))
                    - one.motion.cost(place(a))
                    - other.motion.cost(place(b));
                if a < b && (close || poor || traded < MOST_DECISIVE) {
                    starts.push(with(&[(a, place(b)), (b, place(a))]));
                }
                if close && self.shapes[a].1 < self.shapes[b].1 {
                    starts.push(with(&[(a, 2.0 * place(b) - place(a))]));
                }
            }
            if poor {
                starts.push(with(&[(a, (self.data.first + worst as f64) * self.bin)]));
            }
        }
        starts
    }

    /// `fits` are in order, the best first.
    fn report(&self, fits: &[Fit]) -> Vec<Placed> {
        let (best, count) = (&fits[0], self.members.len());
        let mut curvature = best.jacobian.tr_mul(&best.jacobian) / CORRELATED;
        for index in 0..best.parameters.len() {
            let is_shift = (0..count).any(|member| index == shift(member));
            let anywhere = (self.data.values.len() as f64).powi(-2);
            curvature[(index, index)] += if is_shift {
                anywhere
            } else {
                self.prior(&best.parameters, index).stiffness
            };
        }
        let covariance = curvature.cholesky().map(|factors| factors.inverse());
        let placed = |member: usize| {
            // The residuals where its own light is, as they stand and over their sigmas.
            let light = best.jacobian.column(height(member));
            let (mut total, mut plain, mut scaled, mut all) = (f64::MIN_POSITIVE, 0.0, 0.0, 0.0);
            for (((light, residual), weight), data) in light
                .iter()
                .zip(&best.residuals)
                .zip(&self.weights)
                .zip(&self.data.values)
            {
                let share = light.abs() / weight;
                total += share;
                all += share * data;
                plain += share * (residual / weight).powi(2);
                scaled += share * residual * residual;
            }
            let variance = covariance
                .as_ref()
                .map_or(f64::MAX, |c| c[(shift(member), shift(member))]);
            let position = self.position(&best.parameters, member);
            let rivals = fits
                .iter()
                .take_while(|fit| fit.cost < best.cost + self.members[member].decisive);
            let own = best.parameters[GAIN] * best.parameters[height(member)];
            let peak = own * self.shapes[member].1;
            Placed {
                position,
                touches: (0..count).any(|other| {
                    other != member
                        && (self.position(&best.parameters, other) - position).abs()
                            < self.members[member].width / 3.0
                }),
                sigma: (variance * (scaled / total).max(0.25)).sqrt() * self.bin,
                height: own,
                misfit: (plain / total - self.ripple.powi(2)).max(0.0).sqrt() / peak,
                // A bell's light averages 0.7 of its peak, where it is itself the weight.
                clutter: in_quadrature([
                    self.ripple,
                    SHAPE_ERROR * (all / total - 0.7 * peak).max(0.0),
                ]) / peak,
                rival: rivals.fold(0.0, |far, fit| {
                    (self.position(&fit.parameters, member) - position)
                        .abs()
                        .max(far)
                }),
            }
        };
        (0..count).map(placed).collect()
    }
}
