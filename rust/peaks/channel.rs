//! Follows the gratings of one channel through the sweeps.

use nalgebra::Vector3;

use super::assignment::{Verdict, assign};
use super::faults;
use super::track::{EXTRA, MISSING, Motion, REPEATABILITY, SURE, Track, nearest, width};
use crate::error::{Error, Result, same_length};
use crate::flags::{BAD_FRAME, LOST, PEAK_ONLY, UNCERTAIN_IDENTITY, when};

/// A stray that stayed in one place is remembered for this many sweeps, because a weak one comes
/// and goes. Any other stray is remembered for one sweep.
const STRAY_MEMORY: u8 = 16;
/// This many peaks on each side of a grating are remembered if they are strays.
const STRAYS_EACH_SIDE: usize = 3;

/// The gratings of one channel.
#[derive(Clone)]
pub(crate) struct Channel {
    reference: Vec<f64>,
    /// The distance from each grating to the nearest other in the reference.
    spacings: Vec<f64>,
    tracks: Vec<Track>,
    /// The recent strays in ascending order, each with the sweeps for which it is still remembered.
    strays: Vec<(f64, u8)>,
    /// The indices of the gratings, in the order of their places.
    order: Vec<usize>,
    /// This sweep's peaks in ascending order, and the verdicts in the order of `order`. They are
    /// kept so that the usual sweep needs no new memory.
    peaks: Vec<f64>,
    verdicts: Vec<Verdict>,
}

/// Fails at the first of `values` that is not `valid`.
fn check(
    name: &'static str,
    wanted: &'static str,
    values: &[f64],
    valid: impl Fn(usize, f64) -> bool,
) -> Result<()> {
    match values
        .iter()
        .enumerate()
        .find(|&(index, &value)| !valid(index, value))
    {
        Some((index, &value)) => Err(Error::Value {
            name,
            wanted,
            value,
            index,
        }),
        None => Ok(()),
    }
}

/// Returns the distance from the place at `rank` to the nearest other of `count` ascending places.
fn gap(rank: usize, count: usize, place: impl Fn(usize) -> f64) -> f64 {
    let pairs = rank.saturating_sub(1)..(rank + 1).min(count - 1);
    pairs
        .map(|low| (place(low + 1) - place(low)).abs())
        .fold(f64::INFINITY, f64::min)
}

impl Channel {
    /// Starts to follow a grating at each of the ascending wavelengths in `reference`.
    pub fn new(reference: Vec<f64>) -> Result<Self> {
        let (name, count) = ("reference", reference.len());
        if count == 0 {
            return Err(Error::Empty { name });
        }
        Self::check_peaks(name, &reference)?;
        check(name, "in ascending order", &reference, |i, nm| {
            i == 0 || reference[i - 1] <= nm
        })?;
        Ok(Self {
            spacings: (0..count)
                .map(|i| gap(i, count, |i| reference[i]))
                .collect(),
            tracks: reference.iter().map(|&nm| Track::at(nm)).collect(),
            strays: Vec::new(),
            order: (0..count).collect(),
            peaks: Vec::new(),
            verdicts: Vec::new(),
            reference,
        })
    }

    /// Fails unless all of `peaks` can be wavelengths.
    pub fn check_peaks(name: &'static str, peaks: &[f64]) -> Result<()> {
        check(name, "positive and finite", peaks, |_, nm| {
            nm > 0.0 && nm.is_finite()
        })
    }

    /// Returns each grating's track, with the nearest recent stray, or zero if there is none.
    pub fn state(&self) -> Vec<(Track, f64)> {
        let stray =
            |track: &Track| nearest(&self.strays, |stray| stray.0, track.place_nm).unwrap_or(0.0);
        self.tracks
            .iter()
            .map(|track| (*track, stray(track)))
            .collect()
    }

