//! Decides which peaks in the reference are gratings.
//!
//! It finds every maximum, drops noise and side lobes, joins the pieces of each grating, and drops
//! the source's broad maxima (humps). `fibre` then prepares the gratings that remain.

use std::ops::Range;

use super::dip::Dip;
use super::peak::{FOOT, NOISE_DIP, Peak, WIDEST, is_alike, is_ripple, joined};
use crate::estimator::main_lobe::{Border, MAIN_LOBE_EDGE, MainLobe, Stretch};
use crate::estimator::period;
use crate::estimator::statistics::{MEDIAN_DEVIATION, median, quantile};
use crate::estimator::trace::{NoiseFilter, Trace, to_wavelength};
use crate::tracking::detect::{
    Background, CERTAIN, CLEARANCE, Frame, WIDEST_SPREAD, Widths, white_noise,
};
use crate::{Error, Result};

/// Two maxima are separate if the light between them falls to this fraction of the lower one. Both
/// are measured from the dark level. A ripple of 5 % in a chirped grating's coupling leaves
/// shallower dips.
const VISIBLE_DIP: f64 = 0.65;
/// More than this many peaks are speckle or a resonator's comb, if they fade into the background.
const COMB: usize = 12;
/// Peaks below this fraction of the strongest (25 dB down) are ghosts and crosstalk.
const FAINTEST: f64 = 3e-3;
/// A rounded peak that is this many times as wide as the narrowest grating counts as a hump from
/// half the usual limit of width.
const HUMP_WIDTH: f64 = 10.0;

/// A reference's peaks that are neither noise nor side lobes, in ascending order.
pub(super) struct Peaks<'a> {
    trace: Trace<'a>,
    all: Vec<Peak>,
    /// The background's noise and ripple.
    clutter: f64,
    dip: Option<Dip>,
}

