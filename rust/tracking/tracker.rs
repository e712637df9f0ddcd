//! Runs all the stages for each frame, and updates the tracks with the result.
//!
//! The [parent module](super) lists the steps.

use super::associate::{Assignment, Scene, identify};
use super::detect::{Background, Frame, Scale, View, patches};
use super::reference::{Fibre, Shape, surroundings};
use super::separate::{Located, Member, reading_of, separate};
use super::state::{Motion, Status, Track, update_ambiguity_groups};
use super::verify::{check_foreign_light, flag_rivals, flag_split_peaks};
use crate::Result;
use crate::error::same_length;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::sensor::Scratch;
use crate::estimator::statistics::median;
use crate::estimator::trace::{Grid, to_wavenumber};

/// A background below this fraction of the highest peak is only the gratings' own tails.
const NO_FLOOR: f64 = 1e-6;

/// Follows the gratings of one [`Fibre`] from frame to frame.
pub struct Tracker {
    tracks: Vec<Track>,
    shapes: Vec<Shape>,
    /// Each grating's track, shape and area in the reference, for [`resume`](Self::resume) and
    /// [`restore`](Self::restore).
    reference: Vec<(Track, Shape, f64)>,
    /// The gratings' median gain in the last frame that had a reliable reading.
    level: f64,
    /// This field and the next two are buffers that each frame uses again.
    linear: Vec<f64>,
    background: Background,
    scratch: Scratch,
}

/// How one frame shows one grating: not at all, alone in a patch, or fitted in a shared patch.
#[derive(Clone, Copy)]
enum Observation {
    Missing,
    Alone { patch: usize },
    Shared(Located),
}

