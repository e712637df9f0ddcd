//! Everything that a reference spectrum says about one grating, worked out once.

use super::centroid::{Aperture, Core, Moments, View};
use super::flags::SATURATED;
use super::lobes::Lobes;
use super::measure::{Neighbourhood, cramped, has_cliff};
use super::period;
use super::strength::{Strength, WEAK};
use super::trace::{Grid, MEDIAN_DEVIATION, NoiseFilter, Trace, flip, quantile};
use crate::{Error, Result};

/// The most by which the aperture extends past the main lobe, in units. The tails beyond hold 1 %
/// of the area.
const WIDEST_MARGIN: usize = 8;

/// What the caller knows about a grating. Both are otherwise measured from the reference.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Known {
    /// Length times effective index.
    pub optical_length_mm: Option<f64>,
    /// Peak reflectance in the reference.
    pub reflectivity: Option<f64>,
}

/// A grating as its reference spectrum shows it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Description {
    pub bragg_nm: f64,
    /// Area over height.
    pub width_nm: f64,
    /// Above the background, in the reference's units.
    pub height: f64,
    /// NaN without usable side lobes.
    pub lobe_period_nm: f64,
    /// NaN if the spectrum does not tell.
    pub reflectivity: f64,
    /// The stretch of the scan that belongs to it.
    pub span_nm: [f64; 2],
}

#[derive(Debug, Clone)]
pub(super) struct Sensor {
    grid: Grid,
    power: Vec<f64>,
    pub core: Core,
    pub moments: Moments,
    /// The variances of the moments' centre and variance.
    pub noise: [f64; 2],
    pub lobes: Option<Lobes>,
    /// The grating's own scale: its lobe period, or else its width.
    pub unit: f64,
    /// How far the aperture extends past the main lobe.
    pub margin: f64,
    /// The scatter of the background's mean over one unit.
    pub roughness: f64,
    pub strength: Strength,
    /// Whether the reference's own edges are cliffs.
    pub steep: bool,
    pub flags: u32,
}

impl Sensor {
    pub fn new(trace: Trace, noise: f64, around: &Neighbourhood, known: Known) -> Result<Self> {
        let unusable = || Error::NoGrating("its peak has no background beside it; widen the scan");
        let core = Core::find(trace, noise).ok_or_else(unusable)?;
        let steep = has_cliff(trace, &core, noise);
        let given_period = known.optical_length_mm.map(|mm| 1.0 / (2e6 * mm));
        let mut lobes = period::find(trace, &core, given_period);
        let period = lobes.as_ref().map(|lobes| lobes.period).or(given_period);
        let unit = lobes
            .as_ref()
            .map_or(core.area / core.height, |lobes| lobes.period);
        let (margin, roughness) = surroundings(trace, &core, unit);

        let [below, above] = trace.room(core.centre);
        let reach = core.reach();
        let aperture = Aperture::new(reach, reach + margin, below.min(above), flank_width(unit));
        let mut values = Vec::new();
        let mut view = View::new(trace, &core, aperture, &mut values);
        let plain = view.settle(&core, core.centre, WEAK / core.height, None).0;
        if plain.area.is_nan() || plain.area <= 0.0 {
            return Err(unusable());
        }
        let strength = Strength::new(&mut view, &core, &plain, &mut lobes, period, known);
        let (moments, stood) = view.settle(&core, plain.centre, strength.scale, None);
        let step = trace.step(core.centre);
        let filter = NoiseFilter::new(step, lobes.as_ref().map(|lobes| lobes.period));
        let noise = view.noise(&moments, stood, filter, unit / step);
        Ok(Self {
            grid: Grid {
                u: trace.u.to_vec(),
                du: trace.du.to_vec(),
            },
            power: trace.power.to_vec(),
            core,
            moments,
            noise,
            lobes,
            unit,
            margin,
            roughness,
            steep,
            flags: cramped(trace, &core, unit, around)
                | (SATURATED * u32::from(strength.saturated)),
            strength,
        })
    }

    pub fn trace(&self) -> Trace<'_> {
        self.grid.trace(&self.power)
    }

    pub fn describe(&self) -> Description {
        let (bragg_nm, u) = (flip(self.moments.centre), &self.grid.u);
        let period = self.lobes.as_ref().map_or(f64::NAN, |lobes| lobes.period);
        Description {
            bragg_nm,
            width_nm: self.core.area / self.core.height * bragg_nm.powi(2),
            height: self.core.height,
            lobe_period_nm: period * bragg_nm.powi(2),
            reflectivity: self.strength.reflectivity.unwrap_or(f64::NAN),
            span_nm: [flip(u[0]), flip(u[u.len() - 1])],
        }
    }
}

/// Whole lobes, so that they average out of the baseline.
pub(super) fn flank_width(unit: f64) -> f64 {
    6.0 * unit
}

/// The margin, which ends where the tails sink into the background, and that background's
/// roughness.
fn surroundings(trace: Trace, core: &Core, unit: f64) -> (f64, f64) {
    let blocks = [0, 1].map(|side| {
        let edge = |block: usize| core.reach() + block as f64 * unit;
        let mean = |block| {
            trace
                .beside(core.centre, side, edge(block), edge(block + 1))
                .mean()
        };
        (0..3 * WIDEST_MARGIN).map_while(mean).collect::<Vec<f64>>()
    });
    let bends = blocks.iter().flat_map(|means| means.windows(3));
    let mut bends: Vec<f64> = bends.map(|m| (m[0] - 2.0 * m[1] + m[2]).abs()).collect();
    let roughness = quantile(&mut bends, 0.5) / MEDIAN_DEVIATION / 6.0_f64.sqrt();
    let lit = blocks.iter().map(|means| {
        let lit = means
            .iter()
            .take_while(|&mean| mean - core.floor > 3.0 * roughness);
        lit.count()
    });
    (
        (lit.min().unwrap_or(0) + 1).min(WIDEST_MARGIN) as f64 * unit,
        roughness,
    )
}
