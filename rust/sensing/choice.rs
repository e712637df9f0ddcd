//! Stage 9: the plain mean, from the centroid and the lobes together.
//!
//! The lobes offer one candidate a lobe, or one every half lobe if two polarisations may have
//! turned them over. The centroid says how likely each is.

use super::polarisation::Split;
use super::reading::flags::{AMBIGUOUS_LOBE, NO_SIDELOBES, SPLIT_PEAK, when};
use super::statistics::{SIGNIFICANT, Value, density, in_quadrature};

/// A phase noisier than this, in lobes, cannot tell a lobe from the half lobe beside it.
const NOISIEST: f64 = 0.125;
/// The prior odds that the lobes mislead in some way that is not modelled.
const MISLEADING: f64 = 2e-3;
/// The best candidate must be this likely: twice as likely as all others together.
const SINGLED_OUT: f64 = 2.0 / 3.0;
/// The uncertainty reaches every rival, but for this share of the probability.
const UNCOVERED: f64 = 0.02;
/// Half lobes tried on each side of the centroid.
const HALF_LOBES: usize = 6;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub mean: Value,
    pub from_lobes: bool,
    pub flags: u32,
}

impl Choice {
    pub fn without_lobes(centroid: Value) -> Self {
        Self {
            mean: centroid,
            from_lobes: false,
            flags: NO_SIDELOBES,
        }
    }

    /// `centroid` carries its sigma as an estimate of the plain mean. All are in lobes.
    pub fn new(centroid: Value, phase: Value, split: Split) -> Self {
        let lit_unequally = Value {
            sigma: in_quadrature([centroid.sigma, split.lighting]),
            ..centroid
        };
        if phase.sigma > NOISIEST {
            return match split.upright + split.turned > 1.0 {
                true => Self { flags: NO_SIDELOBES | SPLIT_PEAK, ..Self::without_lobes(lit_unequally) },
                false => Self::without_lobes(centroid),
            };
        }

        let nearest = (2.0 * (centroid.value - phase.value)).round() as i64;
        let sigmas = [centroid, lit_unequally].map(|c| in_quadrature([c.sigma, phase.sigma]));
        let candidates: [Candidate; 2 * HALF_LOBES + 1] = std::array::from_fn(|i| {
            let halves = nearest + i as i64 - HALF_LOBES as i64;
            let value = phase.value + halves as f64 / 2.0;
            let [one, two] = sigmas.map(|sigma| density(value - centroid.value, sigma));
            match halves % 2 == 0 {
                true => Candidate { value, one, two: two * split.upright },
                false => Candidate { value, one: 0.0, two: two * split.turned },
            }
        });
        let total = MISLEADING + candidates.iter().map(Candidate::weight).sum::<f64>();
        let best = candidates.iter().fold(&candidates[0], |a, b| if b.weight() > a.weight() { b } else { a });
        let is_split = candidates.iter().map(|c| c.two).sum::<f64>() > total / 2.0;
        let flags = when(is_split, SPLIT_PEAK) | when(best.weight() < SINGLED_OUT * total, AMBIGUOUS_LOBE);
        let prior = if is_split { lit_unequally } else { centroid };
        if best.weight() < total / 2.0 {
            let sigma = prior.sigma.max((best.value - centroid.value).abs());
            return Self { mean: Value { sigma, ..centroid }, from_lobes: false, flags };
        }

        let trust = (prior.sigma / in_quadrature([prior.sigma, phase.sigma])).powi(2);
        let mut sigma = phase.sigma * trust.sqrt();
        if is_split {
            // Unequal lighting turns the phase by any amount, but moves the centroid less.
            sigma = in_quadrature([sigma, best.value - centroid.value]);
        }
        let beyond = |distance: f64| {
            let farther = candidates.iter().filter(|c| (c.value - best.value).abs() > distance + 0.25);
            farther.map(Candidate::weight).sum::<f64>()
        };
        let mut reach = 0.0;
        while beyond(reach) > UNCOVERED * total {
            reach += 0.5;
        }
        Self {
            mean: Value {
                value: centroid.value + trust * (best.value - centroid.value),
                sigma: sigma.max(reach / SIGNIFICANT),
            },
            from_lobes: true,
            flags,
        }
    }
}

/// A possible mean, and its likelihoods with one polarisation and with two.
struct Candidate {
    value: f64,
    one: f64,
    two: f64,
}

impl Candidate {
    fn weight(&self) -> f64 {
        self.one + self.two
    }
}
