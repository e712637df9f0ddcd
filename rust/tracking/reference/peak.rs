//! Measures one peak of the reference, and compares it with other peaks.
//!
//! `finding` uses these tests to tell gratings from side lobes, noise and the source's own shape.

use std::ops::Range;

use crate::estimator::trace::{Trace, to_wavelength};
use crate::tracking::detect::{CERTAIN, WIDEST_SPREAD};

/// A peak's foot is where it falls to this fraction of its height.
pub(crate) const FOOT: f64 = 0.15;
/// Noise alone gives dips of up to this many sigmas, and peaks of up to twice as many.
pub(super) const NOISE_DIP: f64 = 5.0;
/// A peak has steep sides if its width at the foot is less than this many times its width at half
/// height. A Gaussian has 1.65, and a chirped grating has far less.
const STEEP_SIDES: f64 = 1.3;
/// A side lobe's mirror image, and the next lobe beyond it, have at least this fraction of its
/// height.
const MATCHING: f64 = 0.25;
/// No grating is wider than this fraction of its wavelength, which is about 30 nm at 1550 nm.
pub(super) const WIDEST: f64 = 0.02;

/// A maximum between two dips, or several maxima that belong to one grating.
#[derive(Clone, Debug)]
pub(crate) struct Peak {
    /// The index of the highest sample.
    pub top: usize,
    /// The height above the background, whose level is `floor`.
    pub height: f64,
    pub floor: f64,
    /// The middle and the width of the part above half its height, in units of position.
    pub centre: f64,
    pub width: f64,
    /// The position on each side at which it falls to [`FOOT`], or reaches a dip.
    pub foot: [f64; 2],
    /// Whether it falls to its foot on both sides.
    pub stands_free: bool,
    /// Whether it is certainly real. Even speckle, which has more outliers than Gaussian noise,
    /// cannot have made it.
    pub is_sure: bool,
}

impl Peak {
    /// Measures the peak whose highest sample is `top`, within the samples `dips`. Returns `None`
    /// if the scan ends before the peak falls to half its height.
    pub fn new(trace: Trace, top: usize, dips: Range<usize>, floor: f64) -> Option<Self> {
        let height = trace.power[top] - floor;
        let crossings = |share: f64| {
            let level = floor + share * height;
            let cross = |outer: usize, inner: usize| {
                let part = (trace.power[inner] - level) / (trace.power[inner] - trace.power[outer]);
                trace.u[inner] + part * (trace.u[outer] - trace.u[inner])
            };
            let below = |i: &usize| trace.power[*i] < level;
            let low = (dips.start..top).rfind(below).map(|i| cross(i, i + 1));
            let high = (top + 1..dips.end).find(below).map(|i| cross(i, i - 1));
            [low, high]
        };
        let (half, ends) = (crossings(0.5), [trace.u[dips.start], trace.u[dips.end - 1]]);
        let cut_off = (half[0].is_none() && dips.start == 0)
            || (half[1].is_none() && dips.end == trace.len());
        let [low, high] = [0, 1].map(|side| half[side].unwrap_or(ends[side]));
        let foot = crossings(FOOT);
        (height > 0.0 && !cut_off).then(|| Self {
            top,
            height,
            floor,
            centre: (low + high) / 2.0,
            width: high - low,
            foot: [0, 1].map(|side| foot[side].unwrap_or(ends[side])),
            stands_free: foot.iter().all(Option::is_some),
            is_sure: false,
        })
    }

    /// Tells whether the peak is more than noise can make, even if the noise is speckle. `noise` is
    /// the sigma of one sample.
    ///
    /// If the peak stands free, all its samples above half height count as evidence. Otherwise only
    /// the highest sample counts.
    pub fn is_beyond(&self, noise: f64, trace: Trace) -> bool {
        let [low, high] = [-0.5, 0.5].map(|side| self.centre + side * self.width);
        let upper = trace.between(low, high).power;
        let light: f64 = upper.iter().map(|power| power - self.floor).sum();
        let together = self.stands_free && light > CERTAIN * noise * (upper.len() as f64).sqrt();
        // A hot pixel leaves its neighbours dark.
        let beside = trace.power[self.top - 1].max(trace.power[self.top + 1]) - self.floor;
        (together || self.height > CERTAIN * noise) && beside > NOISE_DIP * noise
    }

    /// Tells whether the peak is only the overshoot at an edge. The light beside it then falls
    /// below the floor by more than the peak's height.
    pub fn is_overshoot(&self, trace: Trace) -> bool {
        let reach = self.foot_width();
        let around = trace.between(self.foot[0] - reach, self.foot[1] + reach);
        let is_far_below = |&power: &f64| self.floor - power > self.height;
        !self.is_broad() && around.power.iter().any(is_far_below)
    }

    fn foot_width(&self) -> f64 {
        self.foot[1] - self.foot[0]
    }

    /// Tells whether the peak has steep sides, as a chirped grating has.
    pub fn is_steep(&self) -> bool {
        self.stands_free && self.foot_width() < STEEP_SIDES * self.width
    }

