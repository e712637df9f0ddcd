//! Runs the estimator's stages for one grating.
//!
//! [`Sensor::new`] analyses the reference spectrum once (stages 1 to 7). The tracker then calls
//! [`Sensor::read`] for each measured spectrum, which compares it with the reference (stages 8 to
//! 13). The parent module defines the terms *position*, *unit* and *spread*.

use super::centroid::{self, Centroid, MIN_SIGMA, Reference, ReferenceMoments};
use super::choice::Choice;
use super::coupling::Coupling;
use super::detector::Detector;
use super::main_lobe::{MIN_WIDTH, MainLobe, Stretch};
use super::matching::{Match, Pattern};
use super::pairs::Pairs;
use super::period::{self, NEAR_BINS};
use super::phase::{Phase, Template};
use super::polarisation::Split;
use super::reading::Reading;
use super::reading::flags::{
    DIFFERENT_GRATING, LOST, OVERLAP, SATURATED, SCAN_EDGE, UNRESOLVED, when,
};
use super::statistics::{SIGNIFICANT, Value, in_quadrature};
use super::strength::{HIGHEST_REFLECTANCE, Strength};
use super::trace::to_wavelength;
use super::wings::{MAX_BINS, Wings};
use crate::{Error, Result};

/// The largest relative change of the side lobes' frequency that one grating can show, in addition
/// to its elongation. A larger change means that this is a different grating.
const MAX_FREQUENCY_CHANGE: f64 = 0.015;
/// A reading gets the flag `overlap` when its neighbours' light adds more than this sigma to the
/// phase of the side lobes, in lobes.
const MAX_CROSSTALK: f64 = 0.04;
/// The largest sigma of a reliable reading, as a share of the wavelength (640 microstrain). A sigma
/// above the width of the peak also makes a reading unreliable.
const MAX_RELATIVE_SIGMA: f64 = 5e-4;

/// The properties of a grating that the caller knows. Those that are `None` are measured from the
/// reference.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Known {
    /// The length times the effective index.
    pub optical_length_mm: Option<f64>,
    /// The peak reflectance in the reference.
    pub reflectivity: Option<f64>,
}

/// The properties of a grating, as measured from its reference spectrum.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Description {
    /// The Bragg wavelength, averaged with the squared coupling as the weight.
    pub bragg_nm: f64,
    /// The area of the main lobe divided by its height.
    pub width_nm: f64,
    /// The height of the peak above the background, in the reference's units of power.
    pub height: f64,
    /// The period of the side lobes, or NaN if there are no usable side lobes.
    pub lobe_period_nm: f64,
    /// The peak reflectance, or NaN if it cannot be found from the spectrum.
    pub reflectivity: f64,
    /// The two ends of the part of the scan that belongs to the grating.
    pub span_nm: [f64; 2],
}

/// Buffers that are reused from one reading to the next, to avoid allocations.
#[derive(Default)]
pub(crate) struct Scratch {
    wings: Wings,
    values: Vec<f64>,
    pairs: Pairs,
}

/// One grating, with everything that the stages have found from its reference.
#[derive(Debug, Clone)]
pub(crate) struct Sensor {
    pub lobe: MainLobe,
    /// The position of the weighted mean in the reference.
    position: f64,
    pub description: Description,
    /// The flags that come from the reference, which every reading therefore carries.
    flags: u32,
    wings: Wings,
    /// The reference's side lobes, if it has usable ones.
    template: Option<Template>,
    strength: Strength,
    coupling: Coupling,
    moments: ReferenceMoments,
    /// The filters for matching the reference, if its peak covers enough samples.
    pattern: Option<Pattern>,
}

impl Sensor {
    /// Analyses the grating's part of the reference spectrum.
    ///
    /// Fails if the peak cannot be separated from its background.
    pub fn new(stretch: &Stretch, known: Known) -> Result<Self> {
        let unusable = || Error::NoGrating("its peak has no background beside it; widen the scan");
        let lobe = MainLobe::new(stretch).ok_or_else(unusable)?;
        let known_period = known.optical_length_mm.map(|mm| 1.0 / (2e6 * mm));
        let lobes = period::find(stretch, &lobe, known_period);
        let period = lobes.as_ref().map(|lobes| lobes.wings.unit);
        let wings = Wings::new(stretch, &lobe, period.unwrap_or(lobe.width() / 2.0));
        let detector = Detector::new(stretch, &lobe, &wings, period.unwrap_or(lobe.width()));
        let strength = Strength::new(stretch, &lobe, &wings, period, known.reflectivity);
        let scale = strength.scale.value;
        let moments = ReferenceMoments::new(stretch.trace, &lobe, &wings, scale);
        let whole = moments.whole(&wings);
        let position = wings.centre + whole.centre() * wings.unit;
        if !(whole.area > 0.0 && (position - lobe.centre).abs() <= lobe.reach) {
            return Err(unusable());
        }
        let top = -(1.0 - (scale * lobe.height).min(HIGHEST_REFLECTANCE)).ln();
        let coupling = Coupling::new(stretch, &wings, lobes.as_ref(), scale, whole.area, top);
        let nm = to_wavelength(position).powi(2);
        Ok(Self {
            lobe,
            position,
            description: Description {
                bragg_nm: to_wavelength(position),
                width_nm: lobe.width() * nm,
                height: lobe.height,
                lobe_period_nm: period.map_or(f64::NAN, |period| period * nm),
                reflectivity: strength.reflectivity.unwrap_or(f64::NAN),
                span_nm: span_nm(stretch, &wings),
            },
            flags: (lobe.border_flags(stretch, wings.unit) & SCAN_EDGE)
                | when(strength.saturated || lobe.is_clipped, SATURATED),
            template: lobes.map(|lobes| Template::new(lobes, whole.area / scale, &coupling)),
            pattern: Pattern::new(stretch, &lobe, &wings, detector, scale * lobe.height),
            wings,
            strength,
            coupling,
            moments,
        })
    }

