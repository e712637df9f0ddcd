//! Step 4, continued: which peaks in a reference are gratings.

use std::ops::Range;

use super::background::{Background, CLEARANCE, WIDEST_SPREAD, Widths};
use super::frame::{Frame, white_noise};
use super::peak::{FOOT, Peak, WIDEST, is_ripple, joined};
use crate::estimator::main_lobe::{Border, MAIN_LOBE_EDGE, MainLobe, Stretch};
use crate::estimator::period;
use crate::estimator::statistics::{MEDIAN_DEVIATION, median, quantile};
use crate::estimator::trace::{NoiseFilter, Trace, flip};
use crate::{Error, Result};

/// A dip to this share of the lower of two maxima, about 2 dB, parts them. Ripple of 5 % in a
/// chirped grating's coupling leaves shallower ones.
const VISIBLE_DIP: f64 = 0.65;
/// Noise alone gives dips of up to this many sigmas, and peaks of up to twice as many.
const NOISE_DIP: f64 = 5.0;
/// The best grating stands 6 dB above its background, which is more than a connector's ripple.
const CONTRAST: f64 = 4.0;
/// In a window, which says that there is a grating, 5 dB will do.
const WINDOW_CONTRAST: f64 = 3.0;
/// A comb of over a dozen peaks, all within 13 dB of the background, is a resonator's.
pub(super) const CLEAR_CONTRAST: f64 = 20.0;
const COMB: usize = 12;
/// Peaks 25 dB below the strongest are ghosts and crosstalk.
const FAINTEST: f64 = 3e-3;
/// Beside a grating, a bell this many times as wide is a hump at half the usual width.
const UNLIKE: f64 = 10.0;

/// A reference's peaks that are neither noise nor side lobes, in ascending order.
pub(super) struct Peaks<'a> {
    trace: Trace<'a>,
    all: Vec<Peak>,
    /// What a ripple's crests stay below.
    crests: f64,
    /// The place and the contrast of the highest maximum.
    best: Option<(f64, f64)>,
}

impl<'a> Peaks<'a> {
    pub fn new(trace: Trace<'a>, frame: &Frame) -> Self {
        let noise: Vec<f64> = trace.power.chunks(256).map(white_noise).collect();
        let noise = |index: usize| {
            let around = &noise[(index / 256).saturating_sub(1)..noise.len().min(index / 256 + 2)];
            median(&mut around.to_vec())
        };
        let maxima = maxima(trace.power, &noise);
        let base = |dips: &Range<usize>| trace.power[dips.start].max(trace.power[dips.end - 1]);
        let rough: Vec<Peak> = (maxima.iter())
            .filter_map(|(top, dips)| Peak::new(trace, *top, dips.clone(), base(dips)))
            .collect();
        let highest = |a: &&Peak, b: &&Peak| trace.power[a.top].total_cmp(&trace.power[b.top]);
        let mut peaks = Self {
            trace,
            all: Vec::new(),
            crests: 0.0,
            best: None,
        };
        let Some(best) = rough.iter().max_by(highest) else {
            return peaks;
        };

        // Taken over the whole scan, a peak reaches across the ripple on a chirped grating's top.
        let bright = rough.iter().filter(|peak| peak.height > FOOT * best.height);
        let across = Peak::new(
            trace,
            best.top,
            0..trace.len(),
            -trace.power[best.top] / 2.0,
        );
        let across = across
            .iter()
            .filter(|peak| peak.width * flip(peak.centre) < WIDEST);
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
                // The background climbs into a hump, so that is measured from its own dips.
                let hump = Peak::new(trace, top, dips.clone(), base(&dips)).filter(Peak::is_broad);
                hump.or_else(|| Peak::new(trace, top, dips, floor(top)))
            })
            .collect();
        found.sort_by(|a, b| b.height.total_cmp(&a.height));
        peaks.best = found.first().map(|peak| (flip(peak.centre), peak.contrast));
        peaks.crests = CLEARANCE * background.clutter;
        for peak in found
            .into_iter()
            .filter(|peak| peak.height > 2.0 * NOISE_DIP * noise(peak.top))
        {
            let peak = Peak {
                is_sure: peak.height > 4.0 * NOISE_DIP * noise(peak.top),
                ..peak
            };
            let place = peaks.all.partition_point(|other| other.top < peak.top);
            let near = &peaks.all[place.saturating_sub(2)..peaks.all.len().min(place + 2)];
            // A phase shift parts a grating into twins, and its lobes belong to both.
            let twins = near.windows(2).filter(|two| {
                two[0].is_close_to(&two[1]) && is_alike(two[0].height / two[1].height)
            });
            let of_twins = twins.filter_map(joined).any(|both| {
                // Another grating's flank on the other side is no matching lobe.
                let mirror = 2.0 * both.centre - peak.centre;
                let is_flank = |other: &Peak| {
                    other.height > 2.0 * peak.height
                        && (other.centre - mirror).abs() < other.width + peak.width / 2.0
                };
                peak.height < peak.lobes_of(&both, trace)
                    && is_alike(peak.mirrored_in(&both, trace))
                    && !peaks.all.iter().any(is_flank)
            });
            if !of_twins && !near.iter().any(|parent| peak.is_lobe_of(parent, trace)) {
                peaks.all.insert(place, peak);
            }
        }
        peaks
    }

    /// The peaks that are gratings on their own evidence.
    pub fn gratings(&self) -> Result<Vec<Peak>> {
        let highest = |peaks: &[Peak]| peaks.iter().fold(0.0, |most, peak| peak.height.max(most));
        let least = self.crests.min(FOOT * highest(&self.all));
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
                    && peak.width > UNLIKE * narrowest
                    && 2.0 * peak.width * flip(peak.centre) > WIDEST_SPREAD)
        };
        let (humps, mut found): (Vec<Peak>, Vec<Peak>) = found.into_iter().partition(is_hump);
        // Beside a hump, a faint peak may be the hump's own noise.
        let (ghost, hump) = (FAINTEST * highest(&found), FOOT * highest(&humps));
        found.retain(|peak| {
            peak.height > ghost && (peak.height > hump || peak.contrast > CLEAR_CONTRAST)
        });
        let needed = if found.len() > COMB {
            CLEAR_CONTRAST
        } else {
            CONTRAST
        };
        match found.iter().any(|peak| peak.contrast > needed) {
            true => Ok(found),
            false => Err(self.why_none(found.len())),
        }
    }

    /// All the light between two positions, which the caller says is one grating's.
    pub fn window(&self, low: f64, high: f64) -> Result<Peak> {
        let inside = |peak: &&Peak| (low..=high).contains(&self.trace.u[peak.top]);
        let clear = self
            .all
            .iter()
            .filter(inside)
            .filter(|p| p.contrast > WINDOW_CONTRAST);
        let mut pieces: Vec<Peak> = clear.cloned().collect();
        let highest = pieces.iter().fold(0.0, |most, peak| peak.height.max(most));
        pieces.retain(|peak| {
            peak.height > (MAIN_LOBE_EDGE * highest).max(self.crests.min(FOOT * highest))
        });
        joined(&pieces).ok_or_else(|| match is_dip(self.trace.between(low, high).power) {
            true => Error::NoGrating(DIP),
            false => Error::NoGrating(
                "no peak there stands 5 dB clear of the background and of other gratings' lobes",
            ),
        })
    }

    /// Joins each run of close peaks whose side lobes show one grating much longer than the peaks'
    /// widths suggest, or one with a phase shift. Chirp or strain in the reference parts it so.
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
            match joined(run).filter(|whole| {
                run.len() > 1
                    && is_one_grating(
                        self.trace.between(low.max(self.trace.u[0]), high),
                        whole,
                        run,
                    )
            }) {
                Some(whole) => gratings.push(whole),
                None => gratings.extend_from_slice(run),
            }
            start = end;
        }
        gratings
    }

    fn why_none(&self, count: usize) -> Error {
        if is_dip(self.trace.power) {
            return Error::NoGrating(DIP);
        }
        let broad = self
            .all
            .iter()
            .any(|peak| peak.is_broad() && peak.contrast > CONTRAST);
        let cause = match count > COMB {
            _ if broad => "it is broad and smooth, like a light source or a long-period grating",
            true => "it is one of a faint comb, like a resonator's",
            false => "noise and ripple can reach that; check the channel, and dB against linear",
        };
        match self.best {
            Some((wavelength_nm, contrast)) => Error::NoClearPeak {
                wavelength_nm,
                contrast_db: 10.0 * contrast.min(1e30).log10(),
                cause,
            },
            None => Error::NoGrating(
                "no peak stands clear of the background: the contrast is under 2 dB, too little \
                 even for a window; check the channel, and dB against linear",
            ),
        }
    }
}

