//! What is remembered about one grating, and what each event costs.

/// A match is sure if every rival costs this much more, and so is a hundred times less likely.
pub(super) const SURE: f64 = 4.6;
/// A doubt ends only at this wider margin, so that noise or a neighbour's move cannot end it.
pub(super) const SETTLED: f64 = 1.5 * SURE;
/// The cost of a stray peak.
pub(super) const EXTRA: f64 = 10.0;
/// The cost of a missing peak.
pub(super) const MISSING: f64 = 10.0;
/// A grating that is already lost pays this much less to be missing, and this much more to jump.
/// So it is never sure of a peak that it must jump to, unless the others jump too.
const ALREADY_LOST: f64 = 4.0;
/// The cost of the shortest jump. One of a whole gap costs about as much as a missing peak and a
/// stray, and a longer one costs no more.
pub(super) const JUMP: f64 = 9.0;
/// The same cost if all the other gratings jump too, because a new load is one event.
const JUMP_WITH_ALL: f64 = 1.0;
/// The cost of taking a peak where a stray was seen. It is more likely that the grating is missing.
const KNOWN_STRAY: f64 = 12.0;
/// The cost of a grating staying behind, unseen, while the others move.
const LEFT_BEHIND: f64 = 1.0;
/// Beyond its reach, the density of a prediction's error falls as this power of the error.
const TAIL: f64 = 10.0;
/// An instrument repeats a wavelength to within this distance.
pub(super) const REPEATABILITY: f64 = 0.01;
/// Two peaks that are nearer than this may be reported as one. It is the width of a broad peak.
const WIDTH: f64 = 0.4;
/// The weight of the newest error in the mean error of the predictions.
const LEARNING: f64 = 0.1;

/// A peak that may be a grating's own. It is judged as it was when the doubt began, so the doubt
/// lasts while the peak moves.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Lead {
    /// Its wavelength, or zero if there is no such peak.
    pub nm: f64,
    /// How far it was from the grating's last sure peak, without the drift.
    pub moved_nm: f64,
    /// The cost that it had as a known stray.
    pub stray_cost: f64,
}

/// What is remembered about one grating.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Track {
    /// Its last sure peak.
    pub last_seen_nm: f64,
    /// The best estimate of where it is now.
    pub place_nm: f64,
    /// How far the other gratings have moved since its last sure peak.
    pub drift_nm: f64,
    /// Its last move in one sweep.
    pub step_nm: f64,
    /// The part of that move that it also made in the sweep before. So a jump is not a speed.
    pub speed_nm: f64,
    /// The mean error of its predictions.
    pub error_nm: f64,
    /// The distance to a stray that was beside its last sure peak, like a side lobe, or zero.
    pub lobe_nm: f64,
    /// The share of the other gratings that jumped in its last sweep without doubt.
    pub unrest: f64,
    /// The mean error of the other gratings' predictions in that sweep.
    pub unrest_nm: f64,
    /// The sweeps without a peak since its last sure one.
    pub missed: u32,
    /// The sweeps for which it has been in doubt only because faults are common in this log.
    pub suspected: u32,
    /// The number of recent sweeps that had peaks.
    pub sweeps: u32,
    /// How often its peak dropped out in those sweeps.
    pub drops: u32,
    /// How many new strays came beside it in those sweeps.
    pub strays: u32,
    /// The two likeliest peaks while it is in doubt.
    pub leads: [Lead; 2],
    /// Whether it has met another grating.
    pub met: bool,
}

/// Returns the cost of a prediction's `error`. It is zero within the prediction's `reach`.
fn misfit(error: f64, reach: f64) -> f64 {
    if error.abs() <= reach {
        return 0.0;
    }
    TAIL * (error.abs() / reach).ln()
}

/// Returns the size of an `error`, where 1 is a jump that is as likely as a missing peak and a stray.
fn size(error: f64, gap: f64) -> f64 {
    // A jump of half the gap is the longest that is still surely not a missing peak and a stray.
    let at_half = (MISSING + EXTRA - SURE - JUMP) / (MISSING + EXTRA - JUMP);
    2.0 * at_half * (error.abs() / gap).min(1.0)
}

/// Returns the distance within which a peak may hide a grating, for this spacing in the reference.
pub(super) fn width(spacing: f64) -> f64 {
    WIDTH.min(spacing / 2.0)
}

