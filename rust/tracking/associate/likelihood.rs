//! Step 8: what it costs to give a patch to one grating, to several, or to none.

use std::cell::Cell;

use crate::estimator::trace::flip;
use crate::tracking::detect::{PLAIN, Patch, WIDEST_SPREAD};
use crate::tracking::reference::Fibre;
use crate::tracking::state::{Motion, Status, Track};

/// The cost of a whole fibre losing anything, of each missing grating, and of one that has only
/// just gone. A break takes many at once, so the first is much the dearest.
const DAMAGE: f64 = 6.0;
const MISSING: f64 = 1.0;
const VANISHED: f64 = 3.5;
/// What losing one grating of a whole fibre costs in all.
pub(super) const FIRST_LOSS: f64 = DAMAGE + MISSING + VANISHED;
/// The cost of a new peak as large as a grating: more than any move of a missing one.
const INTRUDER: f64 = 18.0;
/// The cost of a grating's light being in pieces.
const IN_PIECES: f64 = 3.0;
/// The cost of two gratings passing each other unforeseen.
pub(super) const PASSING: f64 = 5.0;
/// The cost of a patch whose side lobes or width the estimator says are another grating's. It takes
/// two such verdicts to settle an identity.
const ANOTHER_GRATING: f64 = 3.5;
/// The scatter of a patch's area from frame to frame, as a logarithm: a third of a decibel.
const AREA_SCATTER: f64 = 0.08;
/// The same over any time, as strain changes: a third of the doubling that it can cause.
const STRAINED_AREA: f64 = 0.25;
/// A bend can take any share of one grating's light, and uneven strain can give it any width. So
/// neither costs more than this.
const MOST_AREA_COST: f64 = 10.0;
const MOST_WIDTH_COST: f64 = 3.0;
/// A patch with less than this share of a grating's light is no surprise, unless it is plain.
const FADED: f64 = 0.03;
/// A piece with a share `f` of the light would be `1 / f` lobes wide on its own. Interference with
/// the rest can halve its apparent share, and sharpens it to this over the root of `f` at most.
const SHARPEST_PIECE: f64 = 0.9;

/// What has happened to the whole fibre since the last frame. It is paid for once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Common {
    pub cost: f64,
    pub gain: f64,
    /// Every wavelength has been multiplied by `ratio`, and then moved by `shift_nm`.
    pub ratio: f64,
    pub shift_nm: f64,
    /// Whether a new load has let any of the gratings jump, and pass any others.
    pub reloaded: bool,
}

impl Common {
    pub const NOTHING: Self = Self {
        cost: 0.0,
        gain: 1.0,
        ratio: 1.0,
        shift_nm: 0.0,
        reloaded: false,
    };

    pub fn apply(&self, wavelength_nm: f64) -> f64 {
        wavelength_nm * self.ratio + self.shift_nm
    }

    /// Where `position` would be without it.
    pub fn undo(&self, position: f64) -> f64 {
        position * self.ratio / (1.0 + self.shift_nm * position)
    }
}

/// A frame's patches, and all that is known of the gratings before it.
#[derive(Clone, Copy)]
pub(crate) struct Scene<'a> {
    pub fibre: &'a Fibre,
    pub tracks: &'a [Track],
    pub motions: &'a [Motion],
    pub patches: &'a [Patch],
    /// Where the frame can show no light.
    pub blind: &'a [[f64; 2]],
    /// The background's noise and ripple.
    pub clutter: f64,
    /// Pairs of a grating and a patch that the estimator has turned down.
    pub rejected: &'a [(usize, usize)],
}