const DIP: &str = "it shows a transmission dip; measure the grating in reflection";

fn is_alike(ratio: f64) -> bool {
    (0.5..2.0).contains(&ratio)
}

fn is_dip(power: &[f64]) -> bool {
    let mut sorted = power.to_vec();
    let [low, middle, high] = [0.0, 0.5, 1.0].map(|share| quantile(&mut sorted, share));
    middle - low > 2.0 * (high - middle).max(3.0 * white_noise(power))
}

/// Whether `pieces` are the ripple on one grating's top, or share one grating's side lobes.
fn is_one_grating(trace: Trace, whole: &Peak, pieces: &[Peak]) -> bool {
    /// Separate uniform gratings are up to this many lobes wide: those that fill the dip between
    /// them, and those with a reflectance of 0.95.
    const SOFT_PEAK: f64 = 1.4;
    const STRONG_PEAK: f64 = 2.2;
    /// They are never under 0.89 of a lobe wide, but the twins that a phase shift makes are.
    const NARROWEST_PEAK: f64 = 0.75;
    let is_rippled = pieces
        .windows(2)
        .all(|two| is_ripple(trace, &two[0], &two[1]));
    // Two gratings of one fibre are alike in width, whereas a ripple parts a top anywhere.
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

/// Each maximum's index, and the samples from the dip before it to the dip after.
fn maxima(power: &[f64], noise: &dyn Fn(usize) -> f64) -> Vec<(usize, Range<usize>)> {
    let highest = power.iter().fold(0.0, |most: f64, &p| most.max(p));
    let filter = NoiseFilter::new(0.0);
    let bright = power
        .windows(4)
        .filter(|four| four.iter().all(|&p| p > highest / 2.0));
    let mut shares: Vec<f64> = bright
        .map(|four| filter.apply(four).abs() / four[1])
        .collect();
    let dip = VISIBLE_DIP
        .min(1.0 - NOISE_DIP * median(&mut shares) / MEDIAN_DEVIATION)
        .max(FOOT);
    let parts = |high: usize, low: usize| {
        power[low] < dip * power[high] && power[high] - power[low] > NOISE_DIP * noise(high)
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
