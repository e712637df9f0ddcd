//! Stage 13 of the estimator: combines the centroid and the side lobes into the plain mean.
//!
//! The phase of the side lobes is precise, but it repeats every lobe, so it gives one candidate for
//! the mean per lobe. Two polarisations can invert the side lobes, which adds a candidate halfway
//! between each two. The centroid is less precise but unambiguous, so it gives each candidate a
//! likelihood. All distances here are in side-lobe periods ("lobes").

use super::polarisation::Split;
use super::reading::flags::{AMBIGUOUS_LOBE, NO_SIDELOBES, SPLIT_PEAK, when};
use super::statistics::{SIGNIFICANT, Value, density, in_quadrature};

/// The largest usable sigma of the phase, in lobes. A noisier phase cannot distinguish two
/// candidates that lie half a lobe apart.
const MAX_PHASE_SIGMA: f64 = 0.125;
/// The prior odds that the side lobes are wrong for a reason that the model does not include.
const MODEL_FAILURE_ODDS: f64 = 2e-3;
/// The probability at which the best candidate is accepted without a flag. It is then twice as
/// likely as all the others together.
const DECISIVE: f64 = 2.0 / 3.0;
/// The share of the probability that may lie outside the stated uncertainty. The uncertainty is
/// widened until it covers all other candidates.
const UNCOVERED: f64 = 0.02;
/// The number of candidates on each side of the centroid. They lie half a lobe apart.
const HALF_LOBES: usize = 6;

/// The plain mean, and how it was found.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choice {
    pub mean: Value,
    /// The sigma that the centroid gains because two polarisations may carry unequal power.
    pub imbalance: f64,
    /// Whether the side lobes contributed to the mean.
    pub from_lobes: bool,
    pub flags: u32,
}

/// A possible value of the plain mean. `one` is its likelihood with one polarisation, and `two` is
/// its likelihood with two.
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
    /// Uses the centroid as the plain mean, for a grating that has no usable side lobes.
    pub fn without_lobes(centroid: Value) -> Self {
        Self {
            mean: centroid,
            imbalance: 0.0,
            from_lobes: false,
            flags: NO_SIDELOBES,
        }
    }

    /// Uses the result of the match, for a spectrum that has kept the reference's shape. Any side
    /// lobes were part of that match.
    pub fn unchanged(centroid: Value, has_lobes: bool) -> Self {
        Self {
            from_lobes: has_lobes,
            flags: when(!has_lobes, NO_SIDELOBES),
            ..Self::without_lobes(centroid)
        }
    }

    /// Uses the centroid, for a grating whose side lobes cannot be compared in this spectrum.
    pub fn lobes_hidden(centroid: Value, is_uneven: bool) -> Self {
        Self {
            flags: NO_SIDELOBES | when(!is_uneven && centroid.sigma > 0.5, AMBIGUOUS_LOBE),
            ..Self::without_lobes(centroid)
        }
    }

    /// Chooses among the candidates that `phase` allows, and sets the sigma and the flags.
    ///
    /// The sigma of `centroid` must already include the possible difference between the two means.
    /// If the coupling `is_uneven`, that difference is expected to be large. A centroid that cannot
    /// decide between candidates then gives a note rather than a warning.
    pub fn new(centroid: Value, phase: Value, split: &Split, is_uneven: bool) -> Self {
        let unbalanced = Value {
            sigma: in_quadrature([centroid.sigma, split.imbalance]),
            ..centroid
        };
        if phase.sigma > MAX_PHASE_SIGMA {
            let is_split = split.upright + split.inverted > 1.0;
            return Self {
                imbalance: if is_split { split.imbalance } else { 0.0 },
                flags: Self::lobes_hidden(centroid, is_uneven).flags | when(is_split, SPLIT_PEAK),
                ..Self::without_lobes(if is_split { unbalanced } else { centroid })
            };
        }

        let candidates = candidates(centroid, unbalanced, phase, split);
        let total = MODEL_FAILURE_ODDS + sum(&candidates, Candidate::weight);
        let two = sum(&candidates, |c| c.two);
        let likelier = |a: Candidate, b: Candidate| if b.weight() > a.weight() { b } else { a };
        let best = candidates.into_iter().fold(candidates[0], likelier);
        let (is_split, is_undecided) = (two > total / 2.0, best.weight() < DECISIVE * total);
        let prior = if is_split { unbalanced } else { centroid };
        let imbalance = match two / total {
            _ if is_split => split.imbalance,
            // A split is possible but not likely. Half of all splits have unequal power, and the
            // weighted mean's sigma must cover those.
            likely if likely > 2.0 * UNCOVERED && !is_uneven => {
                (sum(&candidates, |c| c.two * (c.value - centroid.value).powi(2)) / two).sqrt()
                    / SIGNIFICANT
            }
            _ => 0.0,
        };
        let correction = best.value - centroid.value;
        let contradicted = MODEL_FAILURE_ODDS > best.weight();
        let ambiguous = is_undecided && (contradicted || !is_uneven);
        let flags = when(is_split, SPLIT_PEAK) | when(ambiguous, AMBIGUOUS_LOBE);
        // Fall back on the centroid if no candidate is convincing.
        if contradicted || (is_undecided && !ambiguous) || best.weight() < (1.0 - DECISIVE) * total
        {
            let sigma = prior.sigma.max(correction.abs());
            let flags = flags | when(!ambiguous, NO_SIDELOBES);
            return Self {
                imbalance,
                flags,
                ..Self::without_lobes(Value { sigma, ..centroid })
            };
        }

        // Average the best candidate and the centroid, weighted by their inverse variances.
        let lobe_weight = (prior.sigma / in_quadrature([prior.sigma, phase.sigma])).powi(2);
        // Unequal power in the two polarisations can change the phase by any amount, but it moves
        // the centroid less. So their difference counts as an error.
        let split_error = if is_split { correction } else { 0.0 };
        let beyond = |distance: f64| {
            let is_far = |c: &Candidate| (c.value - best.value).abs() > distance + 0.25;
            sum(&candidates, |c| if is_far(c) { c.weight() } else { 0.0 })
        };
        let mut reach = 0.0;
        while beyond(reach) > UNCOVERED * total {
            reach += 0.5;
        }
        // If other candidates are fairly likely, it is not enough that three sigmas cover them. The
        // sigma must then be at least their rms distance.
        let rms_distance =
            (sum(&candidates, |c| c.weight() * (c.value - best.value).powi(2)) / total).sqrt();
        let covering = rms_distance.max(reach / SIGNIFICANT);
        let least_sigma = if reach > 0.0 { covering } else { 0.0 };
        Self {
            mean: Value {
                value: centroid.value + lobe_weight * correction,
                sigma: in_quadrature([phase.sigma * lobe_weight.sqrt(), split_error])
                    .max(least_sigma),
            },
            imbalance,
            from_lobes: true,
            flags,
        }
    }
}

