//! Computes the likelihood that a patch belongs to one grating, to several, or to none.
//!
//! The evidence is each grating's motion, area and width. All results are costs: negative
//! log-likelihoods, in nats. `assignment` searches for the lowest sum of these costs.

use std::cell::Cell;

use crate::estimator::trace::{to_wavelength, to_wavenumber};
use crate::tracking::detect::{CERTAIN, Patch, WIDEST_SPREAD};
use crate::tracking::reference::Fibre;
use crate::tracking::state::{Motion, Status, Track};

/// The cost of the first damage to a fibre that had all its gratings. A break removes many gratings
/// at once, so this is paid once, and is much more than each grating adds.
const DAMAGE: f64 = 6.0;
/// The cost of each missing grating.
const MISSING: f64 = 1.0;
/// The further cost of a missing grating that was followed until this frame.
const VANISHED: f64 = 3.5;
/// The total cost of losing one grating from an undamaged fibre.
pub(super) const FIRST_LOSS: f64 = DAMAGE + MISSING + VANISHED;
/// The cost of a new peak that is as large as a grating. It is more than any move costs, so a
/// missing grating takes such a peak.
const NEW_PEAK: f64 = 18.0;
/// The cost of a grating's light being split into several patches.
const IN_PIECES: f64 = 3.0;
/// The cost of two gratings passing each other when their motion did not predict it.
pub(super) const PASSING: f64 = 5.0;
/// The cost of a pairing that the estimator rejects, because the side lobes or the width are
/// another grating's. It takes two such rejections to make an identity sure.
const ANOTHER_GRATING: f64 = 3.5;
/// The scatter of the logarithm of a patch's area from frame to frame: a third of a decibel.
const AREA_SCATTER: f64 = 0.08;
/// The limit of that scatter over a long time. Strain can double the area, and this is a third of
/// that change.
const STRAINED_AREA: f64 = 0.25;
/// The highest cost of a change of area. It is limited because a bend can remove any fraction of
/// one grating's light.
const MOST_AREA_COST: f64 = 10.0;
/// The highest cost of a change of width. It is limited because uneven strain can give any width.
const MOST_WIDTH_COST: f64 = 3.0;
/// A stray patch with less than this fraction of the smallest grating's area costs less, unless it
/// stands far above the clutter.
const FADED: f64 = 0.03;
/// The least width of a piece of a grating, in lobe periods, times the root of its fraction of the
/// light.
///
/// A piece with a fraction `f` of the light would be `1 / f` lobe periods wide on its own.
/// Interference with the rest can halve its apparent fraction, and can make it as narrow as this
/// constant divided by `sqrt(f)`.
const SHARPEST_PIECE: f64 = 0.9;

/// A change that affects all gratings of the fibre since the last frame. Its cost is counted once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CommonChange {
    pub cost: f64,
    /// The factor by which all the light has changed.
    pub gain: f64,
    /// Every wavelength has been multiplied by `ratio`, and then moved by `shift_nm`.
    pub ratio: f64,
    pub shift_nm: f64,
    /// Whether a new load has let any of the gratings jump, and pass any others.
    pub reloaded: bool,
}

impl CommonChange {
    pub const NOTHING: Self = Self {
        cost: 0.0,
        gain: 1.0,
        ratio: 1.0,
        shift_nm: 0.0,
        reloaded: false,
    };

    /// Returns the wavelength after the change.
    pub fn apply(&self, wavelength_nm: f64) -> f64 {
        wavelength_nm * self.ratio + self.shift_nm
    }

    /// Returns where `position` would be without the change.
    pub fn undo(&self, position: f64) -> f64 {
        position * self.ratio / (1.0 + self.shift_nm * position)
    }
}

