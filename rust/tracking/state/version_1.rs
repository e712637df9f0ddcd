//! A track as the eight numbers of version 1 of the set-up file.

use super::track::{PATIENCE, Status, Track, require};
use crate::Result;

impl Track {
    /// Wavelength, step, jitter, frames missed, area, gain, identity and frames in doubt.
    pub(crate) fn as_version_1(&self, reference_area: f64) -> [f64; 8] {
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
}
