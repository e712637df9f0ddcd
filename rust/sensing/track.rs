//! Where each grating was and how it was moving, and what that makes of a new peak.
//!
//! Costs are negative log-likelihoods, in nats.

use super::peaks::Peak;
use super::sensor::Sensor;

/// The size of a sudden move, as a share of the wavelength: about 1300 microstrain.
const JUMP: f64 = 1e-3;
/// One frame in twenty may hold a sudden move.
const JUMP_COST: f64 = 3.0;
/// No distance costs more than this, so that a lone grating is followed anywhere.
const MOST_COST: f64 = 16.0;
/// Strain alone can nearly double a strong grating's area; this is a third of that, as a logarithm.
const AREA_SCATTER: f64 = 0.25;
/// A history frozen for more clear readings than this is too stale to settle anything.
const PATIENCE: f64 = 50.0;

/// Whether a grating may have traded places with a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Identity {
    Sure,
    /// The two shared one peak.
    Collided,
    /// The two are apart, but which is which is open. Their histories are frozen meanwhile.
    Doubtful,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Track {
    /// Where it was last read.
    pub position: f64,
    /// Running means of the step between frames, and of the error in predicting it.
    pub velocity: f64,
    pub jitter: f64,
    /// Frames since it was last read.
    pub missed: f64,
    pub area: f64,
    pub gain: f64,
    pub identity: Identity,
    /// Clear readings in a row that left its identity open, up to [`PATIENCE`].
    pub doubted: f64,
    pub unit: f64,
    /// Of its peak in the reference.
    pub width: f64,
}

impl Track {
    pub fn new(sensor: &Sensor, peak: &Peak) -> Self {
        Self {
            position: peak.centre,
            velocity: 0.0,
            jitter: 0.0,
            missed: 0.0,
            area: peak.area,
            gain: 1.0,
            identity: Identity::Sure,
            doubted: 0.0,
            unit: sensor.unit,
            width: peak.width(),
        }
    }

    /// The cost of finding the grating at `position`: it went on as before, or it jumped.
    pub fn move_cost(&self, position: f64) -> f64 {
        let (frames, jump) = (self.missed + 1.0, -JUMP * self.position);
        let (moved, drift) = (position - self.position, self.velocity * frames);
        let scale = self.unit / 2.0 + drift.abs() + 2.0 * self.jitter * frames.sqrt();
        // Student's t with three degrees of freedom.
        let density =
            |distance: f64, scale: f64| jump / scale / (1.0 + (distance / scale).powi(2)).powi(2);
        let likelihood =
            density(moved - drift / 2.0, scale) + density(moved, jump) * (-JUMP_COST).exp();
        (-likelihood.ln()).min(MOST_COST)
    }

    /// Whether its identity stays open for good. It then follows the peak that it was given.
    pub fn is_adrift(&self) -> bool {
        self.doubted >= PATIENCE
    }

    pub fn set_adrift(&mut self) {
        self.doubted = PATIENCE;
    }

    /// Takes a frame into the history. `found` is its peak and gain, if the reading can be believed;
    /// `clear` says that nothing but its identity is in question.
    pub fn record(&mut self, found: Option<(&Peak, f64)>, unsure: bool, clear: bool) {
        if clear && !self.is_adrift() {
            self.doubted = if unsure { self.doubted + 1.0 } else { 0.0 };
        }
        match found {
            Some((peak, gain)) if !unsure || (clear && self.is_adrift()) => {
                self.identity = Identity::Sure;
                self.advance(peak, gain)
            }
            // An open choice must not become the history that settles the next frame.
            _ if unsure && self.identity == Identity::Sure => {}
            _ => self.missed += 1.0,
        }
    }

    /// Whether `peak` is far from where the grating was, and `different` or of quite another size.
    pub fn is_unlike(&self, peak: &Peak, different: bool) -> bool {
        self.move_cost(peak.centre) > JUMP_COST
            && (different || area_cost(peak.area / self.area) > JUMP_COST)
    }

    fn advance(&mut self, peak: &Peak, gain: f64) {
        let frames = self.missed + 1.0;
        let step = (peak.centre - self.position) / frames;
        self.jitter += ((step - self.velocity).abs() * frames.sqrt() - self.jitter) / 4.0;
        self.velocity += (step - self.velocity) / 2.0;
        (self.position, self.area, self.gain, self.missed) = (peak.centre, peak.area, gain, 0.0);
    }
}

/// The cost of an area that is `ratio` times the expected, with tails that allow for bend loss.
pub(super) fn area_cost(ratio: f64) -> f64 {
    2.0 * (1.0 + (ratio.ln() / AREA_SCATTER).powi(2) / 3.0).ln()
}

/// How much likelier it is that two neighbours traded places than that they kept their order.
pub(super) fn swap_evidence([a, b]: [&Track; 2], [low, high]: [&Peak; 2]) -> f64 {
    // Temperature and load move neighbours together, and such a move is paid for once.
    let together = high.centre - (low.centre - a.position);
    let kept = a.move_cost(low.centre) + b.move_cost(high.centre).min(b.move_cost(together));
    let swapped = a.move_cost(high.centre) + b.move_cost(low.centre);
    let (before, now) = (a.area / b.area, low.area / high.area);
    kept - swapped + area_cost(now / before) - area_cost(now * before)
}
