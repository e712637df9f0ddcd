//! Stage 12 of the estimator: computes the odds that the spectrum comes from two polarisations
//! rather than one.
//!
//! Birefringence *splits* a spectrum into two copies. If they lie `s` side-lobe periods ("lobes")
//! apart, the fringe of the side lobes is multiplied by `cos(pi s)`. Most splits therefore weaken
//! the fringe, and a negative cosine also inverts it.
//!
//! A split near a whole number of lobes is *hidden*, because it does not weaken the fringe. It is
//! found by deconvolution: removing a true split leaves a spectrum that is nowhere negative. Stage
//! 13 uses the odds to choose the plain mean.

use std::f64::consts::{FRAC_2_PI, PI};

use super::statistics::{SIGNIFICANT, Value, density, taper};
use super::trace::lanes;
use super::wings::Wings;
use crate::simd::{V, dispatch};

/// The prior odds of a split that weakens the fringe.
const FADING_SPLIT: f64 = 0.1;
/// The prior odds of a hidden split, for each whole number of lobes. They are set high, because no
/// other stage can detect such a split.
const HIDDEN_SPLIT: f64 = 0.06;
/// The widest hidden split that is tested, in lobes.
const WIDEST_SPLIT: usize = 4;
/// The number of points per lobe at which the main lobe is resampled. Hidden splits are tested at
/// each whole number of lobes and one point to either side. Further away, a split weakens the
/// fringe.
const POINTS: usize = 10;
/// The shares of the power in the weaker polarisation that are tested.
const SHARES: [f64; 4] = [0.5, 0.4, 0.3, 0.2];
/// The number of power ratios that are tested: each share, with the stronger copy below and above.
const POWER_RATIOS: usize = 2 * SHARES.len();
/// The share of negative light at which a split is ruled out. Noise, or a true split that lies
/// between the tested ones, leaves less than this.
const MAX_NEGATIVE: f64 = 0.03;
/// The least spread that a split causes, as a share of the split. Equal powers give a half, and
/// unequal powers give less.
const SPREAD_OF_SPLIT: f64 = 0.35;
/// The least probability that a spectrum without a split passes the test for a split of one lobe.
const MIN_CHANCE: f64 = 0.05;

/// A possible split that does not weaken the fringe.
#[derive(Clone, Copy, Debug)]
pub(crate) struct HiddenSplit {
    /// The odds of this split against one polarisation.
    pub odds: f64,
    /// Whether it is an odd number of lobes, and so inverts the fringe.
    pub is_odd: bool,
    /// The distance of the centroid from the midpoint of the two copies, in lobes.
    pub bias: Value,
}

/// The odds of each kind of split, against one polarisation.
#[derive(Clone, Debug)]
pub(crate) struct Split {
    /// The odds of a split that has weakened the fringe without inverting it.
    pub upright: f64,
    /// The odds of a split that has weakened the fringe and inverted it.
    pub inverted: f64,
    /// The sigma that unequal power in the two polarisations gives the centroid, in lobes.
    pub imbalance: f64,
    pub hidden: Vec<HiddenSplit>,
}

impl Split {
    /// Computes the odds from the fringe's `visibility` and from the shape of the main lobe.
    /// `spread` is the largest plausible spread in lobes, and `light` is a buffer.
    pub fn new(wings: &Wings, visibility: Value, spread: f64, light: &mut Vec<f64>) -> Self {
        let loss = (1.0 - visibility.value).max(0.0);
        let unfaded = 1.0 - (PI / POINTS as f64).cos();
        // This is the probability density of `|cos|` for a random angle, blurred by the error of
        // the visibility.
        let any_split = FRAC_2_PI / (loss * (2.0 - loss)).max(visibility.sigma).sqrt();
        let faded = taper(
            loss,
            unfaded - 2.0 * visibility.sigma,
            unfaded + SIGNIFICANT * visibility.sigma,
        );
        let odds = FADING_SPLIT * faded * any_split / density(loss, visibility.sigma) / 2.0;
        let has_room = |split: f64| spread > SPREAD_OF_SPLIT * split;
        let angle = (1.0 - loss).acos() / PI;
        let mut hidden = Vec::with_capacity(POWER_RATIOS * WIDEST_SPLIT);
        for lobes in (1..=WIDEST_SPLIT).take_while(|&lobes| has_room(lobes as f64)) {
            if lobes == 1 {
                wings.main_lobe::<POINTS>(light);
            }
            find_hidden(light, lobes, &mut hidden);
        }
        Self {
            upright: if has_room(angle) { odds } else { 0.0 },
            inverted: if has_room(1.0 - angle) { odds } else { 0.0 },
            // The weaker polarisation has a fifth to a half of the power, and the split is about
            // twice the spread.
            imbalance: 0.35 * spread.min(WIDEST_SPLIT as f64 / 2.0),
            hidden,
        }
    }
}

