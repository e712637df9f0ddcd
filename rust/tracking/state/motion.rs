//! Predicts where each grating will be in the next frame, from its track.
//!
//! The prediction is a probability density with several parts. The grating may continue at its
//! speed, change its speed, turn back where it meets another grating, or jump. Both the assignment
//! and the fit of overlapping gratings use this density as their prior.

use super::track::{Status, Track};
use crate::estimator::trace::to_wavenumber;
use crate::tracking::reference::Grating;

/// The mean size of a jump, as a fraction of the wavelength: about 1300 microstrain.
const JUMP: f64 = 1e-3;
/// The fraction of frames in which a grating continues at its speed.
const STEADY: f64 = 0.85;
/// The fraction of frames in which it jumps. In the remaining frames it changes its speed.
pub(crate) const SUDDEN: f64 = 0.05;
/// The probability that it keeps its speed through one more frame in which it is not seen.
const PERSISTENCE: f64 = 0.95;
/// The odds that two gratings turn back just where they meet, and do not cross. The two events look
/// the same, so motion alone must not rule out either.
const TURN_BACK: f64 = 0.4;
/// The smallest error of a prediction, as a fraction of the grating's width.
const LEAST_JITTER: f64 = 0.02;
/// The further error of a prediction, as a fraction of the predicted move.
const SPEED_ERROR: f64 = 0.1;
/// No move costs more than this many nats, so that a single grating is followed anywhere.
const MOST_COST: f64 = 16.0;

/// The density of Student's t with three degrees of freedom at its centre.
const AT_CENTRE: f64 = 0.3676;

/// One way to move: a Student's t density with three degrees of freedom, and its weight.
#[derive(Clone, Copy)]
struct Path {
    weight: f64,
    centre: f64,
    scale: f64,
}

/// The probability density of a grating's position in the next frame.
pub(crate) struct Motion {
    /// The position at which it was last surely read.
    pub last: f64,
    /// The position that it reaches if it continues at its speed.
    pub expected: f64,
    /// A lower bound on the cost of any position.
    pub least: f64,
    paths: Vec<Path>,
    /// The length that turns a density into a probability. It is half the grating's width, so that
    /// the probability is about one for a grating at rest.
    length: f64,
}

impl Motion {
    /// Predicts the motion of each of `tracks`.
    pub fn of_all(tracks: &[Track], gratings: &[Grating]) -> Vec<Self> {
        let mut all: Vec<Self> = tracks
            .iter()
            .zip(gratings)
            .map(|(t, g)| Self::new(t, g.width))
            .collect();
        if all.iter().any(|motion| motion.expected != motion.last) {
            (0..all.len()).for_each(|index| Self::add_turn(&mut all, index));
        }
        // Any history in a group of unidentified gratings may belong to any of them, so each gets
        // the paths of all.
        let group_paths = |own: usize| -> (usize, Vec<Path>) {
            let group = (0..all.len()).filter(|&i| tracks[own].is_ambiguous_with(&tracks[i]));
            (own, group.flat_map(|i| &all[i].paths).copied().collect())
        };
        let unidentified = (0..all.len()).filter(|&i| tracks[i].is_unidentified());
        for (index, paths) in unidentified.map(group_paths).collect::<Vec<_>>() {
            all[index].paths = paths;
        }
        for motion in &mut all {
            let at_centre = |path: &Path| path.weight * AT_CENTRE / path.scale;
            let highest: f64 = motion.paths.iter().map(at_centre).sum();
            motion.least = -((highest + SUDDEN / (-2.0 * JUMP * motion.last)) * motion.length).ln();
        }
        all
    }

    /// Predicts the motion of one grating of this `width`, without regard to the others.
    fn new(track: &Track, width: f64) -> Self {
        let last = to_wavenumber(track.wavelength_nm);
        let frames = f64::from(track.frames_missed) + 1.0;
        let drift = track.speed() * frames * last * last;
        // A lost grating may have moved in any way, so its error is at least its whole width.
        let least = match track.status {
            Status::Lost => 1.0,
            _ => LEAST_JITTER,
        };
        // The error grows with the frames in which the grating was not seen at all, so doubtful
        // frames do not count. The confirmations that an unidentified track needs are subtracted in
        // the same way.
        let excused = track.doubtful_frames() + track.confirmations_needed();
        let unseen = f64::from(track.frames_missed.saturating_sub(excused)) + 1.0;
        let jitter = (track.jitter_nm * last * last + least * width) * unseen.sqrt();
        let mut paths = Vec::with_capacity(3);
        let steady = STEADY * PERSISTENCE.powi(unseen as i32 - 1);
        paths.push(Path {
            weight: steady,
            centre: last + drift,
            scale: jitter + SPEED_ERROR * drift.abs(),
        });
        paths.push(Path {
            weight: 1.0 - SUDDEN - steady,
            centre: last,
            scale: 2.0 * jitter + drift.abs() + width / 2.0,
        });
        Self {
            last,
            expected: last + drift,
            least: 0.0,
            paths,
            length: width / 2.0,
        }
    }

    /// Adds the path on which `all[index]` turns back at the first grating that it would meet.
    fn add_turn(all: &mut [Self], index: usize) {
        let own = &all[index];
        let turns = all.iter().filter_map(|other| own.turn_at(other));
        let distance = |centre: &f64| (centre - own.last).abs();
        if let Some(centre) = turns.min_by(|a, b| distance(a).total_cmp(&distance(b))) {
            let mut turn = own.paths[0];
            (turn.weight, turn.centre) = (TURN_BACK * turn.weight, centre);
            all[index].paths.push(turn);
        }
    }

    /// Returns the position that it reaches if it turns back on meeting `other`. The result is
    /// `None` if the two are not expected to meet.
    fn turn_at(&self, other: &Self) -> Option<f64> {
        let (before, after) = (other.last - self.last, other.expected - self.expected);
        (before * after < 0.0).then(|| {
            let meeting = self.last + (self.expected - self.last) * before / (before - after);
            2.0 * meeting - self.expected
        })
    }

    /// Returns the cost of finding the grating at `position`.
    pub fn cost(&self, position: f64) -> f64 {
        self.penalty(position).cost
    }

    /// Returns how much more a jump to `position` costs than the shortest jump.
    pub fn cost_of_distance(&self, position: f64) -> f64 {
        (position - self.last).abs() / (-JUMP * self.last)
    }

    /// Returns the cost of `position`, with a parabola that approximates the cost there for the
    /// fit. The parabola leaves out the jumps.
    #[inline]
    pub fn penalty(&self, position: f64) -> Penalty {
        let jump = -JUMP * self.last;
        let mut density = SUDDEN / (2.0 * jump) * (-(position - self.last).abs() / jump).exp();
        let (mut slope, mut curvature) = (0.0, 0.0);
        for path in &self.paths {
            let (offset, variance) = (position - path.centre, path.scale * path.scale);
            let inverse = (variance + offset * offset / 3.0).recip();
            let part = path.weight * AT_CENTRE * path.scale * variance * inverse * inverse;
            density += part;
            curvature += part * inverse * (4.0 / 3.0);
            slope += part * inverse * (4.0 / 3.0) * offset;
        }
        Penalty {
            cost: (-(density * self.length).ln()).min(MOST_COST),
            slope: slope / density,
            curvature: curvature / density,
        }
    }
}

/// The cost of a parameter's value under its prior, and the parabola that a fit uses in its place.
pub(crate) struct Penalty {
    pub cost: f64,
    pub slope: f64,
    /// The parabola's second derivative. It is never negative, unlike that of the cost itself.
    pub curvature: f64,
}
