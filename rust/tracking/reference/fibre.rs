//! Step 6: the gratings on one fibre, prepared from a reference spectrum.

use super::finding::Peaks;
use super::peak::{Peak, is_alike};
use super::shape::{Shape, share};
use crate::engine::input::{FINITE, checked_range};
use crate::error::same_length;
use crate::estimator::main_lobe::{Border, Stretch};
use crate::estimator::sensor::{Description, Known, Sensor};
use crate::estimator::trace::{Grid, Trace, flip};
use crate::tracking::detect::{
    BEYOND_NOISE, Background, CLEARANCE, Detector, Expected, Frame, MOST_GRATINGS, Patch, Scale,
    Sizes, WIDEST_SPREAD, Widths, patches,
};
use crate::{Error, Result};

/// A peak this many samples wide cannot be mistaken for a glitch.
const RESOLVED: f64 = 3.0;
/// Gratings keep this share of their light under any of the background's windows.
const OWN_LIGHT: f64 = 0.9;

/// A stretch of the reference that holds one grating.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Window {
    pub low_nm: f64,
    pub high_nm: f64,
    pub known: Known,
}

#[derive(Debug, Clone)]
pub(crate) struct Grating {
    pub sensor: Sensor,
    pub shape: Shape,
    /// Its light's area and width, measured as a patch's are.
    pub area: f64,
    pub width: f64,
    /// One sigma of its position in the reference, from light shared with its neighbours there.
    pub blending: f64,
}

/// The gratings of a reference spectrum, by ascending wavelength.
#[derive(Debug, Clone)]
pub struct Fibre {
    pub(crate) grid: Grid,
    pub(crate) gratings: Vec<Grating>,
    pub(crate) expected: Expected,
    pub(crate) sizes: Sizes,
    /// The background's usual level.
    pub(crate) floor: f64,
    /// The gratings that are overexposed in the reference, and so have no zero.
    pub(crate) overexposed: Vec<usize>,
    dropouts_nm: Vec<f64>,
    /// The light in the reference that is no grating's.
    strays: Vec<Patch>,
    windows: Vec<usize>,
}

impl Fibre {
    /// Finds the gratings in a linear-power `reference`.
    ///
    /// Each of `windows` is taken as exactly one grating. Gratings outside them are followed too,
    /// so that they are never mistaken for one inside; `known` applies to those.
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

        // From here the reference is seen exactly as a frame is, so that it reads as zero.
        let extreme = |of: fn(&Peak) -> f64, pick: fn(f64, f64) -> f64| {
            peaks.iter().map(of).reduce(pick).unwrap_or(0.0)
        };
        let lowest = extreme(|peak| peak.height, f64::min);
        let look = |spread: f64| {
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
            peaks.iter().for_each(|peak| gather(&mut patches, peak));
            let light: f64 = patches.iter().map(|patch| patch.area).sum();
            (light, background, sizes, patches)
        };
        // A band of light narrower than the background's window would count as the gratings' own.
        let narrower = |best: (f64, _, _, _), next: (f64, _, _, _)| {
            if next.0 < OWN_LIGHT * best.0 {
                next
            } else {
                best
            }
        };
        let (_, background, sizes, patches) = [0.5, 0.25]
            .map(|share| look(share * WIDEST_SPREAD))
            .into_iter()
            .fold(look(WIDEST_SPREAD), narrower);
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
                .map(|run| flip(trace.u[(run.start + run.end) / 2]))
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
            let home = patches
                .iter()
                .position(|patch| patch.samples.contains(&peaks[index].top));
            let prepared = home.ok_or_else(|| failure.clone()).and_then(|home| {
                let territory = patches::territory(&background, &patches, home, trace.len());
                let stretch = patches::stretch(trace, territory, &patches, home);
                let inside = |peak: &Peak| patches[home].samples.contains(&peak.top);
                let first = peaks.iter().position(inside).unwrap_or(index);
                match peaks.iter().filter(|peak| inside(peak)).count() {
                    1 => Grating::alone(&stretch, &patches[home], known),
                    count => Grating::among(
                        &stretch,
                        &peaks[first..first + count],
                        index - first,
                        widths,
                        known,
                    ),
                }
            });
            match (prepared, owner) {
                (Ok(grating), _) => {
                    if home.is_some_and(|home| frame.has_dropout(&patches[home].samples)) {
                        fibre.overexposed.push(fibre.gratings.len());
                    }
                    fibre.gratings.push(grating);
                }
                // A scrap at the end of the scan must not spoil the rest.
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

    /// Whether `patch` is light that the reference has too, and that is no grating's.
    pub(crate) fn is_known_stray(&self, patch: &Patch) -> bool {
        self.strays.iter().any(|known| {
            is_alike(patch.width() / known.width())
                && (known.centre - patch.centre).abs() < known.width()
        })
    }

    /// The reference's grid.
    pub fn grid(&self) -> &Grid {
        &self.grid
    }

    pub fn gratings(&self) -> Vec<Description> {
        self.gratings
            .iter()
            .map(|grating| grating.sensor.description)
            .collect()
    }

    /// Where pixels of the reference read far below its dark level, other than at the ends of the
    /// scan. They are overexposed or dead, and a grating that has any cannot be read.
    pub fn dropouts_nm(&self) -> &[f64] {
        &self.dropouts_nm
    }

    /// Which of the [`gratings`](Self::gratings) each window holds.
    pub fn windows(&self) -> &[usize] {
        &self.windows
    }
}

/// Whether the brightest light that is no lone sample spans several.
fn is_resolved(power: &[f64]) -> bool {
    // The highest level that `count` samples in a row reach. Each run spans one border between
    // blocks of that length, so its least is that of a block's end and of the next one's start.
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

/// The gratings in ascending order, each with the index of its window if it has one.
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
            .any(|w| (w.low_nm..=w.high_nm).contains(&flip(trace.u[peak.top])))
    };
    let mut all: Vec<_> = found
        .into_iter()
        .filter(outside)
        .map(|peak| (peak, None))
        .collect();
    for (index, window) in windows.iter().enumerate() {
        all.push((
            peaks.window(flip(window.low_nm), flip(window.high_nm))?,
            Some(index),
        ));
    }
    if all.len() > MOST_GRATINGS {
        return Err(Error::NoGrating(
            "it has over 1000 peaks, like an etalon or a comb",
        ));
    }
    all.sort_by_key(|(peak, _)| peak.top);
    Ok(all.into_iter().unzip())
}

