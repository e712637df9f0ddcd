//! Joins the coarse and the fine value: which lobe, how sure, and what to flag.

use super::flags::*;
use super::lobes::Comparison;

/// A phase noisier than this, in lobes, cannot tell a lobe from the half lobe beside it.
const NOISIEST: f64 = 0.08;
/// The lobe is flagged as ambiguous when the others together are this likely.
const DOUBT: f64 = 0.1;
/// The prior odds that two polarisations have turned the lobes over without fading them.
const HIDDEN_FLIP: f64 = 0.02;
/// Strain moves the lobes' amplitude by about this share; a larger loss means two polarisations.
const VISIBILITY_SCATTER: f64 = 0.12;
/// Lobes whose frequency changes by more than this, beyond the stretch, are another grating's.
const MISTUNED: f64 = 0.015;
/// Neighbours are flagged once they make the phase this uncertain, in lobes.
const CROSSTALK: f64 = 0.04;

#[derive(Clone, Copy, Debug)]
pub(super) struct Value {
    pub value: f64,
    pub sigma: f64,
}

pub(super) struct Verdict {
    pub shift: Value,
    pub from_lobes: bool,
    pub flags: u32,
}

/// `base` is the shift at which the lobes' offset would be zero.
pub(super) fn decide(
    coarse: Value,
    base: f64,
    period: f64,
    fine: &Comparison,
    stretch: f64,
) -> Verdict {
    // Two polarisations, s apart, multiply the lobes by cos(pi s / period).
    let scatter = VISIBILITY_SCATTER.hypot(fine.visibility_sigma);
    let change = (fine.visibility - 1.0) / scatter;
    let different = fine.mistuning > MISTUNED + stretch || change > 6.0;
    let mut flags = (OVERLAP * u32::from(fine.crosstalk > CROSSTALK))
        | (DIFFERENT_GRATING * u32::from(different))
        | (SPLIT_PEAK * u32::from(change < -3.0 && !different));
    let fall_back = |sigma: f64, flags: u32| Verdict {
        shift: Value { sigma, ..coarse },
        from_lobes: false,
        flags,
    };
    if different || fine.sigma.is_nan() || fine.sigma > NOISIEST {
        return fall_back(coarse.sigma, flags);
    }

    // Candidates stand half a lobe apart; the odd ones need the lobes turned over.
    let flip_odds = (HIDDEN_FLIP * (change.min(0.0).powi(2) / 2.0).exp()).min(1.0);
    let (fine_sigma, first) = (fine.sigma * period, base + fine.offset * period);
    let variance = coarse.sigma.powi(2) + fine_sigma.powi(2);
    let nearest = (2.0 * (coarse.value - first) / period).round();
    let candidates = [-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0].map(|index| {
        let (value, flipped) = (
            first + (nearest + index) * period / 2.0,
            (nearest + index) % 2.0 != 0.0,
        );
        // Student's t with eight degrees of freedom, since the coarse sigma is itself an estimate.
        let likelihood = (1.0 + (value - coarse.value).powi(2) / (8.0 * variance)).powf(-4.5);
        (
            value,
            flipped,
            likelihood * if flipped { flip_odds } else { 1.0 },
        )
    });
    let total: f64 = candidates.iter().map(|c| c.2).sum();
    let (best, flipped, odds) = candidates
        .into_iter()
        .fold(candidates[0], |a, b| if b.2 > a.2 { b } else { a });
    let miss = (best - coarse.value).abs();
    if miss > 4.0 * variance.sqrt() || odds < total / 2.0 {
        // The two stages contradict each other, or the centroid cannot choose at all.
        return fall_back(coarse.sigma.max(miss), flags | AMBIGUOUS_LOBE);
    }
    flags |= SPLIT_PEAK * u32::from(flipped);
    let mut sigma = fine_sigma * coarse.sigma / variance.sqrt();
    if flipped || change < -2.0 {
        // Unequally lit polarisations turn the phase by any amount, though not the centroid.
        sigma = sigma.hypot(miss);
    }
    if odds < (1.0 - DOUBT) * total {
        flags |= AMBIGUOUS_LOBE;
        let others: f64 = candidates.iter().map(|c| c.2 * (c.0 - best).powi(2)).sum();
        sigma = sigma.hypot((others / total).sqrt());
    }
    Verdict {
        shift: Value {
            value: best + (coarse.value - best) * fine_sigma.powi(2) / variance,
            sigma,
        },
        from_lobes: true,
        flags,
    }
}