/// A frame's patches, and everything that was known about the gratings before that frame.
#[derive(Clone, Copy)]
pub(crate) struct Scene<'a> {
    pub fibre: &'a Fibre,
    pub tracks: &'a [Track],
    pub motions: &'a [Motion],
    pub patches: &'a [Patch],
    /// The ranges of position in which the frame can show no light.
    pub blind: &'a [[f64; 2]],
    /// The background's noise and ripple.
    pub clutter: f64,
    /// The pairs of a grating and a patch that the estimator has rejected.
    pub rejected: &'a [(usize, usize)],
}

impl Scene<'_> {
    /// Returns the last known area of a grating's light.
    pub fn area(&self, grating: usize) -> f64 {
        self.fibre.gratings[grating].area * self.tracks[grating].area
    }

    /// Returns the costs of the change in area and of the change in width, if `light` belongs to
    /// this grating alone. `gain` is the factor by which the whole fibre's light has changed.
    #[inline(always)]
    pub fn misfits(&self, grating: usize, light: &Patch, gain: f64) -> [f64; 2] {
        let (track, own) = (&self.tracks[grating], &self.fibre.gratings[grating]);
        let widened = (light.width() / (track.width * own.width)).ln();
        let grown = (light.area / (gain * self.area(grating))).ln();
        let frames = if track.is_unidentified() {
            f64::MAX.sqrt()
        } else {
            f64::from(track.frames_missed) + 1.0
        };
        let drift = AREA_SCATTER.powi(2) * frames;
        // A strong grating reflects more light in total when strain spreads its peak.
        let spreading = (own.sensor.reflectance() * widened / 2.0).powi(2);
        [
            student(grown, drift.min(STRAINED_AREA.powi(2)) + spreading, 5.0),
            student(widened, drift + (track.width_jitter * frames).powi(2), 3.0),
        ]
    }

    /// Tells whether any part of the range between two positions lies outside the scan or in a
    /// dropout.
    fn is_cut(&self, low: f64, high: f64) -> bool {
        self.blind
            .iter()
            .any(|ends| low < ends[1] && high > ends[0])
    }

    /// Returns the gratings that a `common` move takes wholly or partly out of sight.
    pub fn carried_out(&self, common: CommonChange) -> Vec<usize> {
        let has_left = |&grating: &usize| {
            let place = to_wavenumber(common.apply(to_wavelength(self.motions[grating].expected)));
            let width = self.fibre.gratings[grating].width;
            self.tracks[grating].status != Status::Lost && self.is_cut(place - width, place + width)
        };
        (0..self.tracks.len()).filter(has_left).collect()
    }

    /// Tells whether two patches can be pieces of one grating, whose finest spectral detail has the
    /// width `finest`.
    pub fn can_be_pieces(a: &Patch, b: &Patch, finest: f64) -> bool {
        let is_wide_enough = |piece: &Patch| {
            piece.width() * (piece.area / (a.area + b.area)).sqrt() > SHARPEST_PIECE * finest
        };
        (a.centre - b.centre).abs() * to_wavelength(a.centre) < WIDEST_SPREAD
            && is_wide_enough(a)
            && is_wide_enough(b)
    }
}

/// The costs for one scene under one common change.
pub(super) struct Costs<'a> {
    pub scene: Scene<'a>,
    pub common: CommonChange,
    /// For each patch: the cost of leaving it to no grating, and whether it may be a piece of one.
    strays: Vec<(f64, bool)>,
    /// For each grating and patch: the cost of the move, and the total cost. They are NaN until
    /// they are first needed.
    alone: Vec<[Cell<f64>; 2]>,
    /// The gratings that the common move has carried out of sight.
    outside: Vec<usize>,
}