impl<'a> Peaks<'a> {
    /// Finds the peaks of a cleaned reference.
    pub fn new(trace: Trace<'a>, frame: &Frame) -> Self {
        // The noise may vary along the scan, so it is measured in blocks of 256 samples.
        let noise: Vec<f64> = trace.power.chunks(256).map(white_noise).collect();
        let noise = |index: usize| {
            let around = &noise[(index / 256).saturating_sub(1)..noise.len().min(index / 256 + 2)];
            // A block that is padded with a constant says nothing about the noise beside it.
            let mut seen: Vec<f64> = around
                .iter()
                .copied()
                .filter(|&sigma| sigma > 0.0)
                .collect();
            median(&mut seen).max(frame.detector.rounding / 2.0)
        };
        let maxima = maxima(trace.power, frame.detector.dark(), &noise);
        // The background needs the peaks' widths, so first measure each peak roughly, from its
        // dips.
        let base = |dips: &Range<usize>| trace.power[dips.start].max(trace.power[dips.end - 1]);
        let rough: Vec<Peak> = (maxima.iter())
            .filter_map(|(top, dips)| Peak::new(trace, *top, dips.clone(), base(dips)))
            .collect();
        let highest = |a: &&Peak, b: &&Peak| trace.power[a.top].total_cmp(&trace.power[b.top]);
        let mut peaks = Self {
            trace,
            all: Vec::new(),
            clutter: 0.0,
            dip: Dip::deepest(trace, &frame.detector),
        };
        let Some(best) = rough.iter().max_by(highest) else {
            return peaks;
        };

        // Measure the best peak again without stopping at dips. That gives the whole width of a
        // chirped grating that has ripple on its top.
        let bright = rough.iter().filter(|peak| peak.height > FOOT * best.height);
        let dark = frame.detector.dark();
        let under = dark - (trace.power[best.top] - dark) / 2.0;
        let across = Peak::new(trace, best.top, 0..trace.len(), under);
        let across = across
            .iter()
            .filter(|peak| peak.width * to_wavelength(peak.centre) < WIDEST);
        let widths = Widths {
            narrowest: best.width,
            spread: WIDEST_SPREAD,
            widest: bright
                .chain(across)
                .fold(best.width, |widest, peak| widest.max(peak.width)),
        };
        let mut background = Background::default();
        background.measure(frame, trace.u, widths);
        let floor = |index: usize| background.level(index / background.size);
        let mut found: Vec<Peak> = (maxima.into_iter())
            .filter_map(|(top, dips)| {
                // The background curve rises into a hump, so a hump is measured from its own dips.
                let hump = Peak::new(trace, top, dips.clone(), base(&dips)).filter(Peak::is_broad);
                hump.or_else(|| Peak::new(trace, top, dips, floor(top)))
            })
            .collect();
        found.sort_by(|a, b| b.height.total_cmp(&a.height));
        peaks.clutter = background.clutter;
        // Go from the highest peak down, so that a grating is known before its side lobes.
        let mut lobes = Vec::new();
        for peak in found
            .into_iter()
            .filter(|peak| peak.height > 2.0 * NOISE_DIP * noise(peak.top))
        {
            let peak = Peak {
                is_sure: peak.is_beyond(noise(peak.top), trace) && !peak.is_overshoot(trace),
                ..peak
            };
            let place = peaks.all.partition_point(|other| other.top < peak.top);
            let near = &peaks.all[place.saturating_sub(2)..peaks.all.len().min(place + 2)];
            // A phase shift splits a grating into twin peaks, and the side lobes belong to the
            // pair.
            let twins = near.windows(2).filter(|two| {
                two[0].is_close_to(&two[1]) && is_alike(two[0].height / two[1].height)
            });
            let of_twins = twins.filter_map(joined).any(|both| {
                // Another grating's flank at the mirror position does not count as a matching lobe.
                let mirror = 2.0 * both.centre - peak.centre;
                let is_flank = |other: &Peak| {
                    other.height > 2.0 * peak.height
                        && (other.centre - mirror).abs() < other.width + peak.width / 2.0
                };
                peak.height < peak.lobes_of(&both, trace)
                    && is_alike(peak.mirrored_in(&both, trace))
                    && !peaks.all.iter().any(is_flank)
            });
            let is_parent = |parent: &Peak| peak.is_lobe_of(parent, &lobes, trace);
            if of_twins || near.iter().any(is_parent) {
                lobes.push(peak);
            } else {
                peaks.all.insert(place, peak);
            }
        }
        peaks
    }

    /// Returns the peaks that are clearly gratings without the help of a window, or an error that
    /// says why there is none.
    pub fn gratings(&self) -> Result<Vec<Peak>> {
        let least = self.crests(highest(&self.all));
        let found: Vec<Peak> = self
            .all
            .iter()
            .filter(|peak| peak.is_sure && peak.height > least)
            .cloned()
            .collect();
        let found = self.join_pieces(&found);
        let bright = found
            .iter()
            .filter(|peak| peak.height > FOOT * highest(&found));
        let narrowest = bright.fold(f64::MAX, |least, peak| peak.width.min(least));
        let is_hump = |peak: &Peak| {
            peak.is_broad()
                || (!peak.is_steep()
                    && peak.width > HUMP_WIDTH * narrowest
                    && 2.0 * peak.width * to_wavelength(peak.centre) > WIDEST_SPREAD)
        };
        let (humps, mut found): (Vec<Peak>, Vec<Peak>) = found.into_iter().partition(is_hump);
        // Beside a hump, a faint peak may be the hump's own noise.
        let (ghost, hump) = (FAINTEST * highest(&found), FOOT * highest(&humps));
        found.retain(|peak| {
            peak.height > ghost && (peak.height > hump || peak.height > CERTAIN * self.clutter)
        });
        let mut heights: Vec<f64> = found.iter().map(|peak| peak.height).collect();
        // A peak far above the background's whole level is real, even among crowded gratings.
        let is_comb = found.len() > COMB
            && quantile(&mut heights, 0.25) < CERTAIN * self.clutter
            && found
                .iter()
                .all(|peak| peak.height < CERTAIN * peak.floor.max(self.clutter));
        if let Some(dip) = self.dip.filter(|dip| dip.depth > highest(&found)) {
            Err(dip.refusal())
        } else if found.iter().any(|peak| self.stands_out(peak)) && !is_comb {
            Ok(found)
        } else {
            Err(self.why_none(is_comb))
        }
    }

