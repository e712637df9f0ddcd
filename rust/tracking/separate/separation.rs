//! Step 11, continued: where each grating lies in a shared patch, from the best fit and its rivals.

use nalgebra::DVector;

use super::mixture::{BINS, CORRELATED, Fit, GAIN, Member, Problem, SHAPE_ERROR, height, shift};
use crate::estimator::statistics::SIGNIFICANT;
use crate::estimator::trace::{Trace, flip};
use crate::tracking::associate::Common;
use crate::tracking::state::{MEMORY, MOST_DECISIVE};

/// The most rival starts, times the squared number of gratings. It bounds a large patch's time.
const MOST_WORK: usize = 4000;

/// What the fit says of one grating.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placed {
    pub position: f64,
    /// From the spectrum alone, without the help of the grating's motion.
    pub sigma: f64,
    /// Over the expected height.
    pub height: f64,
    /// What the fit leaves unexplained around it beyond the background's ripple, over its height.
    pub misfit: f64,
    /// How far its share of that would move the centroid of its light, if it has side lobes.
    pub lean: Option<f64>,
    /// The errors that the background and the others' shapes may have there, over its height.
    pub ripple: f64,
    pub clutter: f64,
    /// How far away the nearly as likely fits put it.
    pub rival: f64,
    /// Whether another grating is so near that the two could change places unseen.
    pub touches: bool,
}

/// Fits `trace`, whose background is `floor` give or take `clutter`.
pub(crate) fn separate(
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

impl Problem<'_> {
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

    /// The residuals are shared out by the gratings' envelopes, which fall as side lobes do.
    fn lean(&self, fit: &Fit, member: usize) -> f64 {
        let (light, own) = (
            fit.jacobian.column(height(member)),
            fit.parameters[height(member)],
        );
        let (mut moment, mut area) = (0.0, f64::MIN_POSITIVE);
        for (bin, weight) in self
            .weights
            .iter()
            .enumerate()
            .filter(|(bin, _)| light[*bin] != 0.0)
        {
            let arm = |of: usize| {
                (self.data.first + bin as f64) * self.bin - self.position(&fit.parameters, of)
            };
            let envelope = |of: usize| {
                self.shapes[of].1 / (1.0 + (2.0 * arm(of) / self.members[of].width).powi(2))
            };
            let share = envelope(member) / (0..self.members.len()).map(envelope).sum::<f64>();
            moment += share * arm(member) * fit.residuals[bin] / weight;
            area += own * light[bin] / weight;
        }
        moment / area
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
                // Gratings that coincide can hide a change of shape that showed just before.
                misfit: ((plain / total - self.ripple.powi(2)).max(0.0).sqrt() / peak)
                    .max((1.0 - MEMORY) * self.members[member].shape.misfit),
                lean: (self.members[member].has_lobes).then(|| self.lean(best, member)),
                ripple: self.ripple / peak,
                // A bell's light averages 0.7 of its peak, where it is itself the weight.
                clutter: SHAPE_ERROR * (all / total / peak - 0.7).max(0.0),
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