impl Tracker {
    /// Starts with every grating where the reference has it.
    pub fn new(fibre: &Fibre) -> Self {
        let reference: Vec<_> = fibre
            .gratings
            .iter()
            .map(|g| (Track::new(g), g.shape.clone(), g.area))
            .collect();
        Self {
            tracks: reference.iter().map(|start| start.0).collect(),
            shapes: reference.iter().map(|start| start.1.clone()).collect(),
            reference,
            level: 1.0,
            linear: Vec::new(),
            background: Background::default(),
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
        same_length("fibre", fibre.gratings.len(), self.tracks.len())?;
        let Self {
            tracks,
            shapes,
            level,
            linear,
            background,
            scratch,
            ..
        } = self;
        // Detect the patches of light.
        let frame = &Frame::new(power, scale, fibre.expected, linear);
        background.measure(frame, &grid.u, fibre.sizes.widths);
        let trace = grid.trace(&frame.power);
        let patches = patches::find(trace, background, fibre.sizes);
        let mut view = View {
            trace,
            frame,
            background,
            patches,
        };

        // Predict the gratings, associate them with the patches, and read those that are alone.
        let motions = Motion::of_all(tracks, &fibre.gratings);
        let scene = Scene {
            fibre,
            tracks,
            motions: &motions,
            patches: &[],
            blind: &frame.blind(&grid.u),
            clutter: background.clutter,
            rejected: &[],
        };
        let (assignment, mut readings) = identify(scene, &mut view, scratch);
        let mut observations: Vec<Observation> = (assignment.patch_of_track.iter())
            .map(|patch| patch.map_or(Observation::Missing, |patch| Observation::Alone { patch }))
            .collect();
        // Separate the gratings that share a patch.
        for (patch, members) in assignment.members.iter().enumerate() {
            let Some(stretch) = (members.len() > 1).then(|| view.stretch(patch)).flatten() else {
                continue;
            };
            let member = |&index: &usize| Member {
                shape: &shapes[index],
                motion: &motions[index],
                last_seen: to_wavenumber(tracks[index].last_seen_nm),
                height: assignment.common.gain * tracks[index].gain / shapes[index].reading.gain,
                width: fibre.gratings[index].width * tracks[index].width,
                finest: fibre.gratings[index].sensor.finest(),
                has_lobes: fibre.gratings[index].sensor.description.lobe_period_nm > 0.0,
                decisive: tracks[index].decisive(),
            };
            let fitted: Vec<Member> = members.iter().map(member).collect();
            let light = surroundings(&stretch, fibre.sizes.widths.narrowest);
            let (floor, clutter) = (stretch.floor, background.clutter);
            let places = separate(light, floor, clutter, &fitted, assignment.common);
            for ((&index, member), located) in members.iter().zip(&fitted).zip(places) {
                readings[index] = reading_of(&fibre.gratings[index].sensor, member, located);
                observations[index] = Observation::Shared(located);
            }
        }

        // Verify the readings.
        flag_rivals(&assignment, &view, fibre, &mut readings);
        let alone: Vec<usize> = (0..readings.len())
            .filter(|&g| {
                matches!(observations[g], Observation::Alone { .. }) && readings[g].gain > 0.0
            })
            .collect();
        flag_split_peaks(&mut readings, &alone, &assignment, &view, fibre);
        let floor_rise = (fibre.floor > NO_FLOOR * fibre.expected.highest)
            .then(|| background.usual_level() / fibre.floor);
        let finest_nm =
            |g: usize| fibre.gratings[g].sensor.finest() * tracks[g].wavelength_nm.powi(2);
        check_foreign_light(
            &mut readings,
            &alone,
            tracks,
            finest_nm,
            floor_rise,
            frame.detector.dark() > 0.0,
        );
        // Scale the hidden tracks by the change in source power. The change comes from the ratio of
        // two levels, because a product of frame-to-frame changes would accumulate bias.
        let sure = readings.iter().filter(|reading| reading.is_reliable());
        if let Some(now) = usual_gain(sure.map(|reading| reading.gain)) {
            let rise = now / std::mem::replace(level, now);
            for track in tracks.iter_mut() {
                (track.gain, track.area) = (track.gain * rise, track.area * rise);
            }
        }
        update_tracks(
            fibre,
            &view,
            &assignment,
            &observations,
            &mut readings,
            tracks,
            shapes,
        );
        update_ambiguity_groups(tracks, assignment.competing_pairs());
        for &grating in &fibre.overexposed {
            readings[grating] = Reading::missing(BAD_FRAME);
        }
        Ok(readings)
    }

    /// Returns what the tracker remembers about each grating.
    pub fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    /// Continues from `tracks`, with the reference's shapes. Refuses values that a tracker could
    /// never have produced.
    pub fn resume(&mut self, tracks: &[Track]) -> Result<()> {
        same_length("tracks", tracks.len(), self.tracks.len())?;
        for (index, track) in tracks.iter().enumerate() {
            track.check(index)?;
        }
        self.tracks.copy_from_slice(tracks);
        let followed = tracks
            .iter()
            .filter(|track| track.status == Status::Followed);
        let gain = |track: &Track| track.gain;
        self.level = usual_gain(followed.map(gain))
            .or(usual_gain(tracks.iter().map(gain)))
            .unwrap_or(1.0);
        self.shapes = self.reference.iter().map(|start| start.1.clone()).collect();
        Ok(())
    }

    /// Returns the [`tracks`](Self::tracks) in the form of version 1 of the set-up file: eight
    /// numbers each.
    pub fn state(&self) -> Vec<f64> {
        self.tracks
            .iter()
            .zip(&self.reference)
            .flat_map(|(track, start)| track.as_version_1(start.2))
            .collect()
    }

    /// Does the same as [`resume`](Self::resume), from the numbers that [`state`](Self::state)
    /// returns.
    pub fn restore(&mut self, state: &[f64]) -> Result<()> {
        same_length("state", state.len(), 8 * self.tracks.len())?;
        let rows = state.as_chunks().0.iter().zip(&self.reference).enumerate();
        let tracks: Result<Vec<Track>> = rows
            .map(|(index, (row, start))| start.0.with_version_1(*row, index))
            .collect();
        self.resume(&tracks?)
    }
}

/// Returns the median of `gains`, if there are any.
fn usual_gain(gains: impl Iterator<Item = f64>) -> Option<f64> {
    let mut gains: Vec<f64> = gains.collect();
    (!gains.is_empty()).then(|| median(&mut gains))
}

/// Updates each grating's track and stored shape, and flags the readings of unidentified gratings.
///
/// The `match` below chooses the event of the [state machine](super::state) for each grating.
fn update_tracks(
    fibre: &Fibre,
    view: &View,
    assignment: &Assignment,
    observations: &[Observation],
    readings: &mut [Reading],
    tracks: &mut [Track],
    shapes: &mut [Shape],
) {
    // The unidentified gratings of a group can be told apart only while each has a clear peak.
    let is_clear = |index: usize| {
        matches!(observations[index], Observation::Alone { .. })
            && readings[index].gain > 0.0
            && readings[index].flags & UNRESOLVED == 0
    };
    let unclear: Vec<usize> = (0..tracks.len())
        .filter(|&index| tracks[index].is_unidentified() && !is_clear(index))
        .collect();
    for (track, reading) in tracks.iter().zip(&mut *readings) {
        let is_uncertain = unclear
            .iter()
            .any(|&other| track.is_ambiguous_with(&tracks[other]));
        reading.flags |= when(is_uncertain && reading.gain > 0.0, UNCERTAIN_IDENTITY);
    }
    let is_sure = |index: usize| assignment.rivals.iter().all(|rival| rival.0 != index);
    let is_move_sure =
        (0..tracks.len()).any(|index| assignment.patch_of_track[index].is_some() && is_sure(index));
    for (index, (track, reading)) in tracks.iter_mut().zip(readings).enumerate() {
        // A sure move of the whole fibre also moves the gratings that are not seen. It does not
        // count towards any grating's speed.
        if is_move_sure {
            track.wavelength_nm = assignment.common.apply(track.wavelength_nm);
            track.last_seen_nm = assignment.common.apply(track.last_seen_nm);
        }
        let rivals = || assignment.rivals.iter().filter(|rival| rival.0 == index);
        let is_swap = rivals().all(|rival| rival.1.is_some())
            && assignment.patch_of_track.iter().all(Option::is_some);
        let is_uncertain = reading.flags & UNCERTAIN_IDENTITY != 0;
        let is_unresolved = reading.flags & UNRESOLVED != 0;
        if let Observation::Shared(located) = observations[index] {
            shapes[index].misfit = located.misfit.min(1.0);
        }
        match observations[index] {
            _ if reading.flags & BAD_FRAME != 0 => track.note_miss(Status::Hidden),
            Observation::Missing if rivals().next().is_some() => track.note_doubt(None, false),
            _ if reading.shift_nm.is_nan() => track.note_miss(Status::Lost),
            Observation::Alone { patch } if is_uncertain => {
                track.note_doubt(Some(view.patches[patch].centre), is_swap)
            }
            Observation::Alone { patch }
                if reading.flags & DIFFERENT_GRATING != 0
                    || assignment.rivals.iter().any(|rival| rival.1 == Some(patch)) =>
            {
                track.note_rough_position(view.patches[patch].centre)
            }
            Observation::Alone { patch } => {
                let (light, grating) = (&view.patches[patch], &fibre.gratings[index]);
                // Keep the old width, gain and shape of an unidentified grating. Light that may be
                // another grating's must not become the evidence for this one.
                if track.confirm(light.centre) {
                    reading.flags |= UNCERTAIN_IDENTITY;
                    continue;
                }
                track.update_width(light.width() / grating.width);
                (track.gain, track.area) = (reading.gain, light.area / grating.area);
                if reading.is_reliable()
                    && patches::is_clear(&view.patches, patch, grating.sensor.finest())
                    && let Some(stretch) = view.stretch(patch)
                {
                    let kept = surroundings(&stretch, 2.0 * grating.width);
                    shapes[index].replace(kept, light.floor, light.centre, *reading);
                }
            }
            Observation::Shared(located)
                if is_uncertain
                    || is_unresolved
                    || located.touches
                    || located.rival > located.sigma =>
            {
                track.note_rough_position(located.position)
            }
            Observation::Shared(located) => {
                reading.flags |= when(track.confirm(located.position), UNCERTAIN_IDENTITY);
                let change = (reading.gain / track.gain).sqrt();
                (track.gain, track.area) = (track.gain * change, track.area * change);
            }
            Observation::Missing => {}
        }
    }
}
