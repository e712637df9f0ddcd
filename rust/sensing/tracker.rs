//! Follows a fibre's gratings from frame to frame.

use super::Reading;
use super::assign::{Match, assign};
use super::fibre::{Fibre, territory};
use super::flags::*;
use super::frame::{Frame, Scale};
use super::measure::Scratch;
use super::peaks::{CONTRAST, Peak};
use super::trace::{Grid, flip, quantile};
use super::track::{Identity, Track, swap_evidence};
use crate::Result;
use crate::engine::input::{FINITE, checked_range};
use crate::error::same_length;

/// Pieces of one grating lie within this share of its wavelength: a jump of 3800 microstrain.
const WIDEST_SPLIT: f64 = 3e-3;
/// A grating that has lost this share of its light, and of its contrast, is gone.
const FADED: f64 = 0.03;
/// The evidence, in nats, that settles the order after a collision, or puts it in doubt otherwise.
const SETTLED: f64 = 4.0;
/// The evidence that reverses an order which no collision explains.
const OVERWHELMING: f64 = 12.0;
/// Numbers in one grating's saved state.
const STATE: usize = 8;

/// The state that ties one frame's peaks to the last frame's gratings.
pub struct Tracker {
    tracks: Vec<Track>,
    frame: Frame,
    scratch: Scratch,
}

impl Tracker {
    /// Starts with every grating where the reference has it.
    pub fn new(fibre: &Fibre) -> Self {
        let tracks = fibre.sensors.iter().zip(&fibre.peaks);
        Self {
            tracks: tracks
                .map(|(sensor, peak)| Track::new(sensor, peak))
                .collect(),
            frame: Frame::default(),
            scratch: Scratch::default(),
        }
    }

    /// Reads every grating of `fibre` in one frame. A bad frame gives flags, not an error.
    pub fn update(
        &mut self,
        fibre: &Fibre,
        grid: &Grid,
        power: &[f64],
        scale: Scale,
    ) -> Result<Vec<Reading>> {
        same_length("power", power.len(), grid.u.len())?;
        same_length("fibre", fibre.sensors.len(), self.tracks.len())?;
        let mut order: Vec<usize> = (0..self.tracks.len()).collect();
        order.sort_by(|&a, &b| self.tracks[a].position.total_cmp(&self.tracks[b].position));
        let sorted: Vec<Track> = order.iter().map(|&i| self.tracks[i]).collect();

        self.frame.load(power, scale, fibre);
        let peaks = self
            .frame
            .peaks(grid, fibre, |at| merging_reach(&sorted, at));
        let floor = self.frame.floor;
        let mut matches = assign(&sorted, &peaks, |rank, peak| {
            let share = peak.area / fibre.peaks[order[rank]].area;
            share > FADED || share * fibre.floor > FADED * floor || peak.height > CONTRAST * floor
        });
        self.check_order(&order, &peaks, &mut matches);

        let mut readings = vec![Reading::missing(LOST); order.len()];
        for (&grating, found) in order.iter().zip(&matches) {
            readings[grating] = self.read(fibre, grid, grating, &peaks, found.peak);
            if found.peak.is_some_and(|peak| peaks[peak].foreign) {
                readings[grating].flags |= OVERLAP;
            }
            if found.unsure && found.peak.is_some() {
                readings[grating].flags |= UNCERTAIN_IDENTITY;
            }
        }
        self.check_hidden(&order, &peaks, &matches, &mut readings);
        self.remember(fibre, &order, &peaks, &matches, &mut readings);
        Ok(readings)
    }

