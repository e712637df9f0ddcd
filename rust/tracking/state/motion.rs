//! Step 7, continued: where a grating's history makes it likely to be.

use super::track::{Status, Track};
use crate::estimator::trace::flip;
use crate::tracking::reference::Grating;

/// The size of a sudden move, as a share of the wavelength: about 1300 microstrain.
const JUMP: f64 = 1e-3;
/// The shares of frames in which a grating goes on as before, and jumps. In the rest it changes speed.
const STEADY: f64 = 0.85;
pub(crate) const SUDDEN: f64 = 0.05;
/// The chance that it keeps its speed through one more frame unseen.
const PERSISTENCE: f64 = 0.95;
/// The odds of turning back just where two gratings meet. That looks the same as a crossing, so
/// motion alone must not rule it out.
const TURN_BACK: f64 = 0.4;
/// A steady grating is predicted to this share of its width, and of its step.
const LEAST_JITTER: f64 = 0.02;
const SPEED_DOUBT: f64 = 0.1;
/// No distance costs more than this, so that a lone grating is followed anywhere.
const MOST_COST: f64 = 16.0;

/// The density of Student's t with three degrees of freedom at its centre.
const AT_CENTRE: f64 = 0.3676;

/// One way to move, as such a density.
#[derive(Clone, Copy)]
struct Path {
    weight: f64,
    centre: f64,
    scale: f64,
}

/// The probability of a grating's position in the next frame.
pub(crate) struct Motion {
    /// Where it was last surely read, and where it would be had it gone on as before.
    pub last: f64,
    pub expected: f64,
    /// No place costs less.
    pub least: f64,
    paths: Vec<Path>,
    /// Turns a density into a probability that is about one for a grating at rest.
    length: f64,
}

impl Motion {
    /// One for each of `tracks`.
    pub fn of_all(tracks: &[Track], gratings: &[Grating]) -> Vec<Self> {
        let mut all: Vec<Self> = tracks
            .iter()
            .zip(gratings)
            .map(|(t, g)| Self::new(t, g.width))
            .collect();
        let moving = all.iter().any(|motion| motion.expected != motion.last);
        for i in 0..all.len() * usize::from(moving) {
            let turns = (0..all.len()).filter_map(|j| all[i].turn_at(&all[j]));
            if let Some(centre) =
                turns.min_by(|a, b| (a - all[i].last).abs().total_cmp(&(b - all[i].last).abs()))
            {
                let steady = all[i].paths[0];
                all[i].paths.push(Path {
                    weight: TURN_BACK * steady.weight,
                    centre,
                    ..steady
                });
            }
        }
        // Gratings that are adrift together share their histories.
        let shared = |own: &Track| -> Vec<Path> {
            let mates = tracks
                .iter()
                .zip(&all)
                .filter(|(other, _)| own.is_adrift_with(other));
            mates
                .flat_map(|(_, motion)| motion.paths.iter().copied())
                .collect()
        };
        let adrift = tracks
            .iter()
            .enumerate()
            .filter(|(_, track)| track.status == Status::Adrift);
        for (index, paths) in adrift
            .map(|(i, track)| (i, shared(track)))
            .collect::<Vec<_>>()
        {
            all[index].paths = paths;
        }
        for motion in &mut all {
            let highest = motion
                .paths
                .iter()
                .map(|path| path.weight * AT_CENTRE / path.scale)
                .sum::<f64>();
            motion.least = -((highest + SUDDEN / (-2.0 * JUMP * motion.last)) * motion.length).ln();
        }
        all
    }

    fn new(track: &Track, width: f64) -> Self {
        let (last, frames) = (
            flip(track.wavelength_nm),
            f64::from(track.frames_missed) + 1.0,
        );
        let drift = track.speed() * frames * last * last;
        // Nothing is known of what a lost grating has been through.
        let least = if track.status == Status::Lost {
            1.0
        } else {
            LEAST_JITTER
        };
        let unseen = f64::from(track.frames_missed.saturating_sub(track.frames_in_doubt)) + 1.0;
        let jitter = (track.jitter_nm * last * last + least * width) * unseen.sqrt();
        let mut paths = Vec::with_capacity(3);
        let steady = STEADY * PERSISTENCE.powi(unseen as i32 - 1);
        paths.push(Path {
            weight: steady,
            centre: last + drift,
            scale: jitter + SPEED_DOUBT * drift.abs(),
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

    /// Where it would be had it turned back on meeting `other`, if they were due to meet.
    fn turn_at(&self, other: &Self) -> Option<f64> {
        let (before, after) = (other.last - self.last, other.expected - self.expected);
        (before * after < 0.0).then(|| {
            let meeting = self.last + (self.expected - self.last) * before / (before - after);
            2.0 * meeting - self.expected
        })
    }

    pub fn cost(&self, position: f64) -> f64 {
        self.pull(position).cost
    }

    /// How much dearer a jump to `position` is than the shortest jump.
    pub fn cost_of_distance(&self, position: f64) -> f64 {
        (position - self.last).abs() / (-JUMP * self.last)
    }

    /// The cost of `position`, with the slope and the stiffness of a spring that stands in for it.
    #[inline]
    pub fn pull(&self, position: f64) -> Pull {
        let jump = -JUMP * self.last;
        let mut density = SUDDEN / (2.0 * jump) * (-(position - self.last).abs() / jump).exp();
        let (mut slope, mut stiffness) = (0.0, 0.0);
        for path in &self.paths {
            let (offset, variance) = (position - path.centre, path.scale * path.scale);
            let inverse = (variance + offset * offset / 3.0).recip();
            let part = path.weight * AT_CENTRE * path.scale * variance * inverse * inverse;
            density += part;
            stiffness += part * inverse * (4.0 / 3.0);
            slope += part * inverse * (4.0 / 3.0) * offset;
        }
        Pull {
            cost: (-(density * self.length).ln()).min(MOST_COST),
            slope: slope / density,
            stiffness: stiffness / density,
        }
    }
}

pub(crate) struct Pull {
    pub cost: f64,
    pub slope: f64,
    pub stiffness: f64,
}