    fn unit(&self) -> f64 {
        self.wings.unit
    }

    /// Returns the width of the finest detail in the spectrum. That is the side-lobe period, or the
    /// width of the peak if there are no side lobes.
    pub fn finest(&self) -> f64 {
        if self.template.is_some() {
            self.unit()
        } else {
            self.lobe.width()
        }
    }

    /// Returns the peak reflectance that the estimator assumes for the reference.
    pub fn reflectance(&self) -> f64 {
        if self.strength.saturated {
            1.0
        } else {
            self.strength.scale.value * self.lobe.height
        }
    }

    /// Returns the sigma of the difference between the plain and the weighted mean, per unit of
    /// spread.
    pub fn unevenness(&self) -> f64 {
        self.coupling.unevenness
    }

    /// Returns the reading of the reference itself, whose shifts are zero.
    pub fn at_rest(&self) -> Reading {
        let sigma = (self.pattern.as_ref()).map_or(MIN_SIGMA, Pattern::rigid_sigma);
        let sigma_nm = sigma * self.unit() * self.description.bragg_nm.powi(2);
        Reading {
            shift_nm: 0.0,
            sigma_nm,
            centroid_shift_nm: 0.0,
            centroid_sigma_nm: sigma_nm,
            spread_nm: 0.0,
            gain: 1.0,
            ..Reading::missing(self.flags)
        }
    }

    /// Measures the grating's shift in its part of a measured spectrum.
    ///
    /// The reading has the flag `lost` if there is no light or the result is not finite.
    pub fn read(&self, stretch: &Stretch, scratch: &mut Scratch) -> Reading {
        let Some(lobe) = MainLobe::new(stretch) else {
            return Reading::missing(LOST);
        };
        scratch.wings.fill(stretch, &lobe, self.unit());
        let matched = (self.pattern.as_ref())
            .and_then(|pattern| pattern.compare(&self.wings, stretch, &lobe, &scratch.wings));
        // If the shape has not changed, the match gives both means and the other stages are
        // skipped.
        let (centroid, choice) = match matched {
            Some(matched) if matched.is_unchanged && !self.lobes_can_improve(&matched) => {
                let centroid = matched.as_centroid(&self.strength, &lobe);
                let choice = Choice::unchanged(self.plain(&centroid), self.template.is_some());
                (centroid, choice)
            }
            _ => self.read_in_full(stretch, &lobe, matched, scratch),
        };
        let border_flags = lobe.border_flags(stretch, self.unit());
        let is_too_uncertain =
            choice.mean.sigma * self.unit() > lobe.width().min(MAX_RELATIVE_SIGMA * -self.position);
        let flags = self.flags
            | border_flags
            | choice.flags
            | when(centroid.saturated, SATURATED)
            | when(is_too_uncertain, UNRESOLVED);

        let bragg_nm = to_wavelength(self.position + scratch.wings.centre - self.wings.centre);
        let unit_nm = self.unit() * bragg_nm.powi(2);
        // Wavelength is not linear in position, so the mean wavelength exceeds the wavelength of
        // the mean position by this much.
        let curvature = centroid.widening * unit_nm.powi(2) / bragg_nm;
        let shift_nm =
            |offset: f64| bragg_nm - to_wavelength(self.position) + offset * unit_nm + curvature;
        let reading = Reading {
            shift_nm: shift_nm(choice.mean.value),
            sigma_nm: choice.mean.sigma * unit_nm,
            centroid_shift_nm: shift_nm(centroid.offset.value),
            centroid_sigma_nm: in_quadrature([centroid.offset.sigma, choice.imbalance]) * unit_nm,
            spread_nm: centroid.spread * unit_nm,
            gain: centroid.gain.value,
            span_nm: span_nm(stretch, &scratch.wings),
            from_lobes: choice.from_lobes,
            flags,
        };
        match (reading.shift_nm + reading.sigma_nm).is_finite() && reading.gain > 0.0 {
            true => reading,
            false => Reading::missing(LOST | border_flags),
        }
    }