    /// Takes the frame into each grating's history.
    fn remember(
        &mut self,
        fibre: &Fibre,
        order: &[usize],
        peaks: &[Peak],
        matches: &[Match],
        readings: &mut [Reading],
    ) {
        let adrift = |tracks: &[Track]| tracks.iter().filter(|track| track.is_adrift()).count();
        let (before, mut in_doubt) = (adrift(&self.tracks), Vec::new());
        for (&grating, found) in order.iter().zip(matches) {
            let (track, reading) = (&mut self.tracks[grating], &readings[grating]);
            let sensor = &fibre.sensors[grating];
            let usual = sensor.flags | (NO_SIDELOBES * u32::from(sensor.lobes.is_none()));
            let clear = reading.flags & !(usual | UNCERTAIN_IDENTITY) == 0;
            let different = reading.flags & DIFFERENT_GRATING != 0;
            // A scrap of light in a bad frame must not lead the track astray.
            let believed =
                |peak: &&Peak| reading.gain > 0.0 && (clear || !track.is_unlike(peak, different));
            let peak = found.peak.map(|peak| &peaks[peak]).filter(believed);
            let unsure = found.unsure || track.identity != Identity::Sure;
            track.record(peak.map(|peak| (peak, reading.gain)), unsure, clear);
            if unsure {
                in_doubt.push(grating);
            }
        }
        // A doubt is always shared, so it must not outlast one of its gratings and clear the other.
        if adrift(&self.tracks) > before {
            in_doubt
                .into_iter()
                .for_each(|grating| self.tracks[grating].set_adrift());
        }
        for (track, reading) in self.tracks.iter().zip(readings) {
            reading.flags |= UNCERTAIN_IDENTITY * u32::from(track.is_adrift());
        }
    }

    fn read(
        &mut self,
        fibre: &Fibre,
        grid: &Grid,
        grating: usize,
        peaks: &[Peak],
        peak: Option<usize>,
    ) -> Reading {
        let (sensor, frame) = (&fibre.sensors[grating], &self.frame);
        let trace = grid.trace(&frame.power);
        let Some(peak) = peak else {
            let spoiled = !frame.bad.is_empty();
            return Reading::missing(if spoiled { BAD_FRAME } else { LOST });
        };
        let (stretch, around) = territory(trace, peaks, peak, sensor.unit);
        if let Some((first, last)) = stretch.u.first().zip(stretch.u.last())
            && frame
                .bad
                .iter()
                .any(|&index| (*first..=*last).contains(&grid.u[index]))
        {
            return Reading::missing(BAD_FRAME);
        }
        sensor.measure(
            stretch,
            frame.noise,
            frame.floor / fibre.floor,
            &around,
            &mut self.scratch,
        )
    }

    /// Asks of each two neighbours whether they have traded places, and swaps their peaks if so.
    fn check_order(&mut self, order: &[usize], peaks: &[Peak], matches: &mut [Match]) {
        let mut identities = vec![Identity::Sure; order.len()];
        let mut previous: Option<usize> = None;
        for rank in 0..order.len() {
            let Some(high) = matches[rank].peak else {
                // Whoever it collided with stays in question until it is back.
                let identity = self.tracks[order[rank]].identity;
                for near in rank.saturating_sub(1)..order.len().min(rank + 2) {
                    let shared = identity.min(self.tracks[order[near]].identity);
                    identities[near] = identities[near].max(shared);
                }
                continue;
            };
            if let Some(before) = previous.replace(rank)
                && let Some(low) = matches[before].peak
            {
                let pair = [before, rank].map(|rank| &self.tracks[order[rank]]);
                let evidence = swap_evidence(pair, [&peaks[low], &peaks[high]]);
                let mut identity = pair[0].identity.min(pair[1].identity);
                // One may have passed the other's last place unseen, which is no crossing.
                if order[before] > order[rank] && pair[0].missed != pair[1].missed {
                    identity = identity.max(Identity::Collided);
                }
                let (keep_below, swap_above) = match identity {
                    Identity::Sure => (SETTLED, OVERWHELMING),
                    Identity::Collided => (-SETTLED, SETTLED),
                    Identity::Doubtful => (-SETTLED, OVERWHELMING),
                };
                if evidence > keep_below.max(0.0) {
                    (matches[before].peak, matches[rank].peak) = (Some(high), Some(low));
                    previous = Some(before);
                }
                if (keep_below..=swap_above).contains(&evidence) {
                    let collided = swap_above == SETTLED;
                    for rank in [before, rank] {
                        identities[rank] = if collided {
                            Identity::Collided
                        } else {
                            Identity::Doubtful
                        };
                        matches[rank].unsure = true;
                    }
                }
            }
        }
        for ((&grating, identity), found) in order.iter().zip(identities).zip(matches) {
            self.tracks[grating].identity = identity;
            found.unsure |= identity != Identity::Sure;
        }
    }