/// Makes one patch of all that `peak` reaches into.
fn gather(patches: &mut Vec<Patch>, peak: &Peak) {
    let first = patches.partition_point(|patch| patch.high < peak.foot[0]);
    let end = patches.partition_point(|patch| patch.low < peak.foot[1]);
    if first + 1 < end {
        let parts: Vec<Patch> = patches.drain(first + 1..end).collect();
        parts.iter().for_each(|part| patches[first].absorb(part));
    }
}

/// The part of a stretch that a shape keeps: the main lobe, and a `width` on each side.
pub(crate) fn surroundings<'a>(stretch: &Stretch<'a>, width: f64) -> Trace<'a> {
    let [low, high] = stretch.main_lobe;
    let margin = width.max(stretch.trace.du[0]);
    stretch.trace.between(low - margin, high + margin)
}

impl Grating {
    fn alone(stretch: &Stretch, patch: &Patch, known: Known) -> Result<Self> {
        let sensor = Sensor::new(stretch, known)?;
        let reading = sensor.at_rest();
        Ok(Self {
            shape: Shape::new(
                surroundings(stretch, 2.0 * patch.width()),
                patch.floor,
                patch.centre,
                reading,
            ),
            sensor,
            area: patch.area,
            width: patch.width(),
            blending: 0.0,
        })
    }

    /// One of several `peaks` in a patch, with its share of their light.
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
        // Its wings on a neighbour's side are unknown, so the estimator sees no more on the other.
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
        let doubtful: f64 = (0..own.len())
            .map(|i| (1.0 - shares[i]) * (own.power[i] - all.floor) * own.du[i])
            .sum();
        // Its share ends at its neighbours' centres, and the shape runs on so that no bin is cut.
        let beside = [peaks[..index].last(), peaks.get(index + 1)];
        let low = beside[0].map_or(own.u[0], |other| other.centre - widths.narrowest);
        let high = beside[1].map_or(own.u[own.len() - 1], |other| {
            other.centre + widths.narrowest
        });
        Ok(Self {
            shape: Shape::new(
                own.between(low, high),
                all.floor,
                sensor.lobe.centre,
                reading,
            ),
            area: sensor.lobe.area,
            width: sensor.lobe.width(),
            // The shared light lies about a width out, and half of it may be given to the wrong one.
            blending: doubtful.abs() / sensor.lobe.area * sensor.lobe.width() / 2.0,
            sensor,
        })
    }
}
