//! Step 7: where each grating was and how it moved, and so where it is likely to be.

use super::fibre::Grating;
use crate::estimator::trace::flip;
use crate::{Error, Result};

/// An answer is sure if it is a hundred times as likely as each rival, or up to ten thousand.
pub(super) const DECISIVE: f64 = 4.6;
pub(super) const MOST_DECISIVE: f64 = 2.0 * DECISIVE;
/// The size of a sudden move, as a share of the wavelength: about 1300 microstrain.
const JUMP: f64 = 1e-3;
/// The shares of frames in which a grating goes on as before, and jumps. In the rest it changes speed.
const STEADY: f64 = 0.85;
const SUDDEN: f64 = 0.05;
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
/// Running means take in this share of each new frame.
const MEMORY: f64 = 0.25;
/// A history frozen through more doubtful readings than this is too stale to settle anything.
const PATIENCE: u32 = 50;
/// Once two gratings both have clear peaks, only a prompt return can show which is which.
const PATIENCE_AFTER_TRADE: u32 = 5;
/// The sure frames in a row that end a drift.
const PROBATION: u32 = 10;

/// How much of a grating's history can be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It was read in the last frame.
    Followed,
    /// Its light was not in the last frame.
    Lost,
    /// Another grating's light or a bad frame hid its place.
    Hidden,
    /// Its history says nothing of its identity any more. Only its spectrum can settle that.
    Adrift,
}

/// What a tracker remembers of one grating.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Track {
    /// Where it was last surely read.
    pub wavelength_nm: f64,
    /// Running means of its step from frame to frame, and of the error in predicting that.
    pub step_nm: f64,
    pub jitter_nm: f64,
    /// The frames since then.
    pub frames_missed: u32,
    /// How many of those left its identity open. Once it is adrift, the sure frames still needed.
    pub frames_in_doubt: u32,
    /// Where it was last put, surely or not.
    pub last_seen_nm: f64,
    /// Its light's level and area over the reference's.
    pub gain: f64,
    pub area: f64,
    /// Its width over the reference's, and the running mean of that ratio's relative change.
    pub width: f64,
    pub width_jitter: f64,
    pub status: Status,
}

impl Track {
    pub(super) fn new(grating: &Grating) -> Self {
        let wavelength_nm = flip(grating.shape.position);
        Self {
            wavelength_nm,
            step_nm: 0.0,
            jitter_nm: grating.width / 2.0 * wavelength_nm.powi(2),
            frames_missed: 0,
            frames_in_doubt: 0,
            last_seen_nm: wavelength_nm,
            gain: 1.0,
            area: 1.0,
            width: 1.0,
            width_jitter: 0.5,
            status: Status::Followed,
        }
    }

    /// Takes in a place that can be believed.
    fn advance(&mut self, position: f64) {
        let (frames, wavelength_nm) = (f64::from(self.frames_missed) + 1.0, flip(position));
        let step_nm = (wavelength_nm - self.wavelength_nm) / frames;
        self.jitter_nm +=
            MEMORY * ((step_nm - self.step_nm).abs() * frames.sqrt() - self.jitter_nm);
        self.step_nm += 2.0 * MEMORY * (step_nm - self.step_nm);
        (self.wavelength_nm, self.last_seen_nm) = (wavelength_nm, wavelength_nm);
        (self.frames_missed, self.frames_in_doubt, self.status) = (0, 0, Status::Followed);
    }

    /// Takes in a place that is surely its own. One that is adrift must be sure for several frames
    /// in a row, since a passing fault can mislead. Tells whether it is still adrift.
    pub(super) fn confirm(&mut self, position: f64) -> bool {
        let (was_adrift, left) = (
            self.status == Status::Adrift,
            self.frames_in_doubt.min(PROBATION),
        );
        self.advance(position);
        if was_adrift && left > 0 {
            (self.status, self.frames_in_doubt) = (Status::Adrift, left - 1);
        }
        self.status == Status::Adrift
    }

    /// Takes in the width of a patch that it had to itself.
    pub(super) fn widen(&mut self, width: f64) {
        self.width_jitter += MEMORY * ((width / self.width).ln().abs() - self.width_jitter);
        self.width = width;
    }

    /// Notes a frame that leaves its identity open, which must not become the history that settles
    /// the next. `traded` says that the doubt is between two clear peaks.
    pub(super) fn doubt(&mut self, position: Option<f64>, traded: bool) {
        let patience = if traded {
            PATIENCE_AFTER_TRADE
        } else {
            PATIENCE
        };
        self.frames_in_doubt = self.frames_in_doubt.saturating_add(1);
        if self.status == Status::Adrift || self.frames_in_doubt > patience {
            position
                .into_iter()
                .for_each(|position| self.advance(position));
            (self.status, self.frames_in_doubt) = (Status::Adrift, PROBATION);
        } else {
            self.miss(self.status);
            self.last_seen_nm = position.map_or(self.last_seen_nm, flip);
        }
    }