/// Returns the sum of a quantity over all candidates.
fn sum(candidates: &[Candidate], of: impl Fn(&Candidate) -> f64) -> f64 {
    candidates.iter().map(of).sum()
}

/// Returns the candidates around the centroid, in ascending order, with their likelihoods.
fn candidates(
    centroid: Value,
    unbalanced: Value,
    phase: Value,
    split: &Split,
) -> [Candidate; 2 * HALF_LOBES + 1] {
    // The first candidate lies a whole number of lobes from the phase. So those with an odd index
    // need inverted side lobes, which only two polarisations can cause.
    let first = phase.value + (centroid.value - phase.value).round() - HALF_LOBES as f64 / 2.0;
    let sigma = in_quadrature([centroid.sigma, phase.sigma]);
    let unequal = in_quadrature([unbalanced.sigma, phase.sigma]);
    let mut all = [Candidate {
        value: first,
        one: 0.0,
        two: 0.0,
    }; 2 * HALF_LOBES + 1];
    for (halves, candidate) in all.iter_mut().enumerate() {
        candidate.value += halves as f64 / 2.0;
        let (miss, is_odd) = (centroid.value - candidate.value, halves % 2 == 1);
        let even_light = density(miss, sigma);
        let faded = if is_odd {
            split.inverted
        } else {
            split.upright
        };
        candidate.one = if is_odd { 0.0 } else { even_light };
        candidate.two = faded * (even_light + density(miss, unequal)) / 2.0;
    }
    // Each hidden split adds likelihood to the two nearest candidates that have its parity.
    for hidden in &split.hidden {
        let midway = centroid.value - hidden.bias.value;
        let sigma = in_quadrature([sigma, hidden.bias.sigma]);
        let (start, offset) = if hidden.is_odd { (1, 0.5) } else { (0, 0.0) };
        let below = (midway - first - offset) as usize;
        for candidate in all[start..].iter_mut().step_by(2).skip(below).take(2) {
            candidate.two += hidden.odds * density(midway - candidate.value, sigma);
        }
    }
    all
}
