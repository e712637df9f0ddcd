//! Stage 1: a grating's stretch of the scan, and the outline of its main lobe.

use super::reading::flags::{OVERLAP, SCAN_EDGE};
use super::trace::Trace;

/// The paper's border between the main lobe and the side lobes, as a share of the peak.
pub(crate) const MAIN_LOBE_EDGE: f64 = 0.01;

/// What ends a grating's stretch of the scan on one side.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Border {
    /// The end of the scan, or of the source's light.
    Scan,
    /// Other light, at this position and with this area over the grating's own.
    Neighbour { position: f64, area: f64 },
}

impl Border {
    /// The flag for a grating that comes too near it.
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
    /// The outermost positions at which the light passes [`MAIN_LOBE_EDGE`].
    pub main_lobe: [f64; 2],
    /// The background's rough level.
    pub floor: f64,
    pub borders: [Border; 2],
}

impl<'a> Stretch<'a> {
    /// All of `trace`, for a grating of this `height` above the `floor`.
    pub fn around(trace: Trace<'a>, floor: f64, height: f64, borders: [Border; 2]) -> Self {
        let lit = |&i: &usize| trace.power[i] - floor > MAIN_LOBE_EDGE * height;
        let ends = [(0..trace.len()).find(lit), (0..trace.len()).rfind(lit)];
        Self {
            trace,
            main_lobe: ends.map(|end| end.map_or(f64::NAN, |i| trace.u[i])),
            floor,
            borders,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct MainLobe {
    /// Of the highest sample, above the floor.
    pub height: f64,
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
    /// `None` if there is no light.
    pub fn new(stretch: &Stretch) -> Option<Self> {
        let [low, high] = stretch.main_lobe;
        let inside = stretch.trace.between(low, high);
        let (mut area, mut moment, mut height) = (0.0, 0.0, 0.0);
        for ((u, du), power) in inside.u.iter().zip(inside.du).zip(inside.power) {
            let light = power - stretch.floor;
            area += light * du;
            moment += light * du * (u - low);
            height = if light > height { light } else { height };
        }
        let centre = low + moment / area;
        (area > 0.0 && (low..=high).contains(&centre) && stretch.trace.len() > 1).then(|| Self {
            height,
            area,
            centre,
            reach: (centre - low).max(high - centre),
            is_clipped: is_clipped(inside.power, stretch.floor, height),
            step: inside.du[inside.len() / 2],
        })
    }

    /// Area over height.
    pub fn width(&self) -> f64 {
        self.area / self.height
    }

    /// The flags of the borders that leave less than a `unit` free beside it.
    pub fn cramped(&self, stretch: &Stretch, unit: f64) -> u32 {
        let [low, high] = stretch.main_lobe;
        let free = [stretch.trace.room(low)[0], stretch.trace.room(high)[1]];
        let sides = free.into_iter().zip(stretch.borders);
        sides
            .filter(|(free, _)| *free < unit)
            .fold(0, |flags, (_, border)| flags | border.flag())
    }
}

/// A run of equal samples, with no shoulders just below it such as rounding to 0.1 dB leaves.
fn is_clipped(power: &[f64], floor: f64, height: f64) -> bool {
    const SHOULDER: f64 = 0.93;
    let above = |level: f64| power.iter().filter(|&p| p - floor >= level).count();
    let at_top = above(height);
    at_top >= 3 && 3 * above(SHOULDER * height) <= 4 * at_top + 3
}
