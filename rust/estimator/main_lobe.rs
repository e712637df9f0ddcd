//! Stage 1 of the estimator: measures the height, area and centre of a grating's main lobe.
//!
//! This file also defines [`Stretch`], the part of a scan that the tracker assigns to one grating.
//! It is the input of every stage. Positions are negative wavenumbers, in 1/nm.

use super::reading::flags::{OVERLAP, SCAN_EDGE};
use super::trace::{Trace, lanes};
use crate::simd::{V, dispatch};

/// The level that separates the main lobe from the side lobes, as a share of the peak's height. The
/// value is that of Rajabzadeh et al. (2018).
pub(crate) const MAIN_LOBE_EDGE: f64 = 0.01;
/// The samples above this share of the peak's height, but below its top, are its shoulders.
const SHOULDER: f64 = 0.93;
/// A top counts as clipped if it has at least this many equal samples per sample in its shoulders.
const CLIPPED_RUN: f64 = 3.0;
/// The least measured width of a peak, in side-lobe periods. The true width is at least 1, by the
/// Cauchy-Schwarz inequality. The margin allows for noise on the top.
pub(crate) const MIN_WIDTH: f64 = 0.7;

/// The reason why a grating's part of the scan ends on one side.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Border {
    /// The end of the scan, or of the source's light.
    Scan,
    /// Another peak, at this `position`. Its `area` is relative to the grating's own.
    Neighbour { position: f64, area: f64 },
}

impl Border {
    /// Returns the flag for a grating that comes too near this border.
    pub fn flag(self) -> u32 {
        match self {
            Self::Scan => SCAN_EDGE,
            Self::Neighbour { .. } => OVERLAP,
        }
    }
}

/// The part of a spectrum that belongs to one grating.
#[derive(Clone, Copy)]
pub(crate) struct Stretch<'a> {
    pub trace: Trace<'a>,
    /// The lowest and the highest position at which the light exceeds [`MAIN_LOBE_EDGE`].
    pub main_lobe: [f64; 2],
    /// A rough estimate of the background's level.
    pub floor: f64,
    /// The lower and the upper border.
    pub borders: [Border; 2],
}

impl<'a> Stretch<'a> {
    /// Assigns all of `trace` to a grating whose peak has this `height` above the `floor`.
    pub fn around(trace: Trace<'a>, floor: f64, height: f64, borders: [Border; 2]) -> Self {
        let is_bright = |&i: &usize| trace.power[i] - floor > MAIN_LOBE_EDGE * height;
        let ends = [
            (0..trace.len()).find(is_bright),
            (0..trace.len()).rfind(is_bright),
        ];
        Self {
            trace,
            main_lobe: ends.map(|end| end.map_or(f64::NAN, |i| trace.u[i])),
            floor,
            borders,
        }
    }
}

/// The basic measurements of a grating's main lobe.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MainLobe {
    /// The height of the highest sample above the floor.
    pub height: f64,
    /// The integral of the power above the floor.
    pub area: f64,
    /// The centroid of the power.
    pub centre: f64,
    /// The distance from the centre to the farther end.
    pub reach: f64,
    /// The sample spacing.
    pub step: f64,
    /// Whether a detector has cut off the top.
    pub is_clipped: bool,
}

impl MainLobe {
    /// Measures the main lobe, or returns `None` if there is no light above the floor.
    pub fn new(stretch: &Stretch) -> Option<Self> {
        let [low, high] = stretch.main_lobe;
        let inside = stretch.trace.between(low, high);
        let (area, moment, height, is_clipped) = dispatch!(simd => {
            let (floor, zero) = (stretch.floor, V::splat(simd, 0.0));
            let [mut area, mut moment, mut height, mut at_top, mut near_top, mut upper] = [zero; 6];
            for at in (0..inside.len()).step_by(lanes(simd)) {
                let light = V::load_or(simd, &inside.power[at..], floor) - floor;
                let piece = light * V::load_or(simd, &inside.du[at..], 0.0);
                moment = piece.mul_add(V::load_or(simd, &inside.u[at..], low) - low, moment);
                (area, height) = (area + piece, height.max(light));
            }
            let height = zero.all(height.largest());
            for power in inside.power.chunks(lanes(simd)) {
                let light = V::load_or(simd, power, floor) - floor;
                at_top = light.if_below(height, at_top, at_top + 1.0);
                near_top = light.if_below(height * SHOULDER, near_top, near_top + 1.0);
                upper = (light + light).if_below(height, upper, upper + 1.0);
            }
            // Rounding to 0.1 dB also gives equal samples at the top, but then many more lie just
            // below them.
            let shoulders = near_top.sum() - at_top.sum();
            let is_equal = at_top.sum() >= CLIPPED_RUN * (shoulders - 1.0).max(1.0);
            // A spectrometer's calibration makes clipped pixels unequal. They are recognised by
            // their steep sides, with at most one sample between half height and the shoulders.
            let is_steep = near_top.sum() >= CLIPPED_RUN && upper.sum() <= near_top.sum() + 1.0;
            let is_clipped = is_equal || is_steep;
            (area.sum(), moment.sum(), height.largest(), is_clipped)
        });
        let centre = low + moment / area;
        (area > 0.0 && (low..=high).contains(&centre) && stretch.trace.len() > 1).then(|| Self {
            height,
            area,
            centre,
            reach: (centre - low).max(high - centre),
            is_clipped,
            step: inside.du[inside.len() / 2],
        })
    }

    /// Returns the area divided by the height.
    pub fn width(&self) -> f64 {
        self.area / self.height
    }

    /// Returns the flags of the borders that lie less than one `unit` from the main lobe.
    pub fn border_flags(&self, stretch: &Stretch, unit: f64) -> u32 {
        let [low, high] = stretch.main_lobe;
        let free = [stretch.trace.room(low)[0], stretch.trace.room(high)[1]];
        let sides = free.into_iter().zip(stretch.borders);
        sides
            .filter(|(free, _)| *free < unit)
            .fold(0, |flags, (_, border)| flags | border.flag())
    }
}
