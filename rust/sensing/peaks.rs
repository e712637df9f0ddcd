//! Finds the reflection peaks in a spectrum, and groups them into gratings.

use super::trace::{MEDIAN_DEVIATION, Trace, quantile};
use crate::{Error, Result};

/// A dip below this share of the lower of two maxima separates them. The ripple on a chirped
/// grating's top stays well above it.
const VALLEY: f64 = 0.15;
/// A reference's best grating stands 13 dB above the background; less may be an etalon or a ghost.
pub(super) const CONTRAST: f64 = 20.0;
/// In a reference, peaks 25 dB below the strongest are ghosts and crosstalk.
const FAINTEST: f64 = 3e-3;
/// A peak wider than this share of its wavelength (30 nm at 1550) is a light source.
const WIDEST: f64 = 0.02;

/// A maximum with the slopes around it, or a group of them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peak {
    /// Above the floor.
    pub height: f64,
    pub area: f64,
    /// The position of the highest sample.
    pub top: f64,
    /// The middle of the area.
    pub centre: f64,
    /// Where it falls to [`VALLEY`] of its height.
    pub low: f64,
    pub high: f64,
    /// The sample spacing, by which its width is uncertain.
    step: f64,
    /// Whether it includes light that cannot be the same grating's.
    pub foreign: bool,
}

impl Peak {
    pub fn gap(&self, other: &Self) -> f64 {
        (other.low - self.high).max(self.low - other.high)
    }

    pub fn width(&self) -> f64 {
        self.high - self.low
    }

    /// A bound on this grating's side lobes at `u`: those of a saturated grating of its width.
    fn lobes_at(&self, u: f64) -> f64 {
        self.height * ((self.width() + self.step) / (2.0 * (u - self.centre))).powi(2)
    }

    pub fn absorb(&mut self, part: &Self) {
        self.area += part.area;
        self.centre += (part.centre - self.centre) * part.area / self.area;
        if part.height > VALLEY * self.height {
            (self.low, self.high) = (self.low.min(part.low), self.high.max(part.high));
        }
    }
}

/// The level and the scatter of a spectrum between its gratings.
#[derive(Clone, Copy, Debug)]
pub(super) struct Background {
    pub floor: f64,
    pub noise: f64,
}

impl Background {
    /// From about `count` samples, of which the gratings may cover three quarters.
    pub fn of(power: &[f64], count: usize) -> Self {
        let pairs = || power.windows(2).step_by((power.len() / count).max(1));
        let mut levels: Vec<f64> = pairs().map(|pair| pair[0]).collect();
        let mut steps: Vec<f64> = pairs().map(|pair| (pair[1] - pair[0]).abs()).collect();
        Self {
            floor: quantile(&mut levels, 0.25).max(0.0),
            // The lower quartile of the difference of two samples is 2/3 of the median deviation.
            noise: 1.5 * quantile(&mut steps, 0.25) / MEDIAN_DEVIATION,
        }
    }
}

/// Every maximum that rises `least` above `floor` and is set apart by valleys.
///
/// Each value of `power` is the mean of `size` samples on the trace's grid.
pub(super) fn maxima(
    trace: Trace,
    power: &[f64],
    size: usize,
    floor: f64,
    least: f64,
) -> Vec<Peak> {
    let (mut found, mut start) = (Vec::new(), 0);
    while let Some(skipped) = power[start..].iter().position(|&p| p - floor > least) {
        start += skipped;
        let (mut top, mut valley, mut end) = (start, start, start + 1);
        while end < power.len() && power[end] - floor > least {
            if power[valley] - floor < VALLEY * (power[top].min(power[end]) - floor) {
                end = valley;
                break;
            }
            if power[end] > power[top] {
                (top, valley) = (end, end);
            } else if power[end] < power[valley] {
                valley = end;
            }
            end += 1;
        }
        found.push(describe(
            trace.slice(start * size..end * size),
            &power[start..end],
            top - start,
            floor,
        ));
        start = end;
    }
    found
}

fn describe(trace: Trace, power: &[f64], top: usize, floor: f64) -> Peak {
    let (size, height) = (trace.len() / power.len(), power[top] - floor);
    let position = |cell: usize| (trace.u[cell * size] + trace.u[cell * size + size - 1]) / 2.0;
    let width = |cell: usize| trace.du[cell * size] * size as f64;
    let below = |p: &f64| p - floor < VALLEY * height;
    let first = power[..top].iter().rposition(below).map_or(0, |i| i + 1);
    let last = power[top..]
        .iter()
        .position(below)
        .map_or(power.len(), |i| top + i)
        - 1;
    let (mut area, mut moment) = (0.0, 0.0);
    for (cell, level) in power.iter().enumerate().take(last + 1).skip(first) {
        let piece = (level - floor) * width(cell);
        area += piece;
        moment += piece * (position(cell) - position(top));
    }
    Peak {
        height,
        area,
        top: position(top),
        centre: position(top) + moment / area,
        low: position(first) - width(first) / 2.0,
        high: position(last) + width(last) / 2.0,
        step: width(top),
        foreign: false,
    }
}

