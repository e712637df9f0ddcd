//! Prepares the gratings of one fibre from its reference spectrum.
//!
//! This runs once, before any frame is read. It takes the peaks that `finding` chose, and gives
//! each one an estimator and a first shape.

use super::finding::Peaks;
use super::peak::{Peak, is_alike};
use super::shape::{Shape, share};
use crate::engine::input::{FINITE, checked_range};
use crate::error::same_length;
use crate::estimator::main_lobe::{Border, Stretch};
use crate::estimator::sensor::{Description, Known, Sensor};
use crate::estimator::trace::{Grid, Trace, to_wavelength, to_wavenumber};
use crate::tracking::detect::{
    BEYOND_NOISE, Background, CLEARANCE, Detector, Expected, Frame, MOST_GRATINGS, Patch, Scale,
    Sizes, WIDEST_SPREAD, Widths, patches,
};
use crate::{Error, Result};

/// A peak that is this many samples wide cannot be mistaken for a glitch.
const RESOLVED: f64 = 3.0;
/// Gratings keep at least this fraction of their light when the background's window is made
/// narrower. If more light is lost, that light was background.
const KEPT_LIGHT: f64 = 0.9;

/// A range of wavelengths in the reference that holds exactly one grating.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Window {
    pub low_nm: f64,
    pub high_nm: f64,
    /// What the caller knows about that grating.
    pub known: Known,
}

/// What the reference says about one grating.
#[derive(Debug, Clone)]
pub(crate) struct Grating {
    /// The estimator that reads the grating when it is alone.
    pub sensor: Sensor,
    pub shape: Shape,
    /// The area and the width of its light, measured in the same way as those of a patch.
    pub area: f64,
    pub width: f64,
    /// The standard deviation of its position in the reference, caused by overlap with its
    /// neighbours.
    pub blending: f64,
}

/// The gratings of a reference spectrum, by ascending wavelength.
#[derive(Debug, Clone)]
pub struct Fibre {
    pub(crate) grid: Grid,
    pub(crate) gratings: Vec<Grating>,
    pub(crate) expected: Expected,
    pub(crate) sizes: Sizes,
    /// The background's median level.
    pub(crate) floor: f64,
    /// The gratings that are overexposed in the reference. They cannot be read, because their
    /// unstrained wavelength is unknown.
    pub(crate) overexposed: Vec<usize>,
    dropouts_nm: Vec<f64>,
    /// The patches in the reference that belong to no grating.
    strays: Vec<Patch>,
    windows: Vec<usize>,
}