    /// Returns this channel as it was when it gave `state`.
    pub fn restored(&self, state: &[(Track, f64)]) -> Result<Self> {
        same_length("state", state.len(), self.tracks.len())?;
        for (track, stray) in state {
            let [a, b] = track.leads;
            Self::check_peaks("a stored wavelength", &[track.last_seen_nm, track.place_nm])?;
            let moves = [
                track.drift_nm,
                track.step_nm,
                track.speed_nm,
                track.lobe_nm,
                a.moved_nm,
                b.moved_nm,
            ];
            check("a stored move", "finite", &moves, |_, nm| nm.is_finite())?;
            let sizes = [
                track.error_nm,
                track.unrest_nm,
                a.nm,
                a.stray_cost,
                b.nm,
                b.stray_cost,
                *stray,
            ];
            check(
                "a stored share",
                "from 0 to 1",
                &[track.unrest],
                |_, share| (0.0..=1.0).contains(&share),
            )?;
            check(
                "a stored track",
                "finite and not negative",
                &sizes,
                |_, size| size >= 0.0 && size.is_finite(),
            )?;
        }
        let mut channel = Self::new(self.reference.clone())?;
        channel.tracks = state.iter().map(|each| each.0).collect();
        channel.strays = state
            .iter()
            .map(|each| (each.1, STRAY_MEMORY))
            .filter(|stray| stray.0 > 0.0)
            .collect();
        channel.strays.sort_by(|a, b| a.0.total_cmp(&b.0));
        Ok(channel)
    }

    /// Appends each grating's shift and flags to `readings`. A damaged sweep has no `peaks`.
    pub fn update(&mut self, peaks: Option<&[f64]>, readings: &mut Vec<(f64, u32)>) {
        self.peaks.clear();
        self.peaks.extend(peaks.unwrap_or_default());
        self.peaks.sort_unstable_by(f64::total_cmp);
        let place = |index: usize| self.tracks[index].place_nm;
        self.order
            .sort_unstable_by(|&a, &b| place(a).total_cmp(&place(b)).then(a.cmp(&b)));
        self.judge();
        self.remember_strays();
        self.carry_along();
        self.find_meetings();

        let (first, absent) = (readings.len(), peaks.map_or(BAD_FRAME, |_| LOST));
        readings.resize(first + self.tracks.len(), (f64::NAN, 0));
        for (&index, verdict) in self.order.iter().zip(&self.verdicts) {
            let track = &mut self.tracks[index];
            if !self.peaks.is_empty() {
                faults::count(track, verdict.peak.is_none() && track.is_followed());
            }
            match verdict.peak {
                Some(nm) if !verdict.doubtful => track.confirm(nm),
                // A doubt changes no cost, so it lasts until the peaks themselves settle it.
                peak if verdict.doubtful => {
                    (track.place_nm, track.leads) = (peak.unwrap_or(track.place_nm), verdict.leads);
                }
                _ => track.missed = track.missed.saturating_add(1),
            }
            track.suspected = match verdict.suspected {
                true => track.suspected.saturating_add(1),
                false => 0,
            };
            let uncertain = when(track.met || verdict.doubtful, UNCERTAIN_IDENTITY);
            readings[first + index] = (
                verdict
                    .peak
                    .map_or(f64::NAN, |nm| nm - self.reference[index]),
                PEAK_ONLY | uncertain | when(verdict.peak.is_none(), absent),
            );
        }
    }