impl Scene<'_> {
    /// The area that a grating's light had last.
    pub fn area(&self, grating: usize) -> f64 {
        self.fibre.gratings[grating].area * self.tracks[grating].area
    }

    /// The costs of the changes in area and in width, if `light` is a grating's alone and the whole
    /// fibre's has risen by `gain`.
    #[inline(always)]
    pub fn misfits(&self, grating: usize, light: &Patch, gain: f64) -> [f64; 2] {
        let (track, own) = (&self.tracks[grating], &self.fibre.gratings[grating]);
        let widened = (light.width() / (track.width * own.width)).ln();
        let grown = (light.area / (gain * self.area(grating))).ln();
        let frames = if track.status == Status::Adrift {
            f64::MAX.sqrt()
        } else {
            f64::from(track.frames_missed) + 1.0
        };
        let drift = AREA_SCATTER.powi(2) * frames;
        // Spreading a strong grating's peak lets it reflect more in all.
        let spreading = (own.sensor.reflectance() * widened / 2.0).powi(2);
        [
            student(grown, drift.min(STRAINED_AREA.powi(2)) + spreading, 5.0),
            student(widened, drift + (track.width_jitter * frames).powi(2), 3.0),
        ]
    }

    /// Whether any of the light between two positions is out of sight.
    fn is_cut(&self, low: f64, high: f64) -> bool {
        self.blind
            .iter()
            .any(|ends| low < ends[1] && high > ends[0])
    }

    /// The gratings that a `common` move takes out of sight, in whole or in part.
    pub fn carried_out(&self, common: Common) -> Vec<usize> {
        let has_left = |&grating: &usize| {
            let place = flip(common.apply(flip(self.motions[grating].expected)));
            let width = self.fibre.gratings[grating].width;
            self.tracks[grating].status != Status::Lost && self.is_cut(place - width, place + width)
        };
        (0..self.tracks.len()).filter(has_left).collect()
    }

    /// Whether two patches can be parts of a grating whose finest detail is `finest`.
    pub fn can_be_pieces(a: &Patch, b: &Patch, finest: f64) -> bool {
        let blunt = |piece: &Patch| {
            piece.width() * (piece.area / (a.area + b.area)).sqrt() > SHARPEST_PIECE * finest
        };
        (a.centre - b.centre).abs() * flip(a.centre) < WIDEST_SPREAD && blunt(a) && blunt(b)
    }
}

pub(super) struct Costs<'a> {
    pub scene: Scene<'a>,
    pub common: Common,
    /// For each patch: the cost of leaving it to no grating, and whether it may be a piece of one.
    strays: Vec<(f64, bool)>,
    /// For each grating and patch, once they are needed: the cost of the move, and in all.
    alone: Vec<[Cell<f64>; 2]>,
    /// The gratings that the common move has carried out of sight.
    outside: Vec<usize>,
}

impl<'a> Costs<'a> {
    pub fn new(scene: Scene<'a>, common: Common) -> Self {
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
        let (least, most) = (
            areas().fold(f64::MAX, f64::min),
            areas().fold(0.0, f64::max),
        );
        let widths = tracks
            .iter()
            .zip(&fibre.gratings)
            .map(|(track, grating)| track.width * grating.width);
        let widest = widths.fold(0.0, f64::max);
        let grating_like = |patch: &Patch| patch.area * (widest / patch.width()).min(1.0).powi(2);
        let largest = patches.iter().map(grating_like).fold(0.0, f64::max);
        let stray = |(index, patch): (usize, &Patch)| {
            let beside = patches[..index]
                .last()
                .into_iter()
                .chain(patches.get(index + 1));
            let is_piece = beside
                .into_iter()
                .any(|other| Scene::can_be_pieces(patch, other, finest));
            let dimmed = (patch.floor / fibre.floor).clamp(f64::MIN_POSITIVE, 1.0);
            let clear = (patch.area / (FADED * least * dimmed))
                .max((patch.height / (PLAIN * scene.clutter)).powi(2));
            let size = (grating_like(patch) / largest * most / least)
                .min(clear)
                .min(1.0);
            let cost = if fibre.is_known_stray(patch) {
                IN_PIECES
            } else {
                INTRUDER * size.sqrt()
            };
            (
                if is_piece {
                    cost.min(INTRUDER - MOST_AREA_COST)
                } else {
                    cost
                },
                is_piece,
            )
        };
        Self {
            scene,
            common,
            outside: scene.carried_out(common),
            strays: patches.iter().enumerate().map(stray).collect(),
            alone: vec![[f64::NAN; 2].map(Cell::new); tracks.len() * patches.len()],
        }
    }

    /// The cost of `patch` holding exactly these `gratings`.
    pub fn patch(&self, patch: usize, mut gratings: impl Iterator<Item = usize> + Clone) -> f64 {
        let all = gratings.clone();
        match (gratings.next(), gratings.next()) {
            (None, _) => self.strays[patch].0,
            (Some(grating), None) => self.alone(grating, patch),
            _ => self.shared(patch, all),
        }
    }

    /// A bound below [`patch`](Self::patch), which is much quicker to find.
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