impl Fibre {
    /// Finds the gratings in a linear-power `reference`.
    ///
    /// Each of `windows` is taken as exactly one grating. Gratings outside the windows are followed
    /// too, so that they are never mistaken for one inside. `known` applies to those outside.
    pub fn new(grid: Grid, reference: &[f64], windows: &[Window], known: Known) -> Result<Self> {
        same_length("power", reference.len(), grid.u.len())?;
        let (least, highest) = checked_range("power", reference, FINITE)?;
        let mut expected = Expected {
            highest: highest.abs(),
            resolved: is_resolved(reference),
            has_zeros: least <= 0.0,
        };
        let mut unused = Vec::new();
        let frame = Frame::new(reference, Scale::Linear, expected, &mut unused);
        expected.has_zeros = frame.power.iter().any(|&power| power <= 0.0);
        let trace = grid.trace(&frame.power);
        let (peaks, owners) = choose(&Peaks::new(trace, &frame), trace, windows)?;

        // From here on, the reference is processed exactly like a frame, so that it reads zero
        // shift.
        let extreme = |of: fn(&Peak) -> f64, pick: fn(f64, f64) -> f64| {
            peaks.iter().map(of).reduce(pick).unwrap_or(0.0)
        };
        let lowest = extreme(|peak| peak.height, f64::min);
        let measure = |spread: f64| {
            let widths = Widths {
                narrowest: extreme(|peak| peak.width, f64::min),
                widest: extreme(|peak| peak.width, f64::max),
                spread,
            };
            let mut background = Background::default();
            background.measure(&frame, trace.u, widths);
            let sizes = Sizes {
                widths,
                weakest: lowest / extreme(|peak| peak.height, f64::max),
                clearance: CLEARANCE.min(1.0 + lowest / (CLEARANCE * background.clutter)),
            };
            let mut patches = patches::find(trace, &background, sizes);
            peaks
                .iter()
                .for_each(|peak| merge_under(&mut patches, peak));
            let light: f64 = patches.iter().map(|patch| patch.area).sum();
            (light, background, sizes, patches)
        };
        // A band of source light that is narrower than the background's window would count as the
        // gratings' own light. So try narrower windows too.
        let narrower = |best: (f64, _, _, _), next: (f64, _, _, _)| {
            if next.0 < KEPT_LIGHT * best.0 {
                next
            } else {
                best
            }
        };
        let (_, background, sizes, patches) = [0.5, 0.25]
            .map(|share| measure(share * WIDEST_SPREAD))
            .into_iter()
            .fold(measure(WIDEST_SPREAD), narrower);
        let widths = sizes.widths;

        let mut fibre = Self {
            grid: grid.clone(),
            gratings: Vec::new(),
            expected,
            sizes,
            floor: background.usual_level(),
            overexposed: Vec::new(),
            dropouts_nm: (frame.dropouts.iter())
                .filter(|run| run.start > 0 && run.end < trace.len())
                .map(|run| to_wavelength(trace.u[(run.start + run.end) / 2]))
                .collect(),
            strays: patches
                .iter()
                .filter(|patch| peaks.iter().all(|peak| !patch.samples.contains(&peak.top)))
                .cloned()
                .collect(),
            windows: vec![0; windows.len()],
        };
        let mut failure = Error::NoGrating("its peak has no background beside it; widen the scan");
        for (index, owner) in owners.into_iter().enumerate() {
            let known = owner.map_or(known, |window| windows[window].known);
            let patch = patches
                .iter()
                .position(|patch| patch.samples.contains(&peaks[index].top));
            let prepared = patch.ok_or_else(|| failure.clone()).and_then(|patch| {
                let region = patches::region(&background, &patches, patch, trace.len());
                let stretch = patches::stretch(trace, region, &patches, patch);
                let inside = |peak: &Peak| patches[patch].samples.contains(&peak.top);
                let first = peaks.iter().position(inside).unwrap_or(index);
                let count = peaks.iter().filter(|peak| inside(peak)).count();
                let sharing = &peaks[first..first + count];
                match count {
                    1 => Grating::alone(&stretch, &patches[patch], known),
                    _ => Grating::among(&stretch, sharing, index - first, widths, known),
                }
            });
            match (prepared, owner) {
                (Ok(grating), _) => {
                    if patch.is_some_and(|patch| frame.has_dropout(&patches[patch].samples)) {
                        fibre.overexposed.push(fibre.gratings.len());
                    }
                    fibre.gratings.push(grating);
                }
                // A fragment of a peak at the end of the scan must not make the other gratings
                // fail.
                (Err(error), None) => failure = error,
                (Err(error), Some(_)) => return Err(error),
            }
            if let Some(window) = owner {
                fibre.windows[window] = fibre.gratings.len() - 1;
            }
        }
        if fibre.gratings.is_empty() {
            Err(failure)
        } else {
            Ok(fibre)
        }
    }

    /// Tells whether `patch` is stray light that the reference has too.
    pub(crate) fn is_known_stray(&self, patch: &Patch) -> bool {
        self.strays.iter().any(|known| {
            is_alike(patch.width() / known.width())
                && (known.centre - patch.centre).abs() < known.width()
        })
    }

    /// Returns the reference's grid.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    /// Describes each grating, by ascending wavelength.
    pub fn gratings(&self) -> Vec<Description> {
        self.gratings
            .iter()
            .map(|grating| grating.sensor.description)
            .collect()
    }

    /// Returns the wavelengths at which pixels of the reference read far below its dark level,
    /// except at the ends of the scan. Those pixels are overexposed or dead, and a grating that has
    /// any cannot be read.
    pub fn dropouts_nm(&self) -> &[f64] {
        &self.dropouts_nm
    }

    /// Returns the index in [`gratings`](Self::gratings) of each window's grating.
    pub fn windows(&self) -> &[usize] {
        &self.windows
    }
}

/// Tells whether the highest peak spans several samples, so that glitches can be told from
/// gratings. Single bright samples are ignored.
fn is_resolved(power: &[f64]) -> bool {
    // `held` returns the highest level that `count` samples in a row all reach. The scan is cut
    // into blocks of that length. Each run then consists of the end of one block and the start of
    // the next, so running minima over the two give its minimum.
    let held = |count: usize| {
        let least = |so_far: &mut f64, &power: &f64| {
            *so_far = so_far.min(power);
            Some(*so_far)
        };
        let (mut ends, mut highest) = (Vec::new(), 0.0);
        for (index, block) in power.chunks_exact(count).enumerate() {
            ends.clear();
            ends.extend(block.iter().rev().scan(f64::MAX, least));
            let starts = power[(index + 1) * count..].iter().scan(f64::MAX, least);
            let runs = ends.iter().rev().zip([f64::MAX].into_iter().chain(starts));
            highest = runs
                .map(|(end, start)| end.min(start))
                .fold(highest, f64::max);
        }
        highest
    };
    let detector = Detector::of(power);
    let (peak, floor) = (held(2), held(power.len() / 2).max(detector.level));
    held(RESOLVED as usize + 1) - floor > 0.4 * (peak - floor)
        && peak - floor > BEYOND_NOISE * detector.noise
}