    /// Gives each grating its verdict.
    fn judge(&mut self) {
        let (count, track) = (self.order.len(), |rank: usize| {
            &self.tracks[self.order[rank]]
        });
        let spacing = |rank: usize| self.spacings[self.order[rank]];
        let coincidence = faults::coincidence(&self.tracks);
        // With one peak for each grating, every rival has a missing peak and a stray. So the
        // usual sweep needs no search.
        let cost = |(rank, &nm): (usize, &f64)| match track(rank) {
            track if track.is_followed() => {
                track.steady_cost(nm, spacing(rank))
                    + track.stray_cost(nm, &self.peaks, &self.strays)
            }
            _ => f64::INFINITY,
        };
        if self.peaks.len() == count
            && self.peaks.iter().enumerate().map(cost).sum::<f64>() < coincidence - SURE
        {
            self.verdicts.clear();
            let sure = |&nm: &f64| Verdict {
                peak: Some(nm),
                ..Verdict::default()
            };
            self.verdicts.extend(self.peaks.iter().map(sure));
            return;
        }
        let anchor = |rank: usize| track(rank).last_seen_nm + track(rank).drift_nm;
        let gaps: Vec<f64> = (0..count)
            .map(|rank| gap(rank, count, anchor).max(spacing(rank)))
            .collect();
        self.measure_unrest(&gaps);
        let motion = |(&index, gap): (&usize, f64)| {
            Motion::new(&self.tracks[index], gap, width(self.spacings[index]))
        };
        let mut motions: Vec<_> = self.order.iter().zip(gaps).map(motion).collect();
        self.verdicts = assign(&motions, &self.peaks, &self.strays);
        // A drop or a stray can rule out a lead by chance, so one such sweep ends no doubt.
        let is_whole = self.peaks.len() == count && self.verdicts.iter().all(|v| v.peak.is_some());
        for (verdict, motion) in self.verdicts.iter_mut().zip(&motions) {
            verdict.doubtful |=
                !is_whole && verdict.peak.is_some_and(|nm| motion.rules_out_lead(nm));
        }
        // The log's own rates only raise doubts. If they chose the match, a real step could be
        // taken for a stray, and its grating would be lost for good.
        if coincidence < MISSING + EXTRA {
            for motion in &mut motions {
                motion.expect_faults(coincidence + faults::lasting(motion.track.suspected));
            }
            let wary = assign(&motions, &self.peaks, &self.strays);
            for (verdict, wary) in self.verdicts.iter_mut().zip(&wary) {
                verdict.check(wary);
            }
        }
    }

    /// Tells each grating what share of the others seem to have jumped, and how far.
    ///
    /// A grating without a peak in half of its gap is more likely missing, and is not counted.
    fn measure_unrest(&mut self, gaps: &[f64]) {
        let jumped = |(&index, gap): (&usize, &f64)| {
            let track = &self.tracks[index];
            let nm = nearest(&self.peaks, |&peak| peak, track.place_nm)?;
            let near = track.is_followed() && (nm - track.place_nm).abs() < gap / 2.0;
            let jumped = (track.steady_cost(nm, *gap) / SURE).min(1.0);
            near.then_some(Vector3::new(
                1.0,
                jumped,
                (nm - track.place_nm - track.speed_nm).abs(),
            ))
        };
        let jumps: Vec<_> = self.order.iter().zip(gaps).map(jumped).collect();
        let all: Vector3<f64> = jumps.iter().flatten().sum();
        for (&index, own) in self.order.iter().zip(jumps) {
            let (track, others) = (&mut self.tracks[index], all - own.unwrap_or_default());
            let mean = others / others[0].max(1.0);
            if track.leads[0].nm == 0.0 && mean[2].is_finite() {
                (track.unrest, track.unrest_nm) = (mean[1].clamp(0.0, 1.0), mean[2].max(0.0));
            }
        }
    }

    /// Adds this sweep's strays to the recent ones. A sweep without any peak forgets none.
    fn remember_strays(&mut self) {
        if self.peaks.is_empty() {
            return;
        }
        let matched = self.verdicts.iter().filter_map(|verdict| verdict.peak);
        let new = match matched.count() == self.peaks.len() {
            true => Vec::new(),
            false => self.new_strays(),
        };
        for (&index, verdict) in self.order.iter().zip(&self.verdicts) {
            if let Some(nm) = verdict.sure() {
                let lobe = nearest(&new, |stray| stray.0, nm).map_or(0.0, |stray| stray - nm);
                let beside = lobe.abs() <= 2.0 * width(self.spacings[index]);
                self.tracks[index].lobe_nm = if beside { lobe } else { 0.0 };
            }
        }
        for &(nm, _) in new.iter().filter(|stray| stray.1 < STRAY_MEMORY) {
            let is_below = |&index: &usize| self.tracks[index].place_nm < nm;
            let rank = self.order.partition_point(is_below).saturating_sub(1);
            let track = &mut self.tracks[self.order[rank]];
            track.strays = track.strays.saturating_add(1);
        }
        self.strays.retain_mut(|(_, sweeps)| {
            *sweeps -= 1;
            *sweeps > 0
        });
        self.strays.extend(new);
        self.strays.sort_by(|a, b| a.0.total_cmp(&b.0));
    }