impl<'a> Costs<'a> {
    /// Computes the cost of leaving each patch to no grating. The other costs are computed on
    /// demand.
    pub fn new(scene: Scene<'a>, common: CommonChange) -> Self {
        let Scene {
            fibre,
            tracks,
            patches,
            ..
        } = scene;
        let finest = fibre
            .gratings
            .iter()
            .fold(f64::MAX, |least, g| least.min(g.sensor.finest()));
        let areas = || (0..tracks.len()).map(|grating| scene.area(grating));
        let least = areas().fold(f64::MAX, f64::min);
        let most = areas().fold(0.0, f64::max);
        let widths = tracks
            .iter()
            .zip(&fibre.gratings)
            .map(|(track, grating)| track.width * grating.width);
        let widest = widths.fold(0.0, f64::max);
        // A patch that is wider than any grating counts as smaller, because it is less like one.
        let grating_like = |patch: &Patch| patch.area * (widest / patch.width()).min(1.0).powi(2);
        let largest = patches.iter().map(grating_like).fold(0.0, f64::max);
        let stray = |(index, patch): (usize, &Patch)| {
            let beside = [patches[..index].last(), patches.get(index + 1)];
            let mut beside = beside.into_iter().flatten();
            let is_piece = beside.any(|other| Scene::can_be_pieces(patch, other, finest));
            let dimmed = (patch.floor / fibre.floor).clamp(f64::MIN_POSITIVE, 1.0);
            let clear = (patch.area / (FADED * least * dimmed))
                .max((patch.height / (CERTAIN * scene.clutter)).powi(2));
            let size = (grating_like(patch) / largest * most / least)
                .min(clear)
                .min(1.0);
            let cost = if fibre.is_known_stray(patch) {
                IN_PIECES
            } else {
                NEW_PEAK * size.sqrt()
            };
            match is_piece {
                true => (cost.min(NEW_PEAK - MOST_AREA_COST), true),
                false => (cost, false),
            }
        };
        Self {
            scene,
            common,
            outside: scene.carried_out(common),
            strays: patches.iter().enumerate().map(stray).collect(),
            alone: vec![[f64::NAN; 2].map(Cell::new); tracks.len() * patches.len()],
        }
    }

    /// Returns the cost of `patch` holding exactly these `gratings`.
    pub fn patch(&self, patch: usize, mut gratings: impl Iterator<Item = usize> + Clone) -> f64 {
        let all = gratings.clone();
        match (gratings.next(), gratings.next()) {
            (None, _) => self.strays[patch].0,
            (Some(grating), None) => self.alone(grating, patch),
            _ => self.shared(patch, all),
        }
    }

    /// Returns a lower bound on [`patch`](Self::patch), which is much quicker to compute.
    #[inline]
    pub fn at_least(&self, patch: usize, gratings: impl Iterator<Item = usize>) -> f64 {
        let least = |grating: usize| {
            let motion = &self.scene.motions[grating];
            match self.common.reloaded {
                true => motion.least.min(0.0),
                false => motion.least,
            }
        };
        gratings
            .map(least)
            .reduce(|a, b| a + b)
            .unwrap_or(self.strays[patch].0)
    }

    /// Returns the cost of a grating's move to `place`. The caller has already removed the common
    /// move from `place`.
    #[inline]
    fn motion(&self, grating: usize, place: f64) -> f64 {
        let motion = &self.scene.motions[grating];
        match self.common.reloaded {
            true => motion.cost(place).min(motion.cost_of_distance(place)),
            false => motion.cost(place),
        }
    }

    /// Returns the part of [`alone`](Self::alone) that comes from the grating's move.
    pub fn move_to(&self, grating: usize, patch: usize) -> f64 {
        let [cached, _] = &self.alone[grating * self.strays.len() + patch];
        if cached.get().is_nan() {
            cached.set(self.motion(grating, self.common.undo(self.scene.patches[patch].centre)));
        }
        cached.get()
    }

    /// Returns the cost of `patch` holding this grating and no other.
    pub fn alone(&self, grating: usize, patch: usize) -> f64 {
        let [_, cached] = &self.alone[grating * self.strays.len() + patch];
        if cached.get().is_nan() {
            let light = &self.scene.patches[patch];
            let [area, width] = self.scene.misfits(grating, light, self.common.gain);
            let is_cut = self.scene.is_cut(light.low, light.high);
            let is_less = light.area < self.common.gain * self.scene.area(grating);
            let most = if (self.strays[patch].1 || is_cut) && is_less {
                IN_PIECES
            } else {
                MOST_AREA_COST
            };
            let rejected = !is_cut && self.scene.rejected.contains(&(grating, patch));
            let mismatch = if rejected { ANOTHER_GRATING } else { 0.0 };
            let motion = self.move_to(grating, patch);
            cached.set(motion + area.min(most) + width.min(MOST_WIDTH_COST) + mismatch);
        }
        cached.get()
    }

