//! Finds where each grating lies in a shared patch.
//!
//! It runs the fit of `mixture` from several starting points. The best fit gives the positions, and
//! the nearly as likely fits (the rivals) add to their errors. `overlap` turns the result into
//! readings.

use nalgebra::DVector;

use super::mixture::{BINS, CORRELATED, Fit, GAIN, Member, Problem, SHAPE_ERROR, height, shift};
use crate::estimator::statistics::SIGNIFICANT;
use crate::estimator::trace::{Trace, to_wavelength, to_wavenumber};
use crate::tracking::associate::CommonChange;
use crate::tracking::state::{MOST_DECISIVE, SMOOTHING};

/// The limit on the number of rival starting points times the squared number of gratings. It bounds
/// the time for a large patch.
const MOST_WORK: usize = 4000;

/// What the fit says about one grating.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Located {
    pub position: f64,
    /// The standard deviation of `position` from the spectrum alone, without the help of the
    /// motion.
    pub sigma: f64,
    /// Its height divided by the expected height.
    pub height: f64,
    /// The light around it that neither the fit nor the background's ripple explains, as a fraction
    /// of its height.
    pub misfit: f64,
    /// How far its part of that unexplained light would move its centroid. It is `None` for a
    /// grating without side lobes.
    pub centroid_error: Option<f64>,
    /// The background's noise and ripple, as a fraction of its height.
    pub ripple: f64,
    /// The error that the other gratings' shapes may have at its position, as a fraction of its
    /// height.
    pub other_light: f64,
    /// The largest distance from `position` to where a nearly as likely fit puts it.
    pub rival: f64,
    /// Whether another grating is so near that the two could swap without being noticed.
    pub touches: bool,
}

/// Locates each of `members` in `trace`. The background has the level `floor`, and its noise and
/// ripple have the size `clutter`.
pub(crate) fn separate(
    trace: Trace,
    floor: f64,
    clutter: f64,
    members: &[Member],
    common: CommonChange,
) -> Vec<Located> {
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
    let moved = |place: f64| to_wavenumber(common.apply(to_wavelength(place)));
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
        let starts = starts.into_iter().take(count);
        fits.extend(starts.map(|start| problem.descend(start)));
        work -= count;
    }
    problem.report(&fits)
}

impl Problem<'_> {
    /// Lists other starting points that are worth trying. Two gratings are swapped, or one is
    /// mirrored about a stronger neighbour, or one is moved to where the most light is unexplained.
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
                let swap_cost = one.motion.cost(place(b)) + other.motion.cost(place(a))
                    - one.motion.cost(place(a))
                    - other.motion.cost(place(b));
                if a < b && (close || poor || swap_cost < MOST_DECISIVE) {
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

    /// Returns how far the residuals would move a grating's centroid. They are divided among the
    /// gratings in proportion to envelopes that fall off as side lobes do.
    fn centroid_error(&self, fit: &Fit, member: usize) -> f64 {
        let light = fit.jacobian.column(height(member));
        let own = fit.parameters[height(member)];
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

    /// Computes each grating's position and errors from `fits`, which are sorted with the best
    /// first.
    fn report(&self, fits: &[Fit]) -> Vec<Located> {
        let (best, count) = (&fits[0], self.members.len());
        // The prior on a shift says only that the grating is somewhere in the patch, so that the
        // error does not rely on the predicted motion.
        let mut curvature = best.jacobian.tr_mul(&best.jacobian) / CORRELATED;
        for index in 0..best.parameters.len() {
            let is_shift = (0..count).any(|member| index == shift(member));
            let anywhere = (self.data.values.len() as f64).powi(-2);
            curvature[(index, index)] += if is_shift {
                anywhere
            } else {
                self.prior(&best.parameters, index).curvature
            };
        }
        let covariance = curvature.cholesky().map(|factors| factors.inverse());
        let located = |member: usize| {
            // Average the squared residuals, weighted by this grating's light. `unscaled` has them
            // in units of power, and `scaled` in standard deviations.
            let light = best.jacobian.column(height(member));
            let (mut total, mut unscaled, mut scaled, mut all) = (f64::MIN_POSITIVE, 0.0, 0.0, 0.0);
            for (((light, residual), weight), data) in light
                .iter()
                .zip(&best.residuals)
                .zip(&self.weights)
                .zip(&self.data.values)
            {
                let share = light.abs() / weight;
                total += share;
                all += share * data;
                unscaled += share * (residual / weight).powi(2);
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
            Located {
                position,
                touches: (0..count).any(|other| {
                    other != member
                        && (self.position(&best.parameters, other) - position).abs()
                            < self.members[member].width / 3.0
                }),
                sigma: (variance * (scaled / total).max(0.25)).sqrt() * self.bin,
                height: own,
                // Gratings that coincide can hide a change of shape, so an earlier misfit fades
                // only slowly.
                misfit: ((unscaled / total - self.ripple.powi(2)).max(0.0).sqrt() / peak)
                    .max((1.0 - SMOOTHING) * self.members[member].shape.misfit),
                centroid_error: (self.members[member].has_lobes)
                    .then(|| self.centroid_error(best, member)),
                ripple: self.ripple / peak,
                // A Gaussian that is weighted by itself averages 0.7 of its peak. Any more light
                // than that comes from other gratings.
                other_light: SHAPE_ERROR * (all / total / peak - 0.7).max(0.0),
                rival: rivals.fold(0.0, |far, fit| {
                    (self.position(&fit.parameters, member) - position)
                        .abs()
                        .max(far)
                }),
            }
        };
        (0..count).map(located).collect()
    }
}
