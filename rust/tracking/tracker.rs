//! All the steps in turn, frame after frame.

use super::associate::{Assignment, Scene, identify};
use super::detect::{Background, Frame, Scale, View, patches};
use super::reference::{Fibre, Shape, surroundings};
use super::separate::{Member, Placed, reading_of, separate};
use super::state::{Motion, Status, Track, update_ambiguity_groups};
use super::verify::{check_foreign_light, flag_rivals, flag_split_peaks};
use crate::Result;
use crate::error::same_length;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::sensor::Scratch;
use crate::estimator::statistics::median;
use crate::estimator::trace::{Grid, flip};

/// A background below this share of the peak is only the gratings' own tails.
const NO_FLOOR: f64 = 1e-6;

/// The state that ties one frame's light to the last frame's gratings.
pub struct Tracker {
    tracks: Vec<Track>,
    shapes: Vec<Shape>,
    /// What [`restore`](Self::restore) goes back to.
    reference: Vec<(Track, Shape, f64)>,
    /// The usual gain in the last frame that showed one.
    level: f64,
    linear: Vec<f64>,
    background: Background,
    scratch: Scratch,
}

/// What one frame says of one grating, beside its reading.
#[derive(Clone, Copy)]
enum Sighting {
    Missing,
    Alone { patch: usize },
    Shared(Placed),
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
        let mut sightings: Vec<Sighting> = (assignment.homes.iter())
            .map(|home| home.map_or(Sighting::Missing, |patch| Sighting::Alone { patch }))
            .collect();
        for (patch, members) in assignment
            .members
            .iter()
            .enumerate()
            .filter(|(_, m)| m.len() > 1)
        {
            let Some(stretch) = view.stretch(patch) else {
                continue;
            };
            let member = |&index: &usize| Member {
                shape: &shapes[index],
                motion: &motions[index],
                last_seen: flip(tracks[index].last_seen_nm),
                height: assignment.common.gain * tracks[index].gain / shapes[index].reading.gain,
                width: fibre.gratings[index].width * tracks[index].width,
                finest: fibre.gratings[index].sensor.finest(),
                has_lobes: fibre.gratings[index].sensor.description.lobe_period_nm > 0.0,
                decisive: tracks[index].decisive(),
            };
            let fitted: Vec<Member> = members.iter().map(member).collect();
            let light = surroundings(&stretch, fibre.sizes.widths.narrowest);
            let places = separate(
                light,
                stretch.floor,
                background.clutter,
                &fitted,
                assignment.common,
            );
            for ((&index, member), placed) in members.iter().zip(&fitted).zip(places) {
                readings[index] = reading_of(fibre, index, member, placed);
                sightings[index] = Sighting::Shared(placed);
            }
        }

        flag_rivals(&assignment, &view, fibre, &mut readings);
        let alone: Vec<usize> = (0..readings.len())
            .filter(|&g| matches!(sightings[g], Sighting::Alone { .. }) && readings[g].gain > 0.0)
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
        // The unseen follow the source. A level, unlike a product of changes, gathers no bias.
        let sure = readings.iter().filter(|reading| reading.is_reliable());
        if let Some(now) = usual_gain(sure.map(|reading| reading.gain)) {
            let rise = now / std::mem::replace(level, now);
            for track in tracks.iter_mut() {
                (track.gain, track.area) = (track.gain * rise, track.area * rise);
            }
        }
        remember(
            fibre,
            &view,
            &assignment,
            &sightings,
            &mut readings,
            tracks,
            shapes,
        );
        update_ambiguity_groups(tracks, assignment.contests());
        for &grating in &fibre.overexposed {
            readings[grating] = Reading::missing(BAD_FRAME);
        }
        Ok(readings)
    }

    /// What it remembers of each grating.
    pub fn tracks(&self) -> &[Track] {
        &self.tracks
    }

    /// Goes on from `tracks`, with the reference's shapes. Refuses values that no run can give.
    pub fn resume(&mut self, tracks: &[Track]) -> Result<()> {
        same_length("tracks", tracks.len(), self.tracks.len())?;
        tracks
            .iter()
            .enumerate()
            .try_for_each(|(index, track)| track.check(index))?;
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

    /// The [`tracks`](Self::tracks) as version 1 of the set-up file has them, eight numbers each.
    pub fn state(&self) -> Vec<f64> {
        self.tracks
            .iter()
            .zip(&self.reference)
            .flat_map(|(track, start)| track.as_version_1(start.2))
            .collect()
    }

    /// As [`resume`](Self::resume), from a [`state`](Self::state).
    pub fn restore(&mut self, state: &[f64]) -> Result<()> {
        same_length("state", state.len(), 8 * self.tracks.len())?;
        let rows = state.as_chunks().0.iter().zip(&self.reference).enumerate();
        let tracks: Result<Vec<Track>> = rows
            .map(|(index, (row, start))| start.0.with_version_1(*row, index))
            .collect();
        self.resume(&tracks?)
    }
}