    /// Looks for each missing grating inside a neighbour's peak: one that it was about to reach, or
    /// one that has gained light.
    fn check_hidden(
        &mut self,
        order: &[usize],
        peaks: &[Peak],
        matches: &[Match],
        readings: &mut [Reading],
    ) {
        if matches.iter().all(|found| found.peak.is_some()) {
            return;
        }
        let rises: Vec<f64> = readings
            .iter()
            .zip(&self.tracks)
            .map(|(r, t)| r.gain / t.gain)
            .collect();
        let fresh = rises
            .iter()
            .zip(&self.tracks)
            .filter(|(rise, t)| **rise > 0.0 && t.missed == 0.0);
        let mut known: Vec<f64> = fresh.map(|(rise, _)| *rise).collect();
        // The source may drift by 1 dB; three gratings or more show by how much it did.
        let usual = if known.len() >= 3 {
            1.15 * quantile(&mut known, 0.5)
        } else {
            1.3
        };
        for rank in (0..order.len()).filter(|&rank| matches[rank].peak.is_none()) {
            let missing = self.tracks[order[rank]];
            for (host, found) in matches.iter().enumerate() {
                let Some(peak) = found.peak.map(|peak| &peaks[peak]) else {
                    continue;
                };
                let gap = (peak.low - missing.position).max(missing.position - peak.high);
                let arrived = missing.missed == 0.0
                    && gap < 4.0 * missing.unit + 2.0 * missing.velocity.abs();
                let stayed =
                    host.abs_diff(rank) == 1 && found.unsure && missing.identity != Identity::Sure;
                if arrived || stayed || rises[order[host]] > usual {
                    for grating in [order[rank], order[host]] {
                        readings[grating].flags |= OVERLAP;
                        let identity = &mut self.tracks[grating].identity;
                        *identity = Identity::Collided.max(*identity);
                    }
                }
            }
        }
    }

    /// Eight numbers a grating that [`restore`](Self::restore) takes back. `docs/monitoring.md` lists
    /// them, as the set-up file's `tracks`.
    pub fn state(&self) -> Vec<f64> {
        let numbers = |t: &Track| {
            let nm = flip(t.position).powi(2);
            let identity = f64::from(t.identity as u8);
            [
                flip(t.position),
                t.velocity * nm,
                t.jitter * nm,
                t.missed,
                t.area * nm,
                t.gain,
                identity,
                t.doubted,
            ]
        };
        self.tracks.iter().flat_map(numbers).collect()
    }

    pub fn restore(&mut self, state: &[f64]) -> Result<()> {
        same_length("state", state.len(), STATE * self.tracks.len())?;
        checked_range("state", state, FINITE)?;
        for (track, saved) in self.tracks.iter_mut().zip(state.as_chunks::<STATE>().0) {
            let [
                bragg_nm,
                velocity,
                jitter,
                missed,
                area,
                gain,
                identity,
                doubted,
            ] = *saved;
            let nm = bragg_nm.powi(2);
            *track = Track {
                position: flip(bragg_nm),
                velocity: velocity / nm,
                jitter: jitter / nm,
                missed,
                area: area / nm,
                gain,
                identity: [Identity::Sure, Identity::Collided, Identity::Doubtful]
                    [(identity as usize).min(2)],
                doubted,
                ..*track
            };
        }
        Ok(())
    }
}

/// How far apart two maxima near `at` may be and still be one grating: a quarter of the way to the
/// next grating.
fn merging_reach(sorted: &[Track], at: f64) -> f64 {
    let above = sorted.partition_point(|track| track.position < at);
    let near = &sorted[above.saturating_sub(2)..sorted.len().min(above + 2)];
    let gap = |pair: &[Track]| {
        pair[1].position - pair[0].position - (pair[0].width + pair[1].width) / 2.0
    };
    near.windows(2)
        .map(|pair| gap(pair) / 4.0)
        .fold(-WIDEST_SPLIT * at, f64::min)
}