/// Gathers maxima into gratings, in ascending order. A maximum joins a higher group if it is within
/// `reach(group, maximum)` of it, or low enough to be one of its side lobes.
pub(super) fn group(mut maxima: Vec<Peak>, reach: impl Fn(&Peak, &Peak) -> f64) -> Vec<Peak> {
    maxima.sort_unstable_by(|a, b| b.height.total_cmp(&a.height));
    let mut groups: Vec<Peak> = Vec::new();
    for peak in maxima {
        let place = groups.partition_point(|group| group.top < peak.top);
        let beside = place.saturating_sub(1)..groups.len().min(place + 1);
        // Lobes from both sides add in amplitude at worst.
        let lobes: f64 = groups[beside.clone()]
            .iter()
            .map(|g| g.lobes_at(peak.top).sqrt())
            .sum();
        let nearest = groups[beside]
            .iter_mut()
            .min_by(|a, b| a.gap(&peak).total_cmp(&b.gap(&peak)));
        match nearest {
            Some(group) if group.gap(&peak) < reach(group, &peak) => group.absorb(&peak),
            Some(_) if peak.height < lobes * lobes => {}
            _ => groups.insert(place, peak),
        }
    }
    groups
}

/// Marks the groups that took in a maximum which stands alone and is too sharp to be a piece of
/// theirs: a piece with a share `f` of the light is `1 / f` times as wide as the grating's `unit`.
pub(super) fn mark_foreign(
    groups: &mut [Peak],
    maxima: &[Peak],
    trace: Trace,
    floor: f64,
    unit: f64,
) {
    for peak in maxima {
        let above = groups.partition_point(|group| group.top < peak.top);
        let beside = above.saturating_sub(1)..groups.len().min(above + 1);
        let Some(group) = groups[beside]
            .iter_mut()
            .min_by(|a, b| a.gap(peak).total_cmp(&b.gap(peak)))
        else {
            continue;
        };
        let (share, width) = (peak.area / group.area, peak.width());
        let quiet = |side: usize| {
            let near = trace.beside(peak.centre, side, 1.5 * width, 3.5 * width);
            near.power
                .iter()
                .all(|power| power - floor < VALLEY * peak.height)
        };
        let sharp = share * peak.area / peak.height < 0.45 * unit;
        group.foreign |= peak.top != group.top && share > 0.005 && sharp && quiet(0) && quiet(1);
    }
}

/// The gratings in a reference spectrum.
pub(super) fn gratings(trace: Trace) -> Result<Vec<Peak>> {
    let Background { floor, noise } = Background::of(trace.power, 4096);
    let highest = trace.power.iter().fold(f64::MIN, |a, &b| a.max(b)) - floor;
    let mut found = maxima(
        trace,
        trace.power,
        1,
        floor,
        (6.0 * noise).max(FAINTEST * highest / 10.0),
    );
    // A lone sample is a glitch, unless the scan is so coarse that no peak is wider.
    let samples = |peak: &Peak| peak.width() / peak.step;
    if found
        .iter()
        .any(|peak| samples(peak) > 3.5 && peak.height > 0.1 * highest)
    {
        found.retain(|peak| samples(peak) > 1.5);
    }
    // Fringes within one strained grating are parted by narrow nulls, and gratings by wide gaps.
    let mut found = group(found, |a, b| 0.25 * a.width().min(b.width()));
    // The crests of a ripple reach twice the median at most.
    let crests = (3.0 * quantile(&mut trace.power.to_vec(), 0.5)).min(0.1 * highest);
    let least = (4.0 * floor)
        .max(crests)
        .max(CONTRAST * noise)
        .max(FAINTEST * highest);
    found.retain(|peak| peak.height > least);
    if !found
        .iter()
        .any(|peak| peak.height + floor > CONTRAST * floor)
    {
        return Err(why_none(trace.power));
    }
    found.retain(|peak| peak.width() < -WIDEST * peak.top);
    if found.is_empty() {
        return Err(Error::NoGrating(
            "its peak is tens of nm wide, like a light source; if it is a grating, give its window",
        ));
    }
    Ok(found)
}

/// All the light in a window that the caller says is one grating.
pub(super) fn whole(trace: Trace, background: Background, outside: &[Peak]) -> Result<Peak> {
    let Background { floor, noise } = background;
    let mut found = maxima(trace, trace.power, 1, floor, (6.0 * noise).max(2.0 * floor));
    found.retain(|peak| {
        outside
            .iter()
            .all(|other| peak.height > other.lobes_at(peak.top))
    });
    found.sort_unstable_by(|a, b| b.height.total_cmp(&a.height));
    let (first, rest) = found
        .split_first_mut()
        .ok_or_else(|| why_none(trace.power))?;
    rest.iter().for_each(|peak| first.absorb(peak));
    Ok(*first)
}

fn why_none(power: &[f64]) -> Error {
    let mut sorted = power.to_vec();
    let [low, middle, high] = [0.0, 0.5, 1.0].map(|share| quantile(&mut sorted, share));
    let noise = Background::of(power, 4096).noise;
    Error::NoGrating(
        match middle - low > 2.0 * (high - middle).max(3.0 * noise) {
            true => "it shows a transmission dip; measure the grating in reflection",
            false => {
                "no peak stands clear of the background; check the channel, and dB against linear"
            }
        },
    )
}