    /// Tells whether the peak is too wide for a grating. It is then a broad maximum of the source
    /// (a *hump*), or the light between the dips of a long-period grating.
    pub fn is_broad(&self) -> bool {
        let relative = self.width * to_wavelength(self.centre);
        match self.is_steep() {
            true => relative > WIDEST,
            false => relative > WIDEST_SPREAD,
        }
    }

    /// Tells whether the peak can be a side lobe of `parent`. `lobes` are the higher peaks that are
    /// already known to be side lobes.
    ///
    /// There are two signs of a side lobe: it is narrower than a grating of the same design, and it
    /// is one of several. With one sign, the peak may have half the height of a saturated grating's
    /// lobes. With both signs it may have twice that height, which ripple can cause.
    pub fn is_lobe_of(&self, parent: &Self, lobes: &[Self], trace: Trace) -> bool {
        // If the Bragg wavelength changes near the grating's ends, a row of lobes appears on one
        // side, each lower than the last. Further out they merge into one wide tail, which does not
        // stand free.
        let follows = (lobes.iter()).any(|lobe| self.is_close_to(lobe) && lobe.is_close_to(self));
        let is_narrow = self.width < 0.75 * parent.width;
        let is_in_row = (is_narrow || !self.stands_free)
            && (follows || (MATCHING..1.0).contains(&self.light_beyond(parent, trace)));
        let signs = [
            is_narrow || (follows && is_in_row),
            is_in_row || self.mirrored_in(parent, trace) > MATCHING,
        ];
        let allowed = signs.into_iter().filter(|&sign| sign).count() as f64;
        let is_on_top = is_ripple(trace, self, parent);
        self.height < allowed * allowed / 2.0 * self.lobes_of(parent, trace) && !is_on_top
    }

    /// Returns the height that the side lobes of `parent` would have here, if it were saturated.
    pub fn lobes_of(&self, parent: &Self, trace: Trace) -> f64 {
        let foot = parent.foot_width() + trace.du[parent.top];
        parent.height * (foot / (2.0 * (self.centre - parent.centre))).powi(2)
    }

    /// Returns the highest light at the mirror position on the other side of `parent`, divided by
    /// this peak's height.
    pub fn mirrored_in(&self, parent: &Self, trace: Trace) -> f64 {
        self.light_at(2.0 * parent.centre - self.centre, parent.floor, trace)
    }

    /// Returns the same ratio where the next side lobe of `parent` would be, two widths further
    /// out.
    fn light_beyond(&self, parent: &Self, trace: Trace) -> f64 {
        let step = (2.0 * self.width).copysign(self.centre - parent.centre);
        self.light_at(self.centre + step, parent.floor, trace)
    }

    /// Returns the highest light within half a width of `position`, divided by this peak's height.
    fn light_at(&self, position: f64, floor: f64, trace: Trace) -> f64 {
        let around = trace.between(position - self.width / 2.0, position + self.width / 2.0);
        let highest = (around.power.iter()).fold(0.0, |most, power| (power - floor).max(most));
        highest / self.height
    }

    /// Tells whether the gap to the peak `above` is small compared with the wider of the two.
    pub fn is_close_to(&self, above: &Self) -> bool {
        above.foot[0] - self.foot[1] < 0.75 * self.foot_width().max(above.foot_width())
    }

    /// Widens the peak to include another `part` of the same grating.
    fn absorb(&mut self, part: &Self) {
        if part.height > FOOT * self.height {
            let low = (self.centre - self.width / 2.0).min(part.centre - part.width / 2.0);
            let high = (self.centre + self.width / 2.0).max(part.centre + part.width / 2.0);
            (self.centre, self.width) = ((low + high) / 2.0, high - low);
        }
        self.foot = [
            self.foot[0].min(part.foot[0]),
            self.foot[1].max(part.foot[1]),
        ];
    }
}

/// Tells whether two sizes with this `ratio` can belong to gratings of the same design.
pub(crate) fn is_alike(ratio: f64) -> bool {
    (0.5..2.0).contains(&ratio)
}

/// Joins `pieces` into one peak, which keeps the height of the highest.
pub(super) fn joined(pieces: &[Peak]) -> Option<Peak> {
    let mut whole = pieces
        .iter()
        .max_by(|a, b| a.height.total_cmp(&b.height))?
        .clone();
    pieces.iter().for_each(|piece| whole.absorb(piece));
    whole.stands_free |= pieces.len() > 1;
    Some(whole)
}

/// Tells whether the dip between two peaks is as shallow as the ripple on a chirped grating's top.
pub(super) fn is_ripple(trace: Trace, a: &Peak, b: &Peak) -> bool {
    /// Such a ripple stays above this fraction of the higher peak.
    const RIPPLE: f64 = 0.3;
    let least = a.floor + RIPPLE * a.height.max(b.height);
    trace
        .between(a.centre.min(b.centre), a.centre.max(b.centre))
        .power
        .iter()
        .all(|&power| power > least)
}
