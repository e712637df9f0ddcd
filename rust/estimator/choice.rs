//! Stage 13: the plain mean, from the centroid and the lobes together.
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
/// The best candidate is singled out if it is twice as likely as all others together.
const SINGLED_OUT: f64 = 2.0 / 3.0;
/// The uncertainties reach every rival, but for this share of the probability.
const UNCOVERED: f64 = 0.02;
/// Half lobes tried on each side of the centroid.
const HALF_LOBES: usize = 6;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub mean: Value,
    /// One sigma of the centroid's error from polarisations that may be lit unequally.
    pub lighting: f64,
    pub from_lobes: bool,
    pub flags: u32,
}

/// A possible mean, and its likelihoods with one polarisation and with two.
#[derive(Clone, Copy)]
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

impl Choice {
    pub fn without_lobes(centroid: Value) -> Self {
        Self {
            mean: centroid,
            lighting: 0.0,
            from_lobes: false,
            flags: NO_SIDELOBES,
        }
    }

    /// For a spectrum that matches the reference, whose lobes were then part of the match.
    pub fn unchanged(centroid: Value, has_lobes: bool) -> Self {
        Self {
            from_lobes: has_lobes,
            flags: when(!has_lobes, NO_SIDELOBES),
            ..Self::without_lobes(centroid)
        }
    }

    /// For a grating that has lobes, where the strain has left none to compare.
    pub fn lobes_hidden(centroid: Value, is_uneven: bool) -> Self {
        Self {
            flags: NO_SIDELOBES | when(!is_uneven && centroid.sigma > 0.5, AMBIGUOUS_LOBE),
            ..Self::without_lobes(centroid)
        }
    }

    /// `centroid` carries its sigma as an estimate of the plain mean. All are in lobes. On a
    /// grating that `is_uneven`, it is no fault of the reading that the centroid cannot choose.
    pub fn new(centroid: Value, phase: Value, split: &Split, is_uneven: bool) -> Self {
        let lit_unequally = Value {
            sigma: in_quadrature([centroid.sigma, split.lighting]),
            ..centroid
        };
        if phase.sigma > NOISIEST {
            let is_split = split.upright + split.turned > 1.0;
            return Self {
                lighting: if is_split { split.lighting } else { 0.0 },
                flags: Self::lobes_hidden(centroid, is_uneven).flags | when(is_split, SPLIT_PEAK),
                ..Self::without_lobes(if is_split { lit_unequally } else { centroid })
            };
        }

        let candidates = candidates(centroid, lit_unequally, phase, split);
        let (total, two) = (
            MISLEADING + sum(&candidates, Candidate::weight),
            sum(&candidates, |c| c.two),
        );
        let best =
            candidates.into_iter().fold(
                candidates[0],
                |a, b| if b.weight() > a.weight() { b } else { a },
            );
        let (is_split, is_open) = (two > total / 2.0, best.weight() < SINGLED_OUT * total);
        let prior = if is_split { lit_unequally } else { centroid };
        let lighting = match two / total {
            _ if is_split => split.lighting,
            // Half of all splits are lit unequally, and the weighted mean's sigma must reach them.
            likely if likely > 2.0 * UNCOVERED && !is_uneven => {
                (sum(&candidates, |c| c.two * (c.value - centroid.value).powi(2)) / two).sqrt()
                    / SIGNIFICANT
            }
            _ => 0.0,
        };
        let contradicted = MISLEADING > best.weight();
        let ambiguous = is_open && (contradicted || !is_uneven);
        let flags = when(is_split, SPLIT_PEAK) | when(ambiguous, AMBIGUOUS_LOBE);
        if contradicted || (is_open && !ambiguous) || best.weight() < (1.0 - SINGLED_OUT) * total {
            let sigma = prior.sigma.max((best.value - centroid.value).abs());
            let flags = flags | when(!ambiguous, NO_SIDELOBES);
            return Self {
                lighting,
                flags,
                ..Self::without_lobes(Value { sigma, ..centroid })
            };
        }

        let trust = (prior.sigma / in_quadrature([prior.sigma, phase.sigma])).powi(2);
        // Unequal lighting turns the phase by any amount, but moves the centroid less.
        let turned = if is_split {
            best.value - centroid.value
        } else {
            0.0
        };
        let beyond = |distance: f64| {
            sum(&candidates, |c| {
                if (c.value - best.value).abs() > distance + 0.25 {
                    c.weight()
                } else {
                    0.0
                }
            })
        };
        let mut reach = 0.0;
        while beyond(reach) > UNCOVERED * total {
            reach += 0.5;
        }
        // Rivals that are not rare need more than the tails of the error to reach them.
        let rivals =
            (sum(&candidates, |c| c.weight() * (c.value - best.value).powi(2)) / total).sqrt();
        Self {
            mean: Value {
                value: centroid.value + trust * (best.value - centroid.value),
                sigma: in_quadrature([phase.sigma * trust.sqrt(), turned]).max(if reach > 0.0 {
                    rivals.max(reach / SIGNIFICANT)
                } else {
                    0.0
                }),
            },
            lighting,
            from_lobes: true,
            flags,
        }
    }
}

fn sum(candidates: &[Candidate], of: impl Fn(&Candidate) -> f64) -> f64 {
    candidates.iter().map(of).sum()
}

fn candidates(
    centroid: Value,
    lit_unequally: Value,
    phase: Value,
    split: &Split,
) -> [Candidate; 2 * HALF_LOBES + 1] {
    // The first stands a whole number of lobes from the phase, so the odd ones are turned over.
    let first = phase.value + (centroid.value - phase.value).round() - HALF_LOBES as f64 / 2.0;
    let (sigma, unequal) = (
        in_quadrature([centroid.sigma, phase.sigma]),
        in_quadrature([lit_unequally.sigma, phase.sigma]),
    );
    let mut all = [Candidate {
        value: first,
        one: 0.0,
        two: 0.0,
    }; 2 * HALF_LOBES + 1];
    for (halves, candidate) in all.iter_mut().enumerate() {
        candidate.value += halves as f64 / 2.0;
        let (miss, is_odd) = (centroid.value - candidate.value, halves % 2 == 1);
        let (even_light, faded) = (
            density(miss, sigma),
            if is_odd { split.turned } else { split.upright },
        );
        candidate.one = if is_odd { 0.0 } else { even_light };
        candidate.two = faded * (even_light + density(miss, unequal)) / 2.0;
    }
    for hidden in &split.hidden {
        let (midway, sigma) = (
            centroid.value - hidden.pull.value,
            in_quadrature([sigma, hidden.pull.sigma]),
        );
        let below = (midway - first - f64::from(hidden.is_odd) / 2.0) as usize;
        for candidate in all
            .iter_mut()
            .skip(usize::from(hidden.is_odd))
            .step_by(2)
            .skip(below)
            .take(2)
        {
            candidate.two += hidden.odds * density(midway - candidate.value, sigma);
        }
    }
    all
}
