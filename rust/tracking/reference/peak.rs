//! Step 4: one maximum of a reference, and how it stands to another.

use std::ops::Range;

use crate::estimator::trace::{Trace, flip};
use crate::tracking::detect::{PLAIN, WIDEST_SPREAD};

/// A peak's foot is where it falls to this share of its height.
pub(crate) const FOOT: f64 = 0.15;
/// Noise alone gives dips of up to this many sigmas, and peaks of up to twice as many.
pub(super) const NOISE_DIP: f64 = 5.0;
/// A bell is 1.65 times as wide at its foot as at half its height, and a chirped grating far less.
const STEEP_SIDES: f64 = 1.3;
/// A side lobe's mirror image, and the next lobe beyond it, have at least this share of its height.
const MATCHING: f64 = 0.25;
/// No grating is wider than this share of its wavelength, which is 30 nm at 1550.
pub(super) const WIDEST: f64 = 0.02;

/// A maximum between two dips, or several that are one grating's.
#[derive(Clone, Debug)]
pub(crate) struct Peak {
    /// The index of the highest sample.
    pub top: usize,
    /// Above the background, which is `floor`.
    pub height: f64,
    pub floor: f64,
    /// The middle of the part above half its height, and that part's width.
    pub centre: f64,
    pub width: f64,
    /// Where it falls to [`FOOT`], or to a dip.
    pub foot: [f64; 2],
    /// Whether it falls to its foot on both sides.
    pub stands_free: bool,
    /// Whether even speckle, whose tails are longer than noise's, cannot have made it.
    pub is_sure: bool,
}

impl Peak {
    /// `None` unless it falls to half its height on both sides before the scan ends.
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
            [
                low,
                (top + 1..dips.end).find(below).map(|i| cross(i, i - 1)),
            ]
        };
        let (half, ends) = (crossings(0.5), [trace.u[dips.start], trace.u[dips.end - 1]]);
        let cut_off = (half[0].is_none() && dips.start == 0)
            || (half[1].is_none() && dips.end == trace.len());
        let ([low, high], foot) = (
            [0, 1].map(|side| half[side].unwrap_or(ends[side])),
            crossings(FOOT),
        );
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

    /// Whether it is more than this `noise` of one sample can make, even if that is speckle. All
    /// the samples of a peak that stands free are evidence, and otherwise only the highest.
    pub fn is_beyond(&self, noise: f64, trace: Trace) -> bool {
        let [low, high] = [-0.5, 0.5].map(|side| self.centre + side * self.width);
        let upper = trace.between(low, high).power;
        let light: f64 = upper.iter().map(|power| power - self.floor).sum();
        let together = self.stands_free && light > PLAIN * noise * (upper.len() as f64).sqrt();
        // A hot pixel leaves its neighbours dark.
        let beside = trace.power[self.top - 1].max(trace.power[self.top + 1]) - self.floor;
        (together || self.height > PLAIN * noise) && beside > NOISE_DIP * noise
    }

    /// Whether it stands on the brink of a fall that is deeper than it is high.
    pub fn is_overshoot(&self, trace: Trace) -> bool {
        let reach = self.foot_width();
        let around = trace.between(self.foot[0] - reach, self.foot[1] + reach);
        !self.is_broad()
            && around
                .power
                .iter()
                .any(|&power| self.floor - power > self.height)
    }

    fn foot_width(&self) -> f64 {
        self.foot[1] - self.foot[0]
    }

    pub fn is_steep(&self) -> bool {
        self.stands_free && self.foot_width() < STEEP_SIDES * self.width
    }

    /// Whether it is a source's hump, or one that a long-period grating has cut out.
    pub fn is_broad(&self) -> bool {
        let relative = self.width * flip(self.centre);
        relative
            > if self.is_steep() {
                WIDEST
            } else {
                WIDEST_SPREAD
            }
    }

    /// Whether it can be a side lobe of `parent`: low enough, and either narrower than a grating of
    /// that design or one of several. One sign allows half of a saturated grating's lobes, and both
    /// allow twice as much, as ripple can give. `lobes` are the higher peaks that are side lobes.
    pub fn is_lobe_of(&self, parent: &Self, lobes: &[Self], trace: Trace) -> bool {
        // Ends whose Bragg wavelength bends put a row of lobes on one side, each lower than the last.
        // Further out they merge into one wide tail, which does not stand free.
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

    /// The height here of the side lobes of a saturated grating as wide as `parent`.
    pub fn lobes_of(&self, parent: &Self, trace: Trace) -> f64 {
        let foot = parent.foot_width() + trace.du[parent.top];
        parent.height * (foot / (2.0 * (self.centre - parent.centre))).powi(2)
    }

    /// The highest light on the other side of `parent`, over its own.
    pub fn mirrored_in(&self, parent: &Self, trace: Trace) -> f64 {
        self.light_at(2.0 * parent.centre - self.centre, parent.floor, trace)
    }

    /// The same where the next side lobe of `parent` would be, which is two widths further out.
    fn light_beyond(&self, parent: &Self, trace: Trace) -> f64 {
        let step = (2.0 * self.width).copysign(self.centre - parent.centre);
        self.light_at(self.centre + step, parent.floor, trace)
    }

    fn light_at(&self, position: f64, floor: f64, trace: Trace) -> f64 {
        let around = trace.between(position - self.width / 2.0, position + self.width / 2.0);
        let highest = (around.power.iter()).fold(0.0, |most, power| (power - floor).max(most));
        highest / self.height
    }

    pub fn is_close_to(&self, above: &Self) -> bool {
        above.foot[0] - self.foot[1] < 0.75 * self.foot_width().max(above.foot_width())
    }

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

/// Whether two sizes with this `ratio` may be those of like gratings.
pub(crate) fn is_alike(ratio: f64) -> bool {
    (0.5..2.0).contains(&ratio)
}

pub(super) fn joined(pieces: &[Peak]) -> Option<Peak> {
    let mut whole = pieces
        .iter()
        .max_by(|a, b| a.height.total_cmp(&b.height))?
        .clone();
    pieces.iter().for_each(|piece| whole.absorb(piece));
    whole.stands_free |= pieces.len() > 1;
    Some(whole)
}

/// Whether the light between two peaks stays as high as on a chirped grating's top.
pub(super) fn is_ripple(trace: Trace, a: &Peak, b: &Peak) -> bool {
    const RIPPLE: f64 = 0.3;
    let least = a.floor + RIPPLE * a.height.max(b.height);
    trace
        .between(a.centre.min(b.centre), a.centre.max(b.centre))
        .power
        .iter()
        .all(|&power| power > least)
}
