//! Step 7: where each grating was, how it moved, and how much of that can be believed.

use crate::estimator::trace::flip;
use crate::tracking::reference::Grating;
use crate::{Error, Result};

/// An answer is sure if it is a hundred times as likely as each rival, or up to ten thousand.
pub(crate) const DECISIVE: f64 = 4.6;
pub(crate) const MOST_DECISIVE: f64 = 2.0 * DECISIVE;
/// Running means take in this share of each new frame.
pub(crate) const MEMORY: f64 = 0.25;
/// A history frozen through more doubtful readings than this is too stale to settle anything.
pub(crate) const PATIENCE: u32 = 50;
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
    /// Gratings that may have been taken for each other have the same number here.
    pub tangle: u32,
}

impl Track {
    pub(crate) fn new(grating: &Grating) -> Self {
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
            tangle: 0,
        }
    }

    /// Whether only their spectra can tell which of the two is which.
    pub(crate) fn is_adrift_with(&self, other: &Self) -> bool {
        self.status == Status::Adrift
            && other.status == Status::Adrift
            && self.tangle == other.tangle
    }

    /// Where the search for it starts. A guess that is in doubt must not hide the other answer.
    pub(crate) fn start_nm(&self) -> f64 {
        match self.status {
            Status::Followed => self.wavelength_nm,
            _ => self.last_seen_nm,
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
    pub(crate) fn confirm(&mut self, position: f64) -> bool {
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
    pub(crate) fn widen(&mut self, width: f64) {
        self.width_jitter += MEMORY * ((width / self.width).ln().abs() - self.width_jitter);
        self.width = width;
    }

    /// Notes a frame that leaves its identity open, which must not become the history that settles
    /// the next. `traded` says that the doubt is between two clear peaks.
    pub(crate) fn doubt(&mut self, position: Option<f64>, traded: bool) {
        let patience = if traded {
            PATIENCE_AFTER_TRADE
        } else {
            PATIENCE
        };
        self.frames_in_doubt = self.frames_in_doubt.saturating_add(1);
        if self.status == Status::Adrift || self.frames_in_doubt > patience {
            self.cast_adrift(position);
        } else {
            self.miss(self.status);
            self.last_seen_nm = position.map_or(self.last_seen_nm, flip);
        }
    }

    /// Gives up its history.
    pub(crate) fn cast_adrift(&mut self, position: Option<f64>) {
        position
            .into_iter()
            .for_each(|position| self.advance(position));
        (self.status, self.frames_in_doubt) = (Status::Adrift, PROBATION);
    }

    /// Notes a place that is too uncertain to learn its motion from.
    pub(crate) fn glimpse(&mut self, position: f64) {
        self.miss(Status::Hidden);
        self.last_seen_nm = flip(position);
    }

    pub(crate) fn miss(&mut self, status: Status) {
        self.frames_missed = self.frames_missed.saturating_add(1);
        if self.status != Status::Adrift {
            self.status = status;
        }
        if self.status == Status::Lost {
            self.last_seen_nm = self.wavelength_nm;
        }
    }

    /// Refuses values that no run can give.
    pub(crate) fn check(&self, index: usize) -> Result<()> {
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

    /// The evidence that settles its identity. The longer it has been hidden, the less its history
    /// and its kept shape deserve the weight that the model gives them.
    pub(crate) fn decisive(&self) -> f64 {
        let hidden = if self.status == Status::Hidden {
            self.frames_missed
        } else {
            0
        };
        (DECISIVE + f64::from(hidden) / 3.0).min(MOST_DECISIVE)
    }

    /// The step to expect. One that is smaller than the jitter is chance.
    pub(crate) fn speed(&self) -> f64 {
        match self.step_nm.abs() > self.jitter_nm {
            true => self.step_nm * (1.0 - (self.jitter_nm / self.step_nm).powi(2)),
            false => 0.0,
        }
    }
}

pub(crate) fn require(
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