    /// The cost of a grating's moving to `place`, from which the common move has been undone.
    #[inline]
    fn motion(&self, grating: usize, place: f64) -> f64 {
        let motion = &self.scene.motions[grating];
        match self.common.reloaded {
            true => motion.cost(place).min(motion.cost_of_distance(place)),
            false => motion.cost(place),
        }
    }

    /// The part of [`alone`](Self::alone) that is for the move.
    pub fn move_to(&self, grating: usize, patch: usize) -> f64 {
        let [known, _] = &self.alone[grating * self.strays.len() + patch];
        if known.get().is_nan() {
            known.set(self.motion(grating, self.common.undo(self.scene.patches[patch].centre)));
        }
        known.get()
    }

    pub fn alone(&self, grating: usize, patch: usize) -> f64 {
        let [_, known] = &self.alone[grating * self.strays.len() + patch];
        if known.get().is_nan() {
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
            let motion = self.move_to(grating, patch);
            known.set(
                motion
                    + area.min(most)
                    + width.min(MOST_WIDTH_COST)
                    + ANOTHER_GRATING * f64::from(rejected),
            );
        }
        known.get()
    }

    /// Each grating is taken to lie at its likeliest place in the patch. The fit then finds where.
    fn shared(&self, patch: usize, gratings: impl Iterator<Item = usize>) -> f64 {
        let light = &self.scene.patches[patch];
        let (mut motion, mut area, mut largest, mut reflectance) = (0.0, 0.0, 0.0, 0.0);
        for grating in gratings {
            let (own, moving) = (
                &self.scene.fibre.gratings[grating],
                &self.scene.motions[grating],
            );
            let margin = own.width.min((light.high - light.low) / 2.0);
            let [low, high] =
                [light.low + margin, light.high - margin].map(|end| self.common.undo(end));
            let cost = |place: f64| self.motion(grating, place.min(high).max(low));
            motion += cost(moving.expected)
                .min(cost(moving.last))
                .min(cost(flip(self.scene.tracks[grating].last_seen_nm)));
            area += self.scene.area(grating);
            largest = self.scene.area(grating).max(largest);
            reflectance = own.sensor.reflectance().max(reflectance);
        }
        // In series, the first grating shadows the others by up to this much.
        let shadowed = largest + (area - largest) * (1.0 - reflectance).max(0.25);
        let seen = light.area / self.common.gain;
        let beyond = (seen / seen.clamp(shadowed.min(area), area)).ln();
        motion
            + student(beyond, AREA_SCATTER.powi(2), 5.0).min(MOST_AREA_COST)
            + MOST_WIDTH_COST / 3.0
    }

    /// The cost of a grating being in no patch. One that has left the scan needs no other cause.
    /// Any more pay as they would in a break, so that a break never passes for a huge move.
    pub fn missing(&self, grating: usize) -> f64 {
        match self.scene.tracks[grating].status {
            _ if self.outside.first() == Some(&grating) => 0.0,
            Status::Followed => MISSING + VANISHED,
            _ => MISSING,
        }
    }

    /// What is added once if `count` gratings are missing.
    pub fn damage(&self, count: usize) -> f64 {
        let is_new = || {
            self.scene
                .tracks
                .iter()
                .all(|track| track.status != Status::Lost)
        };
        if count > self.outside.len() && is_new() {
            DAMAGE
        } else {
            0.0
        }
    }

    /// The cost of `lower` being in a lower patch than `higher`.
    #[inline]
    pub fn order(&self, lower: usize, higher: usize) -> f64 {
        let (low, high) = (&self.scene.motions[lower], &self.scene.motions[higher]);
        if low.last <= high.last || low.expected <= high.expected {
            return 0.0;
        }
        let known = |grating: usize| {
            matches!(
                self.scene.tracks[grating].status,
                Status::Followed | Status::Lost
            )
        };
        // A lost grating's place may have been passed without its being there.
        let is_lost = |grating: usize| self.scene.tracks[grating].status == Status::Lost;
        let returns = lower < higher && (is_lost(lower) || is_lost(higher));
        let is_adrift = |grating: usize| self.scene.tracks[grating].status == Status::Adrift;
        if !returns && !is_adrift(lower) && !is_adrift(higher) && (known(lower) || known(higher)) {
            PASSING
        } else {
            0.0
        }
    }
}

/// The cost of an `error` under Student's t with this squared scale, over that of none.
fn student(error: f64, variance: f64, freedom: f64) -> f64 {
    (freedom + 1.0) / 2.0 * (1.0 + error * error / (variance * freedom)).ln()
}
