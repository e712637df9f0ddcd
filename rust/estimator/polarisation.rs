//! Stage 12: the odds that the spectrum is two polarisations' rather than one.
//!
//! Two copies of a spectrum, `s` lobes apart, multiply its fringe by `cos(pi s)`. Most splits so
//! fade it. One near a whole number of lobes does not, and is looked for by undoing it: a true
//! split leaves a spectrum that is nowhere negative.

use std::f64::consts::{FRAC_2_PI, PI};

use super::statistics::{SIGNIFICANT, Value, density, taper};
use super::trace::lanes;
use super::wings::Wings;
use crate::simd::{V, dispatch};

/// The prior odds of a split that fades the fringe.
const FADING_SPLIT: f64 = 0.1;
/// The same for a split near each whole number of lobes, up to the widest. Only this stage can
/// catch those, so they are given the benefit of the doubt.
const HIDDEN_SPLIT: f64 = 0.06;
const WIDEST_SPLIT: usize = 4;
/// The main lobe is taken at this many points a lobe. Splits are tried one point to each side of a
/// whole number, beyond which the fringe has faded.
const POINTS: usize = 10;
/// The shares of the light in the fainter polarisation that are tried.
const SHARES: [f64; 4] = [0.5, 0.4, 0.3, 0.2];
const LIGHTINGS: usize = 2 * SHARES.len();
/// Noise, and a split between those tried, leave less than this share of negative light.
const NEGATIVE: f64 = 0.03;
/// A split alone is a spread of half its size, or less if the lighting is unequal. The measured
/// spread is at least this share of it.
const SPREAD_OF_SPLIT: f64 = 0.35;
/// The least chance that a spectrum can be undone by accident.
const CHANCE: f64 = 0.05;

/// A split that leaves the fringe as it was.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hidden {
    /// Against one polarisation.
    pub odds: f64,
    /// Whether it turns the fringe over.
    pub is_odd: bool,
    /// How far it pulls the centroid from midway between the two, in lobes.
    pub pull: Value,
}

#[derive(Clone, Debug)]
pub(crate) struct Split {
    /// The odds, against one polarisation, of two that have faded the fringe and left it upright,
    /// and of two that have also turned it over.
    pub upright: f64,
    pub turned: f64,
    /// One sigma of how far their unequal lighting pulls the centroid, in lobes.
    pub lighting: f64,
    pub hidden: Vec<Hidden>,
}

impl Split {
    pub fn new(wings: &Wings, visibility: Value, spread: f64, light: &mut Vec<f64>) -> Self {
        let (loss, unfaded) = (
            (1.0 - visibility.value).max(0.0),
            1.0 - (PI / POINTS as f64).cos(),
        );
        // The size of a cosine of any angle, blurred by the visibility's own error.
        let any_split = FRAC_2_PI / (loss * (2.0 - loss)).max(visibility.sigma).sqrt();
        let faded = taper(
            loss,
            unfaded - 2.0 * visibility.sigma,
            unfaded + SIGNIFICANT * visibility.sigma,
        );
        let odds = FADING_SPLIT * faded * any_split / density(loss, visibility.sigma) / 2.0;
        let has_room = |split: f64| spread > SPREAD_OF_SPLIT * split;
        let angle = (1.0 - loss).acos() / PI;
        let mut hidden = Vec::with_capacity(LIGHTINGS * WIDEST_SPLIT);
        for lobes in (1..=WIDEST_SPLIT).take_while(|&lobes| has_room(lobes as f64)) {
            if lobes == 1 {
                wings.main_lobe::<POINTS>(light);
            }
            find_hidden(light, lobes, &mut hidden);
        }
        Self {
            upright: if has_room(angle) { odds } else { 0.0 },
            turned: if has_room(1.0 - angle) { odds } else { 0.0 },
            // The fainter has a fifth to a half of the light, and the split is about two spreads.
            lighting: 0.35 * spread.min(WIDEST_SPLIT as f64 / 2.0),
            hidden,
        }
    }
}

/// Adds the lightings under which `light` can be two copies that lie about `lobes` apart.
fn find_hidden(light: &[f64], lobes: usize, found: &mut Vec<Hidden>) {
    let (points, split) = (lobes * POINTS, lobes as f64);
    let tried = fits(light, [points - 1, points, points + 1]);
    if tried.as_flattened().iter().all(|&fits| fits == 0.0) {
        return;
    }
    // A smooth spectrum can be undone anywhere, even half a lobe on, where the fringe would be gone.
    let control = fits(light, [points - POINTS / 2, points + POINTS / 2]);
    for lighting in 0..LIGHTINGS {
        let fits = tried[0][lighting]
            .max(tried[1][lighting])
            .max(tried[2][lighting]);
        let chance = (control[0][lighting] + control[1][lighting]) / 2.0 + CHANCE / split;
        let towards = if lighting < SHARES.len() {
            -split
        } else {
            split
        };
        found.extend((fits > 0.0).then(|| Hidden {
            odds: HIDDEN_SPLIT / LIGHTINGS as f64 * fits / chance,
            is_odd: lobes % 2 == 1,
            pull: Value {
                value: towards * (0.5 - SHARES[lighting % SHARES.len()]),
                sigma: split * (SHARES[0] - SHARES[1]) / 2.0,
            },
        }));
    }
}

/// How well, from 0 to 1, a split of each of so many `points` can be undone: for each of [`SHARES`]
/// with the brighter copy below, and then above.
fn fits<const N: usize>(light: &[f64], points: [usize; N]) -> [[f64; LIGHTINGS]; N] {
    let mut fits = [[0.0; LIGHTINGS]; N];
    dispatch!(simd => for lane in (0..LIGHTINGS).step_by(lanes(simd)) {
        // In the first half of the lightings, the brighter copy lies below.
        let (zero, upwards) = (V::splat(simd, 0.0), -V::places(simd) + SHARES.len() as f64 - lane as f64);
        let share = V::load(simd, &[SHARES; 2].as_flattened()[lane..]);
        let ratio = share / (-share + 1.0);
        for (fits, points) in fits.iter_mut().zip(points) {
            let (mut negative, mut all) = ([zero; 2], [0.0; 2]);
            // Each row of points a split apart is undone on its own. The rows lie half a lobe
            // apart, and go two at a time so that neither waits on itself.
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
            let excess = (negative[0] + negative[1]) / (NEGATIVE * f64::abs(all[0] + all[1]));
            (-excess.smoothstep() + 1.0).store(&mut fits[lane..]);
        }
    });
    fits
}