fn usual_gain(gains: impl Iterator<Item = f64>) -> Option<f64> {
    let mut gains: Vec<f64> = gains.collect();
    (!gains.is_empty()).then(|| median(&mut gains))
}

/// Takes the frame into each grating's history.
fn remember(
    fibre: &Fibre,
    view: &View,
    assignment: &Assignment,
    sightings: &[Sighting],
    readings: &mut [Reading],
    tracks: &mut [Track],
    shapes: &mut [Shape],
) {
    // Those that are adrift can be told apart only while each has a clear peak of its own.
    let is_clear = |index: usize| {
        matches!(sightings[index], Sighting::Alone { .. })
            && readings[index].gain > 0.0
            && readings[index].flags & UNRESOLVED == 0
    };
    let blurred: Vec<usize> = (0..tracks.len())
        .filter(|&index| tracks[index].status == Status::Adrift && !is_clear(index))
        .collect();
    for (track, reading) in tracks.iter().zip(&mut *readings) {
        let is_open = blurred
            .iter()
            .any(|&other| track.is_adrift_with(&tracks[other]));
        reading.flags |= when(is_open && reading.gain > 0.0, UNCERTAIN_IDENTITY);
    }
    let is_sure = |index: usize| assignment.rivals.iter().all(|rival| rival.0 != index);
    let is_move_sure =
        (0..tracks.len()).any(|index| assignment.homes[index].is_some() && is_sure(index));
    for (index, (track, reading)) in tracks.iter_mut().zip(readings).enumerate() {
        // A sure move of the whole fibre takes the unseen along, and says nothing of their speeds.
        if is_move_sure {
            track.wavelength_nm = assignment.common.apply(track.wavelength_nm);
            track.last_seen_nm = assignment.common.apply(track.last_seen_nm);
        }
        let rivals = || assignment.rivals.iter().filter(|rival| rival.0 == index);
        let traded =
            rivals().all(|rival| rival.1.is_some()) && assignment.homes.iter().all(Option::is_some);
        let (is_open, is_blurred) = (
            reading.flags & UNCERTAIN_IDENTITY != 0,
            reading.flags & UNRESOLVED != 0,
        );
        if let Sighting::Shared(placed) = sightings[index] {
            shapes[index].misfit = placed.misfit.min(1.0);
        }
        match sightings[index] {
            _ if reading.flags & BAD_FRAME != 0 => track.miss(Status::Hidden),
            Sighting::Missing if rivals().next().is_some() => track.doubt(None, false),
            _ if reading.shift_nm.is_nan() => track.miss(Status::Lost),
            Sighting::Alone { patch } if is_open => {
                track.doubt(Some(view.patches[patch].centre), traded)
            }
            Sighting::Alone { patch }
                if reading.flags & DIFFERENT_GRATING != 0
                    || assignment.rivals.iter().any(|rival| rival.1 == Some(patch)) =>
            {
                track.glimpse(view.patches[patch].centre)
            }
            Sighting::Alone { patch } => {
                let (light, grating) = (&view.patches[patch], &fibre.gratings[index]);
                // Light that may be another's must not become the evidence that it is this one's.
                if track.confirm(light.centre) {
                    reading.flags |= UNCERTAIN_IDENTITY;
                    continue;
                }
                track.widen(light.width() / grating.width);
                (track.gain, track.area) = (reading.gain, light.area / grating.area);
                if let Some(stretch) = view.stretch(patch).filter(|_| {
                    reading.is_reliable()
                        && patches::is_clear(&view.patches, patch, grating.sensor.finest())
                }) {
                    shapes[index].replace(
                        surroundings(&stretch, 2.0 * grating.width),
                        light.floor,
                        light.centre,
                        *reading,
                    );
                }
            }
            Sighting::Shared(placed)
                if is_open || is_blurred || placed.touches || placed.rival > placed.sigma =>
            {
                track.glimpse(placed.position)
            }
            Sighting::Shared(placed) => {
                reading.flags |= when(track.confirm(placed.position), UNCERTAIN_IDENTITY);
                let change = (reading.gain / track.gain).sqrt();
                (track.gain, track.area) = (track.gain * change, track.area * change);
            }
            Sighting::Missing => {}
        }
    }
}