    /// Notes a place that is too uncertain to learn its motion from.
    pub(super) fn glimpse(&mut self, position: f64) {
        self.miss(Status::Hidden);
        self.last_seen_nm = flip(position);
    }

    pub(super) fn miss(&mut self, status: Status) {
        self.frames_missed = self.frames_missed.saturating_add(1);
        if self.status != Status::Adrift {
            self.status = status;
        }
        if self.status == Status::Lost {
            self.last_seen_nm = self.wavelength_nm;
        }
    }

    /// Refuses values that no run can give.
    pub(super) fn check(&self, index: usize) -> Result<()> {
        let positive = [
            ("wavelength_nm", self.wavelength_nm),
            ("last_seen_nm", self.last_seen_nm),
            ("gain", self.gain),
            ("area", self.area),
            ("width", self.width),
        ];
        for (name, value) in positive {
            require(
                name,
                value,
                index,
                "above zero",
                value > 0.0 && value.is_finite(),
            )?;
        }
        for (name, value) in [
            ("jitter_nm", self.jitter_nm),
            ("width_jitter", self.width_jitter),
        ] {
            require(
                name,
                value,
                index,
                "zero or more",
                value >= 0.0 && value.is_finite(),
            )?;
        }
        require(
            "step_nm",
            self.step_nm,
            index,
            "less than the wavelength",
            self.step_nm.abs() < self.wavelength_nm,
        )
    }

    /// Wavelength, step, jitter, frames missed, area, gain, identity and frames in doubt.
    pub(super) fn as_version_1(&self, reference_area: f64) -> [f64; 8] {
        let (identity, doubted) = match self.status {
            Status::Followed | Status::Lost => (0.0, self.frames_in_doubt.min(PATIENCE - 1)),
            Status::Hidden => (1.0, self.frames_in_doubt.min(PATIENCE - 1)),
            Status::Adrift => (2.0, PATIENCE),
        };
        let area = self.area * reference_area * self.wavelength_nm.powi(2);
        [
            self.wavelength_nm,
            self.step_nm,
            self.jitter_nm,
            self.frames_missed.into(),
            area,
            self.gain,
            identity,
            doubted.into(),
        ]
    }

    /// This track, with what version 1 holds in place of its own.
    pub(super) fn with_version_1(self, row: [f64; 8], index: usize) -> Result<Self> {
        let [
            wavelength_nm,
            step_nm,
            jitter_nm,
            missed,
            area,
            gain,
            identity,
            doubted,
        ] = row;
        require(
            "area",
            area,
            index,
            "above zero",
            area > 0.0 && area.is_finite(),
        )?;
        require(
            "identity",
            identity,
            index,
            "0, 1 or 2",
            [0.0, 1.0, 2.0].contains(&identity),
        )?;
        for (name, frames) in [("frames missed", missed), ("frames in doubt", doubted)] {
            require(
                name,
                frames,
                index,
                "a whole number from 0",
                frames >= 0.0 && frames.fract() == 0.0,
            )?;
        }
        let status = match (identity > 0.0, missed > 0.0) {
            _ if doubted >= PATIENCE.into() => Status::Adrift,
            (true, _) => Status::Hidden,
            (false, true) => Status::Lost,
            (false, false) => Status::Followed,
        };
        Ok(Self {
            wavelength_nm,
            step_nm,
            jitter_nm,
            frames_missed: missed as u32,
            frames_in_doubt: doubted as u32,
            last_seen_nm: wavelength_nm,
            gain,
            area: gain,
            status,
            ..self
        })
    }

    /// The evidence that settles its identity. The longer it has been hidden, the less its history
    /// and its kept shape deserve the weight that the model gives them.
    pub(super) fn decisive(&self) -> f64 {
        let hidden = if self.status == Status::Hidden {
            self.frames_missed
        } else {
            0
        };
        (DECISIVE + f64::from(hidden) / 3.0).min(MOST_DECISIVE)
    }

    /// The step to expect. One that is smaller than the jitter is chance.
    fn speed(&self) -> f64 {
        match self.step_nm.abs() > self.jitter_nm {
            true => self.step_nm * (1.0 - (self.jitter_nm / self.step_nm).powi(2)),
            false => 0.0,
        }
    }
}

fn require(
    name: &'static str,
    value: f64,
    index: usize,
    wanted: &'static str,
    holds: bool,
) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::Value {
            name,
            wanted,
            value,
            index,
        })
    }
}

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
pub(super) struct Motion {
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
        // Gratings that are adrift share their histories.
        let adrift: Vec<usize> = (0..all.len())
            .filter(|&i| tracks[i].status == Status::Adrift)
            .collect();
        let shared: Vec<Path> = adrift
            .iter()
            .flat_map(|&i| all[i].paths.iter().copied())
            .collect();
        adrift
            .iter()
            .for_each(|&i| all[i].paths.clone_from(&shared));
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

pub(super) struct Pull {
    pub cost: f64,
    pub slope: f64,
    pub stiffness: f64,
}
