//! The gratings on one fibre, prepared from a reference spectrum.

use super::flags::{OVERLAP, SCAN_EDGE};
use super::measure::{Neighbourhood, Side};
use super::peaks::{self, Background, Peak};
use super::period::FARTHEST;
use super::sensor::{Description, Known, Sensor};
use super::trace::{Grid, Trace, flip};
use crate::engine::input::{FINITE, checked_range};
use crate::error::same_length;
use crate::{Error, Result};

/// More peaks than this are not a sensor array, and matching them would take too long.
pub(super) const MOST_GRATINGS: usize = 1000;

/// A stretch of the reference that holds one grating.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Window {
    pub low_nm: f64,
    pub high_nm: f64,
    pub known: Known,
}

/// The gratings of a reference spectrum, by ascending wavelength.
#[derive(Debug, Clone)]
pub struct Fibre {
    pub(super) grid: Grid,
    pub(super) sensors: Vec<Sensor>,
    pub(super) peaks: Vec<Peak>,
    pub(super) floor: f64,
    windows: Vec<usize>,
}

impl Fibre {
    /// Finds the gratings in a linear-power `reference`.
    ///
    /// Each of `windows` is taken as exactly one grating. Gratings outside them are followed too,
    /// so that they are never mistaken for one inside; `known` applies to those.
    pub fn new(grid: Grid, reference: &[f64], windows: &[Window], known: Known) -> Result<Self> {
        same_length("power", reference.len(), grid.u.len())?;
        checked_range("power", reference, FINITE)?;
        let trace = grid.trace(reference);
        let background = Background::of(reference, 4096);
        let found = match peaks::gratings(trace) {
            Err(error) if windows.is_empty() => return Err(error),
            found => found.unwrap_or_default(),
        };
        let outside = |peak: &Peak| {
            !windows
                .iter()
                .any(|w| (w.low_nm..=w.high_nm).contains(&flip(peak.top)))
        };
        let others: Vec<Peak> = found.into_iter().filter(outside).collect();
        let mut all: Vec<_> = others.iter().map(|&peak| (peak, None)).collect();
        for (index, window) in windows.iter().enumerate() {
            let inside = trace.between(flip(window.low_nm), flip(window.high_nm));
            all.push((peaks::whole(inside, background, &others)?, Some(index)));
        }
        if all.len() > MOST_GRATINGS {
            return Err(Error::NoGrating(
                "it has over 1000 peaks, like an etalon or a comb",
            ));
        }
        all.sort_by(|a, b| a.0.centre.total_cmp(&b.0.centre));
        let peaks: Vec<Peak> = all.iter().map(|(peak, _)| *peak).collect();

        let mut sensors = Vec::new();
        let mut places = vec![0; windows.len()];
        for (index, (peak, window)) in all.iter().enumerate() {
            let (stretch, around) = territory(trace, &peaks, index, peak.area / peak.height);
            let known = window.map_or(known, |window| windows[window].known);
            sensors.push(Sensor::new(stretch, background.noise, &around, known)?);
            if let Some(window) = *window {
                places[window] = index;
            }
        }
        Ok(Self {
            grid,
            sensors,
            peaks,
            floor: background.floor,
            windows: places,
        })
    }

    /// The reference's grid.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub fn gratings(&self) -> Vec<Description> {
        self.sensors.iter().map(Sensor::describe).collect()
    }

    /// Which of the [`gratings`](Self::gratings) each window holds.
    pub fn windows(&self) -> &[usize] {
        &self.windows
    }
}

/// The stretch of the scan that belongs to `peaks[index]`, whose lobes are `unit` apart: up to
/// halfway to its neighbours.
pub(super) fn territory<'a>(
    trace: Trace<'a>,
    peaks: &[Peak],
    index: usize,
    unit: f64,
) -> (Trace<'a>, Neighbourhood) {
    let peak = &peaks[index];
    let reach = (FARTHEST + 8.0) * unit;
    let (mut low, mut high) = (peak.low - reach, peak.high + reach);
    let mut around = [Side {
        flag: SCAN_EDGE,
        neighbour: (0.0, 0.0),
    }; 2];
    let beside = |other: &Peak| Side {
        flag: OVERLAP,
        neighbour: (other.centre, other.area / peak.area),
    };
    if let Some(other) = peaks[..index].last() {
        low = low.max(((other.high + peak.low) / 2.0).min(peak.top));
        around[0] = beside(other);
    }
    if let Some(other) = peaks.get(index + 1) {
        high = high.min(((peak.high + other.low) / 2.0).max(peak.top));
        around[1] = beside(other);
    }
    (trace.between(low, high), around)
}
