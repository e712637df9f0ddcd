//! Converts a track to and from the eight numbers in version 1 of the set-up file.

use super::track::{MOST_DOUBTS, Status, Track, require, require_positive};
use crate::Result;

impl Track {
    /// Returns the wavelength, step, jitter, frames missed, area, gain, identity and frames in
    /// doubt.
    ///
    /// The identity is 0 for a followed or lost track, 1 for a hidden one, and 2 for an
    /// unidentified one. An unidentified track always has [`MOST_DOUBTS`] frames in doubt, and any
    /// other has fewer.
    pub(crate) fn as_version_1(&self, reference_area: f64) -> [f64; 8] {
        let (identity, doubted) = match self.status {
            Status::Followed | Status::Lost => (0.0, self.doubtful_frames().min(MOST_DOUBTS - 1)),
            Status::Hidden => (1.0, self.doubtful_frames().min(MOST_DOUBTS - 1)),
            Status::Adrift => (2.0, MOST_DOUBTS),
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

    /// Returns this track with the values of `row`. The fields that version 1 lacks stay as they
    /// are, except `last_seen_nm` and `area`, which take the wavelength and the gain.
    pub(crate) fn with_version_1(self, row: [f64; 8], index: usize) -> Result<Self> {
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
        require_positive("area", area, index)?;
        let is_known = [0.0, 1.0, 2.0].contains(&identity);
        require("identity", identity, index, "0, 1 or 2", is_known)?;
        for (name, frames) in [("frames missed", missed), ("frames in doubt", doubted)] {
            let is_count = frames >= 0.0 && frames.fract() == 0.0;
            require(name, frames, index, "a whole number from 0", is_count)?;
        }
        let status = match (identity > 0.0, missed > 0.0) {
            _ if doubted >= MOST_DOUBTS.into() => Status::Adrift,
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
}
