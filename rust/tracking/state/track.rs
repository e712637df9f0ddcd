//! Holds what is remembered about each grating, and makes every change of its status.
//!
//! The [parent module](super) describes the state machine. The tracker calls one of the methods
//! here for each grating at the end of each frame.

use crate::estimator::trace::to_wavelength;
use crate::tracking::reference::Grating;
use crate::{Error, Result};

/// An answer is sure if every rival costs this much more, in nats. The answer is then a hundred
/// times as likely.
pub(crate) const DECISIVE: f64 = 4.6;
/// The margin that is needed after a long time hidden, in nats: ten thousand times as likely.
pub(crate) const MOST_DECISIVE: f64 = 2.0 * DECISIVE;
/// The weight of each new frame in a running mean.
pub(crate) const SMOOTHING: f64 = 0.25;
/// After more than this many doubtful frames, a track's history is too old to identify it.
pub(crate) const MOST_DOUBTS: u32 = 50;
/// The same limit when the doubt is a swap of two clear peaks. Only a quick return to the old
/// positions can then show which grating is which.
const MOST_SWAP_DOUBTS: u32 = 5;
/// The number of sure frames that an unidentified track must pass before it is trusted again.
const CONFIRMATIONS: u32 = 10;

/// How far a grating's history can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// Its identity was sure when it was last read. Up to 50 frames with an uncertain identity may
    /// have followed, which [`Track::frames_in_doubt`] counts.
    Followed,
    /// Its light was missing from the spectrum.
    Lost,
    /// Its exact position is unknown, because of another grating's light or a bad frame.
    Hidden,
    /// It is unidentified: its history no longer says which peak is its own. Only the features of
    /// its spectrum can identify it again.
    Adrift,
}

/// What a tracker remembers about one grating.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Track {
    /// The wavelength at which its history was last updated, normally by a sure reading.
    pub wavelength_nm: f64,
    /// The running mean of its change of wavelength per frame.
    pub step_nm: f64,
    /// The running mean of the error in predicting that change.
    pub jitter_nm: f64,
    /// The number of frames that have not updated `wavelength_nm` since then.
    pub frames_missed: u32,
    /// A counter whose meaning depends on `status`.
    ///
    /// If the status is [`Status::Adrift`], it is the number of sure frames that must still pass
    /// before a reading is trusted again. Otherwise it is the number of `frames_missed` in which
    /// the grating's identity was uncertain.
    pub frames_in_doubt: u32,
    /// The wavelength at which it was last seen, whether or not that was sure.
    pub last_seen_nm: f64,
    /// The level of its light, divided by that in the reference.
    pub gain: f64,
    /// The area of its light, divided by that in the reference.
    pub area: f64,
    /// Its width, divided by that in the reference.
    pub width: f64,
    /// The running mean of the relative change of `width` per frame.
    pub width_jitter: f64,
    pub status: Status,
    /// The number of its ambiguity group. Gratings that may have been mistaken for each other have
    /// the same number.
    pub tangle: u32,
}