    /// Returns the peaks near the gratings that no grating may own.
    fn new_strays(&self) -> Vec<(f64, u8)> {
        let above = |nm: f64| self.peaks.partition_point(|&peak| peak < nm);
        let mut is_stray = vec![false; self.peaks.len()];
        for track in &self.tracks {
            let at = above(track.place_nm);
            is_stray
                [at.saturating_sub(STRAYS_EACH_SIDE)..self.peaks.len().min(at + STRAYS_EACH_SIDE)]
                .fill(true);
        }
        for verdict in &self.verdicts {
            let leads = verdict
                .leads
                .iter()
                .map(|lead| lead.nm)
                .filter(|&nm| nm > 0.0);
            leads
                .chain(verdict.peak)
                .for_each(|nm| is_stray[above(nm)] = false);
        }
        let strays = self.peaks.iter().zip(is_stray).filter(|each| each.1);
        let remembered = |(&nm, _): (&f64, bool)| match nearest(&self.strays, |stray| stray.0, nm) {
            Some(old) if (old - nm).abs() <= REPEATABILITY => (nm, STRAY_MEMORY),
            _ => (nm, 1),
        };
        strays.map(remembered).collect()
    }

    /// Moves each grating that has no sure peak by the mean move of those that have one.
    ///
    /// If their moves differ, the prediction of a missing grating widens to match.
    fn carry_along(&mut self) {
        if self.verdicts.iter().all(|verdict| verdict.sure().is_some()) {
            return;
        }
        let moved = |(&index, verdict): (&usize, &Verdict)| {
            Some(verdict.sure()? - self.tracks[index].last_seen_nm - self.tracks[index].drift_nm)
        };
        let moves: Vec<f64> = self
            .order
            .iter()
            .zip(&self.verdicts)
            .filter_map(moved)
            .collect();
        let count = moves.len().max(1) as f64;
        let mean = moves.iter().sum::<f64>() / count;
        let scatter = moves.iter().map(|moved| (moved - mean).abs()).sum::<f64>() / count;
        for (&index, verdict) in self.order.iter().zip(&self.verdicts) {
            let track = &mut self.tracks[index];
            let place = track.place_nm + mean;
            if verdict.sure().is_none()
                && place > 0.0
                && (place + track.drift_nm + scatter).is_finite()
            {
                (track.place_nm, track.drift_nm) = (place, track.drift_nm + mean);
                if !verdict.doubtful {
                    track.error_nm = track.error_nm.max(scatter / 4.0);
                }
            }
        }
    }

    /// Marks the neighbours that may have crossed, or that share one peak.
    fn find_meetings(&mut self) {
        for rank in 1..self.order.len() {
            let (low, high) = (self.order[rank - 1], self.order[rank]);
            let (a, b) = (&self.tracks[low], &self.tracks[high]);
            let width = width(self.spacings[low].max(self.spacings[high]));
            let way = |track: &Track| {
                if track.missed == 0 {
                    track.speed_nm
                } else {
                    0.0
                }
            };
            let closing = (way(a) - way(b)).max(0.0);
            let (peak_a, peak_b) = (self.verdicts[rank - 1].peak, self.verdicts[rank].peak);
            let gap = peak_b.unwrap_or(b.place_nm) - peak_a.unwrap_or(a.place_nm);
            let met = match (peak_a, peak_b) {
                (None, None) => false,
                // To cross, they had to cover the old gap and the new one within this sweep.
                (Some(_), Some(_)) => {
                    let noise = a.reach(width).max(b.reach(width));
                    gap < noise || gap + b.place_nm - a.place_nm < 2.0 * closing
                }
                _ => gap <= width.max(closing),
            };
            if met {
                (self.tracks[low].met, self.tracks[high].met) = (true, true);
                for verdict in &mut self.verdicts[rank - 1..=rank] {
                    if verdict.peak.is_none() {
                        *verdict = Verdict {
                            peak: peak_a.or(peak_b),
                            ..Verdict::default()
                        };
                    }
                }
            }
        }
    }
}
