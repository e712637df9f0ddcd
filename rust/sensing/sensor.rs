//! Everything that a reference spectrum says about one grating, worked out once.

use std::f64::consts::PI;

use super::centroid::{Aperture, Core, HIGHEST_REFLECTANCE, Moments, View};
use super::flags::SATURATED;
use super::lobes::Lobes;
use super::measure::{Neighbourhood, cramped};
use super::period;
use super::trace::{Grid, MEDIAN_DEVIATION, NoiseFilter, Trace, flip, quantile};
use crate::{Error, Result};

/// The most by which the aperture extends past the main lobe, in units. The tails beyond hold 1 %
/// of the area.
const WIDEST_MARGIN: usize = 8;

/// The reflectance assumed where none can be measured: the logarithm is then the power itself.
const WEAK: f64 = 1e-3;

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
    /// The centroid's error from weak ends, over the spread of the strain that it does see.
    pub apodization: f64,
    /// The share of the logarithm's correction that a wrong reflectance may spoil.
    pub calibration_doubt: f64,
    /// The variance of the Bragg position along the reference itself.
    pub chirp_variance: f64,
    pub flags: u32,
    reflectivity: Option<f64>,
}

impl Sensor {
    pub fn new(trace: Trace, noise: f64, around: &Neighbourhood, known: Known) -> Result<Self> {
        let unusable = || Error::NoGrating("its peak has no background beside it; widen the scan");
        let core = Core::find(trace, noise).ok_or_else(unusable)?;
        let given_period = known.optical_length_mm.map(|mm| 1.0 / (2e6 * mm));
        let lobes = period::find(trace, &core, given_period);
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
        let height = smoothed_height(trace, &core, unit) - view.baseline.level;
        let fitted = period.and_then(|period| uniform_strength(&view, &plain, height, period));
        // A strong grating's aliased lobes can pass for a weak one's, but its main lobe cannot.
        let step = trace.step(core.centre);
        let coarse_scan = unit < 6.0 * step && plain.plain_area < 4.0 * height * unit;
        let lobes = lobes.filter(|_| fitted.is_some() || !coarse_scan);
        let reflectivity = known
            .reflectivity
            .or(fitted.map(|strength| strength.tanh().powi(2)));
        let (moments, stood) = view.settle(
            &core,
            plain.centre,
            reflectivity.unwrap_or(WEAK) / height,
            None,
        );
        let filter = NoiseFilter::new(step, lobes.as_ref().map(|lobes| lobes.period));
        let noise = view.noise(&moments, stood, filter, unit / step);

        // The ends' coupling over the mean: one for a uniform grating, zero for an apodized one.
        let ends = lobes.as_ref().map(|lobes| {
            lobes.level / period::uniform_level(moments.area / moments.scale, lobes.period)
        });
        let apodization = match (ends, fitted) {
            // Line width lowers the lobes too, but only a uniform grating fits the closed form.
            (Some(ends), Some(_)) => (0.5 - ends).max(0.0) / 2.0,
            (Some(ends), None) => (0.8 - ends).max(0.0) / 2.0,
            (None, Some(_)) => 0.0,
            // Strain near an apodized grating's ends is not seen at all.
            (None, None) => 1.0,
        };
        let saturated = match reflectivity {
            Some(reflectivity) => reflectivity > HIGHEST_REFLECTANCE,
            None => lobes.is_none() && is_flat_topped(trace, &core),
        };
        let excess_width = (plain.plain_area / height).powi(2) - unit.powi(2);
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
            apodization,
            calibration_doubt: if reflectivity.is_some() && !saturated {
                0.1
            } else {
                1.0
            },
            chirp_variance: fitted.map_or(excess_width.max(0.0) / 12.0, |_| 0.0),
            flags: cramped(trace, &core, unit, around) | (SATURATED * u32::from(saturated)),
            reflectivity,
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
            reflectivity: self.reflectivity.unwrap_or(f64::NAN),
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

/// The top of a parabola fitted to the samples near the centre, which noise does not raise as it
/// does the highest sample. Falls back on that sample if the centre is not the top.
fn smoothed_height(trace: Trace, core: &Core, unit: f64) -> f64 {
    let half = 0.2 * (core.area / core.height).max(unit);
    let near = trace.between(core.centre - half, core.centre + half);
    let mut sums = [0.0; 5];
    for (u, power) in near.u.iter().zip(near.power) {
        let square = ((u - core.centre) / half).powi(2);
        let terms = [1.0, square, square * square, *power, power * square];
        sums.iter_mut()
            .zip(terms)
            .for_each(|(sum, term)| *sum += term);
    }
    let [count, second, fourth, level, bend] = sums;
    let top = (level * fourth - bend * second) / (count * fourth - second * second);
    let highest = core.floor + core.height;
    if count >= 3.0 && (top - highest).abs() < 0.05 * core.height {
        top
    } else {
        highest
    }
}

/// Coupling times length, if the spectrum is that of a uniform grating.
///
/// Such a grating's area over its height is `kappa L / tanh(kappa L)` lobes, whatever the gain.
fn uniform_strength(view: &View, plain: &Moments, height: f64, period: f64) -> Option<f64> {
    let Aperture {
        half_width,
        slope_width,
        flank_width,
    } = view.aperture;
    // The tails outside the aperture, and the baseline that they raise, take area away.
    let edge = half_width - slope_width / 2.0;
    let lost = period * (1.0 / edge + edge / (half_width * (half_width + flank_width))) / (PI * PI);
    let seen = plain.plain_area / height / period;
    let width = (0..8).fold(seen, |width, _| seen / (1.0 - lost * width).max(0.5));
    let ratio = |strength: f64| strength / strength.tanh();
    let strength = (0..200).fold(width, |strength, _| strength * width / ratio(strength));
    let strength = strength.max(WEAK.sqrt());

    let main = view.trace.between(
        plain.centre - 2.0 * width * period,
        plain.centre + 2.0 * width * period,
    );
    let misfit = main.u.iter().zip(main.power).map(|(u, power)| {
        let square = strength.powi(2) - (PI * (u - plain.centre) / period).powi(2);
        let root = square.abs().sqrt().max(1e-9);
        let amplitude = strength
            * if square > 0.0 {
                root.sinh()
            } else {
                root.sin()
            }
            / root;
        let model = amplitude.powi(2) / (1.0 + amplitude.powi(2)) / strength.tanh().powi(2);
        ((power - view.baseline.level) / height - model).powi(2)
    });
    // Ripple in the coupling and a line width of a quarter lobe leave a few per cent.
    (misfit.sum::<f64>() / (main.len() as f64) < 0.05_f64.powi(2)).then_some(strength)
}

/// Whether the peak is nearly as wide at 90 % as at half its height; for a bell it is 0.4 as wide.
fn is_flat_topped(trace: Trace, core: &Core) -> bool {
    let above = |share: f64| {
        let level = core.floor + share * core.height;
        trace.power.iter().filter(|&&power| power > level).count()
    };
    above(0.9) >= 4 && 3 * above(0.9) > 2 * above(0.5)
}