impl Track {
    /// Starts a track at the grating's position in the reference.
    pub(crate) fn new(grating: &Grating) -> Self {
        let wavelength_nm = to_wavelength(grating.shape.position);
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

    /// Tells whether the status is [`Status::Adrift`].
    pub(crate) fn is_unidentified(&self) -> bool {
        self.status == Status::Adrift
    }

    /// Returns the number of frames with an uncertain identity since the last sure reading. This is
    /// the first meaning of `frames_in_doubt`. It is zero for an unidentified track.
    pub(crate) fn doubtful_frames(&self) -> u32 {
        match self.status {
            Status::Adrift => 0,
            _ => self.frames_in_doubt,
        }
    }

    /// Returns the number of sure frames that an unidentified track must still pass. This is the
    /// second meaning of `frames_in_doubt`. It is zero for any other track.
    pub(crate) fn confirmations_needed(&self) -> u32 {
        match self.status {
            Status::Adrift => self.frames_in_doubt,
            _ => 0,
        }
    }

    /// Tells whether both tracks are unidentified and in the same ambiguity group. Only their
    /// spectra can then show which is which.
    pub(crate) fn is_ambiguous_with(&self, other: &Self) -> bool {
        self.is_unidentified() && other.is_unidentified() && self.tangle == other.tangle
    }

    /// Returns the wavelength at which the search for its patch starts. A followed track starts
    /// from its last sure reading, so that a doubtful guess cannot hide the other answer.
    pub(crate) fn start_nm(&self) -> f64 {
        match self.status {
            Status::Followed => self.wavelength_nm,
            _ => self.last_seen_nm,
        }
    }

    /// Updates the history with a new position, clears both counters, and marks the track as
    /// followed.
    fn advance(&mut self, position: f64) {
        let (frames, wavelength_nm) =
            (f64::from(self.frames_missed) + 1.0, to_wavelength(position));
        let step_nm = (wavelength_nm - self.wavelength_nm) / frames;
        self.jitter_nm +=
            SMOOTHING * ((step_nm - self.step_nm).abs() * frames.sqrt() - self.jitter_nm);
        self.step_nm += 2.0 * SMOOTHING * (step_nm - self.step_nm);
        (self.wavelength_nm, self.last_seen_nm) = (wavelength_nm, wavelength_nm);
        (self.frames_missed, self.frames_in_doubt, self.status) = (0, 0, Status::Followed);
    }

    /// Records a position that is surely this grating's, and tells whether it is still
    /// unidentified.
    ///
    /// An unidentified track needs several such frames, because a short fault can mislead.
    pub(crate) fn confirm(&mut self, position: f64) -> bool {
        let needed = self.confirmations_needed().min(CONFIRMATIONS);
        self.advance(position);
        if needed > 0 {
            self.await_confirmations(needed - 1);
        }
        self.is_unidentified()
    }

    /// Makes the track unidentified until `count` sure frames have passed.
    fn await_confirmations(&mut self, count: u32) {
        (self.status, self.frames_in_doubt) = (Status::Adrift, count);
    }

    /// Records the width of a patch that the grating had to itself, relative to the reference.
    pub(crate) fn update_width(&mut self, width: f64) {
        self.width_jitter += SMOOTHING * ((width / self.width).ln().abs() - self.width_jitter);
        self.width = width;
    }

    /// Records a frame in which the grating's identity is uncertain.
    ///
    /// The history stays unchanged, so that a guess does not become the evidence for the next
    /// frame. `is_swap` says that the doubt is between two clear peaks.
    pub(crate) fn note_doubt(&mut self, position: Option<f64>, is_swap: bool) {
        let most = if is_swap {
            MOST_SWAP_DOUBTS
        } else {
            MOST_DOUBTS
        };
        if self.is_unidentified() || self.doubtful_frames() >= most {
            self.mark_unidentified(position);
        } else {
            self.frames_in_doubt += 1;
            self.note_miss(self.status);
            self.last_seen_nm = position.map_or(self.last_seen_nm, to_wavelength);
        }
    }

    /// Stops trusting the history for the grating's identity, and continues from `position` if
    /// there is one.
    pub(crate) fn mark_unidentified(&mut self, position: Option<f64>) {
        if let Some(position) = position {
            self.advance(position);
        }
        self.await_confirmations(CONFIRMATIONS);
    }

    /// Records a position that is too uncertain to learn the grating's motion from.
    pub(crate) fn note_rough_position(&mut self, position: f64) {
        self.note_miss(Status::Hidden);
        self.last_seen_nm = to_wavelength(position);
    }

    /// Records a frame without a sure reading. The track takes `status`, unless it is unidentified.
    pub(crate) fn note_miss(&mut self, status: Status) {
        self.frames_missed = self.frames_missed.saturating_add(1);
        if !self.is_unidentified() {
            self.status = status;
        }
        if self.status == Status::Lost {
            self.last_seen_nm = self.wavelength_nm;
        }
    }

    /// Refuses values that the tracker could never have produced. `index` names the track in the
    /// error.
    pub(crate) fn check(&self, index: usize) -> Result<()> {
        let positive = |name, value| require_positive(name, value, index);
        positive("wavelength_nm", self.wavelength_nm)?;
        positive("last_seen_nm", self.last_seen_nm)?;
        positive("gain", self.gain)?;
        positive("area", self.area)?;
        positive("width", self.width)?;
        let not_negative = |name, value: f64| {
            let holds = value >= 0.0 && value.is_finite();
            require(name, value, index, "zero or more", holds)
        };
        not_negative("jitter_nm", self.jitter_nm)?;
        not_negative("width_jitter", self.width_jitter)?;
        let (step, wanted) = (self.step_nm, "less than the wavelength");
        let holds = step.abs() < self.wavelength_nm;
        require("step_nm", step, index, wanted, holds)
    }

    /// Returns the margin of cost, in nats, that makes this grating's identity sure.
    ///
    /// The margin grows while the grating is hidden, because its history and its stored shape
    /// become less reliable than the model assumes.
    pub(crate) fn decisive(&self) -> f64 {
        let hidden = match self.status {
            Status::Hidden => self.frames_missed,
            _ => 0,
        };
        (DECISIVE + f64::from(hidden) / 3.0).min(MOST_DECISIVE)
    }

    /// Returns the expected step per frame, in nm. A mean step that is smaller than the jitter is
    /// taken as chance, and gives zero.
    pub(crate) fn speed(&self) -> f64 {
        match self.step_nm.abs() > self.jitter_nm {
            true => self.step_nm * (1.0 - (self.jitter_nm / self.step_nm).powi(2)),
            false => 0.0,
        }
    }
}

/// Fails unless `value` is finite and above zero.
pub(super) fn require_positive(name: &'static str, value: f64, index: usize) -> Result<()> {
    let holds = value > 0.0 && value.is_finite();
    require(name, value, index, "above zero", holds)
}

/// Fails with an error that says what is `wanted`, unless the condition `holds`.
pub(super) fn require(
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