impl Track {
    /// Starts a track at rest at the wavelength `nm`.
    pub(super) fn at(nm: f64) -> Self {
        Self {
            last_seen_nm: nm,
            place_nm: nm,
            error_nm: REPEATABILITY / 2.0,
            ..Self::default()
        }
    }

    /// Returns the largest error that is usual for its predictions: about three sigmas.
    ///
    /// It stays well within the `gap` to its neighbour, however the grating shakes.
    pub(super) fn reach(&self, gap: f64) -> f64 {
        (4.0 * self.error_nm).min(gap / 4.0).max(REPEATABILITY)
    }

    /// Returns whether it was sure of its peak in the last sweep.
    pub(super) fn is_followed(&self) -> bool {
        self.missed == 0 && self.leads[0].nm == 0.0
    }

    /// Returns the cost of the wavelength `nm` for a followed grating that does not jump.
    pub(super) fn steady_cost(&self, nm: f64, gap: f64) -> f64 {
        let error = beyond(nm - self.last_seen_nm, self.speed_nm);
        misfit(error, self.reach(gap)) + (MISSING + EXTRA) * size(error, gap).powi(3)
    }

    /// Returns the cost that `nm`, which is one of `peaks`, has because it may be a known stray.
    ///
    /// A stray stays where it is, or moves with the grating as a side lobe does.
    pub(super) fn stray_cost(&self, nm: f64, peaks: &[f64], strays: &[(f64, u8)]) -> f64 {
        let known = |found: Option<f64>, nm: f64| {
            found
                .map_or(0.0, |found| KNOWN_STRAY - misfit(found - nm, REPEATABILITY))
                .max(0.0)
        };
        let Some(stray) = nearest(strays, |stray| stray.0, nm) else {
            return 0.0;
        };
        let mut cost = known(Some(stray), nm);
        if self.lobe_nm != 0.0 {
            let beside = |at: f64| {
                known(
                    nearest(peaks, |&peak| peak, at).filter(|&peak| peak != nm),
                    at,
                )
            };
            cost = (cost.max(beside(nm - self.lobe_nm)) - beside(nm + self.lobe_nm)).max(0.0);
        }
        // That a stray was near says nothing if the grating itself was as near.
        cost.min(misfit(
            beyond(nm - self.last_seen_nm, self.speed_nm),
            REPEATABILITY,
        ))
    }

    /// Records a sure peak.
    pub(super) fn confirm(&mut self, nm: f64) {
        if self.is_followed() {
            let step = nm - self.last_seen_nm;
            // One jump must not widen the prediction much, but a lasting vibration soon does.
            let error = (step - self.speed_nm)
                .abs()
                .min(4.0 * self.reach(f64::INFINITY));
            self.error_nm += LEARNING * (error - self.error_nm);
            self.speed_nm = step - beyond(step, self.step_nm);
            self.step_nm = step;
        }
        (self.last_seen_nm, self.place_nm, self.drift_nm) = (nm, nm, 0.0);
        (self.missed, self.leads) = (0, Default::default());
    }
}

/// Returns how far `value` lies outside the range from zero to `end`, with its sign.
fn beyond(value: f64, end: f64) -> f64 {
    value - value.max(end.min(0.0)).min(end.max(0.0))
}

/// Returns the wavelength that is nearest to `nm` among those `of` the ascending `items`.
pub(super) fn nearest<T>(items: &[T], of: impl Fn(&T) -> f64, nm: f64) -> Option<f64> {
    let above = items.partition_point(|item| of(item) < nm);
    let around = items.iter().skip(above.saturating_sub(1)).take(2);
    around
        .map(of)
        .min_by(|a, b| (a - nm).abs().total_cmp(&(b - nm).abs()))
}

/// The prediction of one grating's peak in this sweep.
pub(super) struct Motion<'a> {
    pub track: &'a Track,
    /// The cost of its peak being missing.
    pub missing: f64,
    /// How much more every rival must cost, for its peak to be sure.
    pub margin: f64,
    /// The distance to the nearest other grating. It is infinite for a lone grating.
    gap: f64,
    width: f64,
    reach: f64,
    /// The costs of the shortest jump, and of one that is as likely as a missing peak and a stray.
    jumps: [f64; 2],
}

