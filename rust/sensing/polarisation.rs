//! Stage 8: the odds that the spectrum is two polarisations' rather than one.
//!
//! Two copies of a spectrum, `s` lobes apart, multiply its Fourier transform at a lag of `t`
//! lengths by `cos(pi s t)`. The fringe is the transform at `t = 1`, so it fades, and beyond half a
//! lobe it turns over.

use std::f64::consts::{FRAC_2_PI, PI};

use super::statistics::{Value, density, taper};

/// The prior odds of a split.
const SPLIT: f64 = 0.2;

/// Odds against one polarisation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Split {
    /// That there are two, and the fringe stands upright.
    pub upright: f64,
    /// That there are two, and the fringe has turned over.
    pub turned: f64,
    /// One sigma of how far unequal lighting pulls the centroid from midway, in lobes.
    pub lighting: f64,
}

impl Split {
    pub fn new(visibility: Value, spread: f64) -> Self {
        let loss = (1.0 - visibility.value).max(0.0);
        // The size of a cosine of any angle, blurred by the visibility's own error.
        let any_split = FRAC_2_PI / (loss * (2.0 - loss)).max(1.3 * visibility.sigma).sqrt();
        let odds = SPLIT * any_split / density(loss, visibility.sigma) / 2.0;
        // A split of s alone is a spread of s / 2, or a little less if the lighting is unequal.
        let angle = (1.0 - loss).acos() / PI;
        let room_for = |split: f64| taper(spread, 0.3 * split, 0.45 * split + f64::EPSILON);
        Self {
            upright: odds * room_for(angle),
            turned: odds * room_for(1.0 - angle),
            lighting: 0.25 * spread.min(1.5),
        }
    }
}