/// Chooses the gratings, in ascending order. Each comes with the index of its window, if it has
/// one.
fn choose(
    peaks: &Peaks,
    trace: Trace,
    windows: &[Window],
) -> Result<(Vec<Peak>, Vec<Option<usize>>)> {
    let found = match peaks.gratings() {
        Err(error) if windows.is_empty() => return Err(error),
        found => found.unwrap_or_default(),
    };
    let outside = |peak: &Peak| {
        !windows
            .iter()
            .any(|w| (w.low_nm..=w.high_nm).contains(&to_wavelength(trace.u[peak.top])))
    };
    let mut all: Vec<_> = found
        .into_iter()
        .filter(outside)
        .map(|peak| (peak, None))
        .collect();
    for (index, window) in windows.iter().enumerate() {
        let peak = peaks.window(to_wavenumber(window.low_nm), to_wavenumber(window.high_nm))?;
        all.push((peak, Some(index)));
    }
    if all.len() > MOST_GRATINGS {
        return Err(Error::NoGrating(
            "it has over 1000 peaks, like an etalon or a comb",
        ));
    }
    all.sort_by_key(|(peak, _)| peak.top);
    Ok(all.into_iter().unzip())
}

/// Merges all the patches that `peak` reaches into.
fn merge_under(patches: &mut Vec<Patch>, peak: &Peak) {
    let first = patches.partition_point(|patch| patch.high < peak.foot[0]);
    let end = patches.partition_point(|patch| patch.low < peak.foot[1]);
    if first + 1 < end {
        let parts: Vec<Patch> = patches.drain(first + 1..end).collect();
        parts.iter().for_each(|part| patches[first].absorb(part));
    }
}

/// Returns the part of a stretch that a shape stores: the main lobe, and `width` more on each side.
pub(crate) fn surroundings<'a>(stretch: &Stretch<'a>, width: f64) -> Trace<'a> {
    let [low, high] = stretch.main_lobe;
    let margin = width.max(stretch.trace.du[0]);
    stretch.trace.between(low - margin, high + margin)
}

impl Grating {
    /// Prepares a grating that has a patch to itself.
    fn alone(stretch: &Stretch, patch: &Patch, known: Known) -> Result<Self> {
        let sensor = Sensor::new(stretch, known)?;
        let light = surroundings(stretch, 2.0 * patch.width());
        Ok(Self {
            shape: Shape::new(light, patch.floor, patch.centre, sensor.at_rest()),
            sensor,
            area: patch.area,
            width: patch.width(),
            blending: 0.0,
        })
    }

    /// Prepares `peaks[index]`, which shares its patch with the other `peaks`. It gets its fraction
    /// of their light.
    fn among(
        all: &Stretch,
        peaks: &[Peak],
        index: usize,
        widths: Widths,
        known: Known,
    ) -> Result<Self> {
        let (trace, peak) = (surroundings(all, widths.narrowest), &peaks[index]);
        let shares: Vec<f64> = trace.u.iter().map(|&u| share(peaks, index, u)).collect();
        let own = trace
            .power
            .iter()
            .zip(&shares)
            .map(|(power, share)| all.floor + share * (power - all.floor));
        let own = Trace {
            power: &own.collect::<Vec<f64>>(),
            ..trace
        };
        // The grating's side lobes are unknown on a neighbour's side. So the estimator gets the
        // same short distance on both sides.
        let others = peaks.iter().filter(|other| other.top != peak.top);
        let apart = others.fold(f64::MAX, |least, other| {
            least.min((other.centre - peak.centre).abs())
        });
        let near = own.between(peak.centre - apart, peak.centre + apart);
        let border = Border::Neighbour {
            position: 0.0,
            area: 0.0,
        };
        let stretch = Stretch::around(near, all.floor, peak.height, [border; 2]);
        let sensor = Sensor::new(&stretch, known)?;
        let reading = sensor.at_rest();
        let shared_light: f64 = (0..own.len())
            .map(|i| (1.0 - shares[i]) * (own.power[i] - all.floor) * own.du[i])
            .sum();
        // Its light ends at its neighbours' centres. The shape continues a little further, so that
        // no bin is cut.
        let beside = [peaks[..index].last(), peaks.get(index + 1)];
        let low = beside[0].map_or(own.u[0], |other| other.centre - widths.narrowest);
        let high = beside[1].map_or(own.u[own.len() - 1], |other| {
            other.centre + widths.narrowest
        });
        let light = own.between(low, high);
        Ok(Self {
            shape: Shape::new(light, all.floor, sensor.lobe.centre, reading),
            area: sensor.lobe.area,
            width: sensor.lobe.width(),
            // The shared light lies about one width from the centre, and half of it may have been
            // given to the wrong grating.
            blending: shared_light.abs() / sensor.lobe.area * sensor.lobe.width() / 2.0,
            sensor,
        })
    }
}