impl<'a> Motion<'a> {
    /// Predicts a grating that is now `gap` from its nearest neighbour, and has this [`width`].
    pub fn new(track: &'a Track, gap: f64, width: f64) -> Self {
        let missed = f64::from(track.missed);
        let lost = ALREADY_LOST * missed.min(1.0);
        // The reach grows while it is missing, but never so far that any peak would do.
        let grown = WIDTH.min(gap / 4.0) / 4.0 * missed / (missed + 2.0);
        // A load that moves the other gratings may move this one as far.
        let shaken = (4.0 * track.unrest * track.unrest_nm).min(gap / 4.0);
        Self {
            track,
            missing: MISSING - lost,
            margin: match track.leads[0].nm > 0.0 && track.suspected == 0 {
                true => SETTLED,
                false => SURE,
            },
            gap: gap.max(REPEATABILITY),
            width,
            reach: track.reach(gap).max(grown).max(shaken),
            jumps: [
                JUMP + track.unrest * (JUMP_WITH_ALL - JUMP) + lost,
                MISSING + EXTRA + lost,
            ],
        }
    }

    /// Returns whether the peak at `nm` would end a doubt by ruling out one of its leads.
    pub fn rules_out_lead(&self, nm: f64) -> bool {
        let [lead, rival] = self.track.leads;
        rival.nm > 0.0 || (lead.nm > 0.0 && (nm - lead.nm).abs() > self.gap / 2.0)
    }

    /// Lowers the cost of a missing peak together with a stray to `both`.
    pub fn expect_faults(&mut self, both: f64) {
        self.missing = self.missing.min(both - EXTRA);
        if self.track.suspected > 0 && both < MISSING + EXTRA {
            self.margin = SETTLED;
        }
    }

    /// Returns the cost of an `error` in a prediction, as noise within `reach` or as a jump.
    fn error_cost(&self, error: f64, reach: f64) -> f64 {
        let size = size(error, self.gap);
        let jump = self.jumps[0] + (self.jumps[1] - self.jumps[0]) * size;
        // Far out in the tail the jump is always cheaper, so the logarithm is not needed.
        if error.abs() > 12.0 * reach {
            return jump;
        }
        // However wide the prediction is, a move to the neighbour's place is as costly as a jump.
        jump.min(misfit(error, reach) + self.jumps[1] * size.powi(3))
    }

    /// Returns the cost of making a neighbour's move, but for this `difference`.
    ///
    /// Its own shaking does not lower it, or a row could move along by one in loose steps.
    pub fn together_cost(&self, difference: f64) -> f64 {
        let reach = self.reach.min(self.track.reach(self.width));
        self.error_cost(difference, reach)
    }

    /// Returns the cost of a move from the last sure peak, beyond the drift of the others.
    fn move_cost(&self, moved: f64) -> f64 {
        let track = self.track;
        // It may have stopped anywhere on its way. A steadier speed is trusted for more sweeps.
        let trusted = track.speed_nm.abs() / track.error_nm.max(REPEATABILITY / 4.0);
        let sweeps = (f64::from(track.missed) + 1.0)
            .min(trusted)
            .min(self.gap / 2.0 / track.speed_nm.abs());
        let way = track.speed_nm * sweeps.max(1.0);
        let cost = |moved| self.error_cost(beyond(moved, way), self.reach);
        if track.drift_nm == 0.0 {
            return cost(moved);
        }
        cost(moved).min(LEFT_BEHIND + cost(moved + track.drift_nm))
    }

    /// Returns the peak at `nm`, which has this `stray_cost`, as a lead, and its whole cost.
    pub fn consider(&self, nm: f64, stray_cost: f64) -> (Lead, f64) {
        let track = self.track;
        let moved_nm = nm - track.last_seen_nm - track.drift_nm;
        let cost = self.move_cost(moved_nm) + stray_cost;
        let range = (self.width + 2.0 * self.reach).min(self.gap / 2.0);
        let distance = |lead: &&Lead| beyond(nm - lead.nm, track.speed_nm).abs();
        let near = track
            .leads
            .iter()
            .filter(|lead| lead.nm > 0.0 && distance(lead) <= range);
        match near.min_by(|a, b| distance(a).total_cmp(&distance(b))) {
            Some(&lead) if cost > SURE => (
                Lead { nm, ..lead },
                self.move_cost(lead.moved_nm) + lead.stray_cost,
            ),
            _ => (
                Lead {
                    nm,
                    moved_nm,
                    stray_cost,
                },
                cost,
            ),
        }
    }
}
