//! Recognises a reference that was measured in transmission, where a grating is a dip.
//!
//! `finding` refuses such a reference, because the light beside the dip would be taken for peaks.

use super::peak::FOOT;
use crate::Error;
use crate::estimator::statistics::median;
use crate::estimator::trace::{Trace, to_wavelength};
use crate::tracking::detect::{BEYOND_NOISE, CLEARANCE, Detector, WIDEST_SPREAD, white_noise};

/// A narrow notch in light that continues well beyond it on both sides.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dip {
    /// The position of the middle of its bottom.
    pub centre: f64,
    /// How far its bottom lies below `level`.
    pub depth: f64,
    /// The power that the dimmer of its two sides would reach at the bottom, if there were no dip.
    level: f64,
}

impl Dip {
    /// Finds the deepest dip that is clearly more than the noise and the ripple beside it.
    pub fn deepest(trace: Trace, detector: &Detector) -> Option<Self> {
        let middle = trace.u[trace.len() / 2];
        let block = (WIDEST_SPREAD * -middle / trace.step(middle)) as usize + 1;
        let bottoms = (0..trace.len()).step_by(block).filter_map(|start| {
            (start..trace.len().min(start + block))
                .min_by(|&a, &b| trace.power[a].total_cmp(&trace.power[b]))
        });
        bottoms
            .filter_map(|bottom| Self::at(trace, bottom, detector))
            .max_by(|a, b| a.depth.total_cmp(&b.depth))
    }

    /// Measures the dip whose lowest sample is `bottom`, if it is deep enough.
    fn at(trace: Trace, bottom: usize, detector: &Detector) -> Option<Self> {
        // Even the widest grating's dip takes up only a quarter of each side.
        let (place, reach) = (trace.u[bottom], 2.0 * WIDEST_SPREAD * -trace.u[bottom]);
        let near = trace.indices(place - reach, place + reach);
        let sides = [near.start..bottom + 1, bottom..near.end]
            .map(|side| level_and_ripple(trace.slice(side), place));
        let (level, ripple) = (sides[0].0.min(sides[1].0), sides[0].1.max(sides[1].1));
        let depth = level - trace.power[bottom];
        let noise = white_noise(&trace.power[near.clone()]).max(detector.noise);
        let is_lit = |index: &usize| trace.power[*index] > trace.power[bottom] + FOOT * depth;
        let low = (near.start..bottom).rfind(is_lit)?;
        let high = (bottom..near.end).find(is_lit)?;
        (depth > (BEYOND_NOISE * noise).max(CLEARANCE * ripple)).then(|| Self {
            centre: (trace.u[low] + trace.u[high]) / 2.0,
            depth,
            level,
        })
    }

    /// Returns the error that tells the user about the dip.
    pub fn refusal(&self) -> Error {
        Error::no_clear_peak(
            to_wavelength(self.centre),
            (self.level - self.depth) / self.level,
            "it shows a transmission dip; to use the dip, read the file with transmission=True",
        )
    }
}

/// Fits a line through the medians of the two halves of `side`. Returns the line's value at
/// `place`, and the median distance of the light from the line.
fn level_and_ripple(side: Trace, place: f64) -> (f64, f64) {
    let half = side.len().div_ceil(2);
    let [first, second] = [0..half, side.len() - half..side.len()].map(|half| {
        let half = side.slice(half);
        (half.u[half.len() / 2], median(&mut half.power.to_vec()))
    });
    let slope = (second.1 - first.1) / (second.0 - first.0).max(side.du[0]);
    let line = |u: f64| first.1 + slope * (u - first.0);
    let samples = side.u.iter().zip(side.power);
    let mut distances: Vec<f64> = samples.map(|(&u, power)| (power - line(u)).abs()).collect();
    (line(place), median(&mut distances))
}