/// Adds to `found` each power ratio for which `light` can be two copies that lie about `lobes`
/// apart.
fn find_hidden(light: &[f64], lobes: usize, found: &mut Vec<HiddenSplit>) {
    let (points, split) = (lobes * POINTS, lobes as f64);
    let tried = fits(light, [points - 1, points, points + 1]);
    if tried.as_flattened().iter().all(|&fits| fits == 0.0) {
        return;
    }
    // A smooth spectrum passes the test for any split. The control tests splits that differ by half
    // a lobe. Those would have removed the fringe, so they can pass only by accident.
    let control = fits(light, [points - POINTS / 2, points + POINTS / 2]);
    for ratio in 0..POWER_RATIOS {
        let fits = tried[0][ratio].max(tried[1][ratio]).max(tried[2][ratio]);
        let chance = (control[0][ratio] + control[1][ratio]) / 2.0 + MIN_CHANCE / split;
        let is_below = ratio < SHARES.len();
        let towards = if is_below { -split } else { split };
        found.extend((fits > 0.0).then(|| HiddenSplit {
            odds: HIDDEN_SPLIT / POWER_RATIOS as f64 * fits / chance,
            is_odd: lobes % 2 == 1,
            bias: Value {
                value: towards * (0.5 - SHARES[ratio % SHARES.len()]),
                sigma: split * (SHARES[0] - SHARES[1]) / 2.0,
            },
        }));
    }
}

/// Scores how well `light` can be deconvolved, from 0 (too much negative light) to 1 (none).
///
/// Each entry of `points` is a split, in points. Its scores are for each of [`SHARES`] with the
/// stronger copy below, and then for each with the stronger copy above.
fn fits<const N: usize>(light: &[f64], points: [usize; N]) -> [[f64; POWER_RATIOS]; N] {
    let mut fits = [[0.0; POWER_RATIOS]; N];
    dispatch!(simd => for lane in (0..POWER_RATIOS).step_by(lanes(simd)) {
        // In the first half of the power ratios, the stronger copy lies below.
        let (zero, upwards) = (V::splat(simd, 0.0), -V::places(simd) + SHARES.len() as f64 - lane as f64);
        let share = V::load(simd, &[SHARES; 2].as_flattened()[lane..]);
        let ratio = share / (-share + 1.0);
        for (fits, points) in fits.iter_mut().zip(points) {
            let (mut negative, mut all) = ([zero; 2], [0.0; 2]);
            // Points that lie one split apart form a row, and each row is deconvolved by its own
            // recursion. The rows start half a lobe apart. Two are processed together, because each
            // step must wait for the previous one.
            for row in (0..points - 1).step_by(POINTS) {
                let second = if row + POINTS / 2 < points - 1 { POINTS / 2 } else { light.len() };
                let (mut bright, mut first) = ([zero; 2], row);
                while first < light.len() {
                    for (i, at) in [first, first + second].into_iter().enumerate() {
                        if at < light.len() {
                            let (below, above) = (zero.all(light[at]), zero.all(light[light.len() - 1 - at]));
                            bright[i] = ratio.neg_mul_add(bright[i], zero.if_below(upwards, below, above));
                            negative[i] = negative[i] - bright[i].min(zero);
                            all[i] += light[at];
                        }
                    }
                    first += points;
                }
            }
            let excess = (negative[0] + negative[1]) / (MAX_NEGATIVE * f64::abs(all[0] + all[1]));
            (-excess.smoothstep() + 1.0).store(&mut fits[lane..]);
        }
    });
    fits
}