    /// Tells whether `peak` is higher than ripple can be.
    ///
    /// The ripple's size may double along the scan. But if gratings fill the scan, they count as
    /// ripple themselves. So the doubling is limited to the background's level, which no ripple can
    /// exceed.
    fn stands_out(&self, peak: &Peak) -> bool {
        let ripple = peak.floor.min(2.0 * self.clutter).max(self.clutter);
        peak.height + ripple > CLEARANCE * ripple
    }

    /// Returns the height that the crests of the ripple stay below.
    ///
    /// Gratings that fill the scan count as ripple themselves. So a peak that is comparable with
    /// the `highest` is never taken for a crest.
    fn crests(&self, highest: f64) -> f64 {
        (CLEARANCE * self.clutter).min(FOOT * highest)
    }

    /// Joins all peaks between two positions, because the caller says that they are one grating.
    pub fn window(&self, low: f64, high: f64) -> Result<Peak> {
        let inside = |peak: &&Peak| (low..=high).contains(&self.trace.u[peak.top]);
        let mut pieces: Vec<Peak> = self.all.iter().filter(inside).cloned().collect();
        let highest = highest(&pieces);
        pieces.retain(|peak| peak.height > (MAIN_LOBE_EDGE * highest).max(self.crests(highest)));
        // The user's window is evidence too, so a peak only has to exceed the crests of the ripple.
        let whole = joined(&pieces).filter(|_| 2.0 * highest > CLEARANCE * self.clutter);
        // The source's light beside a dip looks like a broad peak.
        let dip = self.dip.filter(|dip| {
            whole.as_ref().is_some_and(Peak::is_broad)
                || ((low..=high).contains(&dip.centre) && dip.depth > highest)
        });
        match (dip, whole) {
            (Some(dip), _) => Err(dip.refusal()),
            (None, Some(whole)) => Ok(whole),
            (None, None) => Err(Error::NoGrating(
                "no peak there stands clear of the noise, the ripple and other gratings' lobes",
            )),
        }
    }

    /// Joins each run of close peaks that is one grating. Chirp, uneven strain or a phase shift can
    /// split a grating's peak. Its side lobes then show a length that does not fit the widths of
    /// the pieces.
    fn join_pieces(&self, peaks: &[Peak]) -> Vec<Peak> {
        let (mut gratings, mut start) = (Vec::new(), 0);
        for run in peaks.chunk_by(|a, b| a.is_close_to(b) || is_ripple(self.trace, a, b)) {
            let end = start + run.len();
            let low = peaks[..start]
                .last()
                .map_or(f64::MIN, |p| (p.foot[1] + run[0].foot[0]) / 2.0);
            let high = peaks
                .get(end)
                .map_or(0.0, |p| (p.foot[0] + run[run.len() - 1].foot[1]) / 2.0);
            let around = || self.trace.between(low.max(self.trace.u[0]), high);
            match joined(run).filter(|whole| run.len() > 1 && is_one_grating(around(), whole, run))
            {
                Some(whole) => gratings.push(whole),
                None => gratings.extend_from_slice(run),
            }
            start = end;
        }
        gratings
    }

    /// Returns the error that explains why no peak is a grating.
    fn why_none(&self, is_comb: bool) -> Error {
        let Some(best) = self.all.iter().max_by(|a, b| a.height.total_cmp(&b.height)) else {
            return Error::NoGrating(
                "there is no light from a grating: no peak stands clear of the noise; check the \
                 source, the channel, and dB against linear",
            );
        };
        let is_source = |peak: &Peak| peak.is_broad() && peak.is_sure;
        let cause = if self.all.iter().any(is_source) {
            "the light is broad and smooth, like a light source or a long-period grating"
        } else if is_comb {
            "is the best of a faint comb, like a resonator's; if it is a grating, give a window \
             around it"
        } else {
            "is the highest, but noise and ripple can reach that, so there is no light from a \
             grating; check the source, the channel, and dB against linear, or give a window if \
             it is a faint grating"
        };
        let contrast = self.trace.power[best.top] / best.floor.max(0.0);
        Error::no_clear_peak(to_wavelength(best.centre), contrast, cause)
    }
}