    /// Returns whether the side lobes could give a smaller sigma than the match did.
    ///
    /// The match leaves out the far side lobes. Under multiplicative noise they are the more
    /// precise part of the spectrum.
    fn lobes_can_improve(&self, matched: &Match) -> bool {
        self.template.is_some() && matched.offset.sigma > MIN_SIGMA
    }

    /// Returns the weighted mean as an estimate of the plain mean. Its sigma is widened by the
    /// difference that uneven coupling can cause between the two.
    fn plain(&self, centroid: &Centroid) -> Value {
        let uneven_coupling = self.coupling.unevenness * centroid.possible_spread;
        Value {
            sigma: in_quadrature([centroid.offset.sigma, uneven_coupling]),
            ..centroid.offset
        }
    }

    /// Runs stages 8 to 13, and returns the weighted mean and the plain mean.
    fn read_in_full(
        &self,
        stretch: &Stretch,
        lobe: &MainLobe,
        matched: Option<Match>,
        scratch: &mut Scratch,
    ) -> (Centroid, Choice) {
        let Scratch {
            wings,
            values,
            pairs,
        } = scratch;
        let reference = Reference {
            wings: &self.wings,
            moments: &self.moments,
            strength: &self.strength,
            chirp_variance: self.coupling.chirp_variance,
        };
        let rough_gain = lobe.area / self.lobe.area;
        let mut centroid = centroid::compare(&reference, stretch, lobe, wings, rough_gain, values);
        if let Some(matched) = matched {
            centroid.join(&matched.as_centroid(&self.strength, lobe));
        }
        let relative_shift = (self.wings.centre - wings.centre) / self.position;
        let phase = (self.template.as_ref()).and_then(|lobes| {
            lobes.compare(wings, &centroid, stretch.borders, relative_shift, pairs)
        });
        let floor = stretch.floor;
        let different = !matched.is_some_and(|matched| matched.is_unchanged)
            && self.is_another_grating(floor, lobe, wings, &centroid, phase, relative_shift);

        let (plain, is_uneven) = (self.plain(&centroid), self.coupling.is_uneven());
        let mut choice = match phase.filter(|_| !different) {
            Some(phase) => {
                let split = Split::new(wings, phase.visibility, centroid.possible_spread, values);
                Choice::new(plain, phase.offset, &split, is_uneven)
            }
            None if self.template.is_some() && !different => Choice::lobes_hidden(plain, is_uneven),
            None => Choice::without_lobes(plain),
        };
        choice.mean.sigma = choice.mean.sigma.max(MIN_SIGMA.min(plain.sigma));
        let has_crosstalk = phase.is_some_and(|phase| phase.neighbour_light > MAX_CROSSTALK);
        choice.flags |= when(different, DIFFERENT_GRATING) | when(has_crosstalk, OVERLAP);
        (centroid, choice)
    }

    /// Returns whether the spectrum has changed in a way that strain cannot explain.
    ///
    /// Strain cannot make the peak narrower than one lobe, change the side lobes' period by more
    /// than the elongation, or take most of the light out of the wings.
    fn is_another_grating(
        &self,
        floor: f64,
        lobe: &MainLobe,
        wings: &Wings,
        centroid: &Centroid,
        phase: Option<Phase>,
        relative_shift: f64,
    ) -> bool {
        let step = lobe.step.max(self.lobe.step);
        let narrower = lobe.width() + step < MIN_WIDTH * self.finest();
        let other_lobes = phase.is_some_and(|phase| {
            let beyond = |found: Value, limit: f64| {
                found.value.abs() - (SIGNIFICANT + 1.0) * found.sigma > limit
            };
            beyond(
                phase.frequency_change,
                MAX_FREQUENCY_CHANGE + relative_shift.abs(),
            ) || beyond(phase.visibility, MIN_WIDTH.recip())
        });
        // A chirp raises the wings next to the main lobe, and strain can cancel the chirp. So the
        // wings are compared further out.
        let first = wings.inner.max(self.wings.inner)
            + 1
            + (10.0 * self.coupling.chirp_variance.sqrt()) as usize;
        let near = first..first + NEAR_BINS;
        let fainter = near.end <= wings.last.min(self.wings.last) && {
            let before =
                centroid.gain.value * near.clone().map(|k| self.wings.light(k)).sum::<f64>();
            let roughness =
                in_quadrature([wings.roughness, centroid.gain.value * self.wings.roughness]);
            let after = near
                .map(|k| wings.even(k) - wings.floor.min(floor) + SIGNIFICANT * roughness)
                .sum::<f64>();
            after < MIN_WIDTH.powi(2) * before && self.template.is_some()
        };
        narrower || other_lobes || fainter
    }
}

/// Returns the two ends of the wings in nm, limited to the grating's part of the scan.
fn span_nm(stretch: &Stretch, wings: &Wings) -> [f64; 2] {
    let reach = (wings.inner + MAX_BINS + 1) as f64 * wings.unit;
    let [below, above] = stretch.trace.room(wings.centre);
    [
        to_wavelength(wings.centre - below.min(reach)),
        to_wavelength(wings.centre + above.min(reach)),
    ]
}