    /// Returns the cost of `patch` holding several gratings. Each is assumed to lie at its most
    /// likely position in the patch. The fit in `separate` finds the real positions later.
    fn shared(&self, patch: usize, gratings: impl Iterator<Item = usize>) -> f64 {
        let light = &self.scene.patches[patch];
        let (mut motion, mut area, mut largest, mut reflectance) = (0.0, 0.0, 0.0, 0.0);
        for grating in gratings {
            let own = &self.scene.fibre.gratings[grating];
            let moving = &self.scene.motions[grating];
            let margin = own.width.min((light.high - light.low) / 2.0);
            let [low, high] =
                [light.low + margin, light.high - margin].map(|end| self.common.undo(end));
            let cost = |place: f64| self.motion(grating, place.min(high).max(low));
            motion += cost(moving.expected)
                .min(cost(moving.last))
                .min(cost(to_wavenumber(self.scene.tracks[grating].last_seen_nm)));
            area += self.scene.area(grating);
            largest = self.scene.area(grating).max(largest);
            reflectance = own.sensor.reflectance().max(reflectance);
        }
        // In series, the first grating shadows the others. The total area can then be as low as
        // this.
        let shadowed = largest + (area - largest) * (1.0 - reflectance).max(0.25);
        let seen = light.area / self.common.gain;
        let beyond = (seen / seen.clamp(shadowed.min(area), area)).ln();
        motion
            + student(beyond, AREA_SCATTER.powi(2), 5.0).min(MOST_AREA_COST)
            + MOST_WIDTH_COST / 3.0
    }

    /// Returns the cost of a grating having no patch.
    ///
    /// The first grating that the common move took out of the scan costs nothing. Any others cost
    /// as much as in a break, so that a break is never mistaken for a very large move.
    pub fn missing(&self, grating: usize) -> f64 {
        match self.scene.tracks[grating].status {
            _ if self.outside.first() == Some(&grating) => 0.0,
            Status::Followed => MISSING + VANISHED,
            _ => MISSING,
        }
    }

    /// Returns the cost that is added once if `count` gratings are missing.
    pub fn damage(&self, count: usize) -> f64 {
        let is_lost = |track: &Track| track.status == Status::Lost;
        if count > self.outside.len() && !self.scene.tracks.iter().any(is_lost) {
            DAMAGE
        } else {
            0.0
        }
    }

    /// Returns the cost of the grating `lower` being in a patch below that of `higher`. It is zero
    /// unless they must have passed each other unexpectedly.
    #[inline]
    pub fn order(&self, lower: usize, higher: usize) -> f64 {
        let (low, high) = (&self.scene.motions[lower], &self.scene.motions[higher]);
        if low.last <= high.last || low.expected <= high.expected {
            return 0.0;
        }
        let statuses = [lower, higher].map(|grating| self.scene.tracks[grating].status);
        // Another grating may have passed a lost grating's old position while it was away. So a
        // return to the reference's order costs nothing.
        let returns = lower < higher && statuses.contains(&Status::Lost);
        let is_order_known = !statuses.contains(&Status::Adrift) && statuses != [Status::Hidden; 2];
        if is_order_known && !returns {
            PASSING
        } else {
            0.0
        }
    }
}

/// Returns the cost of `error` under Student's t distribution, minus the cost of no error.
/// `variance` is the squared scale, and `freedom` is the number of degrees of freedom.
fn student(error: f64, variance: f64, freedom: f64) -> f64 {
    (freedom + 1.0) / 2.0 * (1.0 + error * error / (variance * freedom)).ln()
}