/// Returns the height of the highest peak, or zero if there is none.
fn highest(peaks: &[Peak]) -> f64 {
    peaks.iter().fold(0.0, |most, peak| peak.height.max(most))
}

/// Tells whether `pieces` are the ripple on one grating's top, or share one grating's side lobes.
fn is_one_grating(trace: Trace, whole: &Peak, pieces: &[Peak]) -> bool {
    /// A separate uniform grating is at most this many lobe periods wide, if the dip to its
    /// neighbour is shallow.
    const SOFT_PEAK: f64 = 1.4;
    /// Otherwise it may be this many lobe periods wide, which it reaches at a reflectance of 0.95.
    const STRONG_PEAK: f64 = 2.2;
    /// A piece that is narrower than this many lobe periods is one of the twin peaks of a phase
    /// shift. A separate grating is never narrower than 0.89.
    const NARROWEST_PEAK: f64 = 0.75;
    let is_rippled = pieces
        .windows(2)
        .all(|two| is_ripple(trace, &two[0], &two[1]));
    // Two gratings on one fibre have similar widths, whereas a ripple can divide a top anywhere.
    if is_rippled && (pieces.len() > 2 || !is_alike(pieces[0].width / pieces[1].width)) {
        return true;
    }
    let stretch = Stretch::around(trace, whole.floor, whole.height, [Border::Scan; 2]);
    let lobes = MainLobe::new(&stretch).and_then(|lobe| period::find(&stretch, &lobe, None));
    let widest = pieces
        .iter()
        .fold(0.0, |widest, piece| piece.width.max(widest));
    let most = if is_rippled { SOFT_PEAK } else { STRONG_PEAK };
    let widths = lobes.map(|lobes| widest / lobes.wings.unit);
    widths.is_some_and(|lobes| lobes > most || (pieces.len() == 2 && lobes < NARROWEST_PEAK))
}

/// Finds the maxima. Returns the index of each, and the samples from the dip before it to the dip
/// after it.
fn maxima(power: &[f64], dark: f64, noise: &dyn Fn(usize) -> f64) -> Vec<(usize, Range<usize>)> {
    let highest = power.iter().fold(0.0, |most: f64, &p| most.max(p));
    // Noise that grows with the light makes dips in a bright top, so a real dip must be deeper.
    let filter = NoiseFilter::new(0.0);
    let bright = power
        .windows(4)
        .filter(|four| four.iter().all(|&p| p > (dark + highest) / 2.0));
    let mut shares: Vec<f64> = bright
        .map(|four| filter.apply(four).abs() / (four[1] - dark))
        .collect();
    let dip = VISIBLE_DIP
        .min(1.0 - NOISE_DIP * median(&mut shares) / MEDIAN_DEVIATION)
        .max(FOOT);
    let parts = |high: usize, low: usize| {
        power[low] - dark < dip * (power[high] - dark)
            && power[high] - power[low] > NOISE_DIP * noise(high)
    };

    let (mut found, mut before, mut top) = (Vec::new(), 0, 0);
    let mut after: Option<usize> = None;
    for index in 1..power.len() {
        match after {
            Some(low) if power[index] < power[low] => after = Some(index),
            Some(low) if parts(index, low) => {
                found.push((top, before..low + 1));
                (before, top, after) = (low, index, None);
            }
            None if power[index] > power[top] => top = index,
            None if parts(top, index) => after = Some(index),
            _ => {}
        }
    }
    found.push((top, before..after.map_or(power.len(), |low| low + 1)));
    found
}
