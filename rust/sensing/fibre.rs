//! The gratings on one fibre, prepared from a reference spectrum.

use super::centroid::Core;
use super::flags::{OVERLAP, SCAN_EDGE};
use super::measure::{Neighbourhood, Side};
use super::peaks::{self, Background, Peak};
use super::period::{self, FARTHEST};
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
            found => join_pieces(trace, found.unwrap_or_default(), background),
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
        let mut peaks: Vec<Peak> = all.iter().map(|(peak, _)| *peak).collect();

        let mut sensors = Vec::new();
        let mut places = vec![0; windows.len()];
        for (peak, window) in all {
            let index = sensors.len();
            let (stretch, around) = territory(trace, &peaks, index, peak.area / peak.height);
            let known = window.map_or(known, |window| windows[window].known);
            match Sensor::new(stretch, background.noise, &around, known) {
                Ok(sensor) => sensors.push(sensor),
                // A scrap at the end of the scan must not spoil the rest.
                Err(_) if window.is_none() && peaks.len() > 1 => _ = peaks.remove(index),
                Err(error) => return Err(error),
            }
            if let Some(window) = window {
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

/// Joins each run of peaks that are less than their width apart, if the whole has one grating's
/// side lobes: a phase shift or strain in the reference parts a grating so.
fn join_pieces(trace: Trace, peaks: Vec<Peak>, background: Background) -> Vec<Peak> {
    let (mut joined, mut start) = (Vec::new(), 0);
    for run in peaks.chunk_by(|a, b| a.gap(b) < 0.75 * a.width().max(b.width())) {
        let end = start + run.len();
        let mut whole = *run
            .iter()
            .max_by(|a, b| a.height.total_cmp(&b.height))
            .unwrap_or(&run[0]);
        let top = whole.top;
        run.iter()
            .filter(|peak| peak.top != top)
            .for_each(|peak| whole.absorb(peak));
        let has_lobes = || {
            let before = &peaks[start.saturating_sub(1)..start];
            let near = [before, &[whole], &peaks[end..peaks.len().min(end + 1)]].concat();
            let stretch = territory(trace, &near, before.len(), whole.area / whole.height).0;
            Core::find(stretch, background.noise)
                .and_then(|core| period::find(stretch, &core, None))
        };
        match run.len() > 1 && has_lobes().is_some() {
            true => joined.push(whole),
            false => joined.extend(run),
        }
        start = end;
    }
    joined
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
