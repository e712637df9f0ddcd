//! All the steps in turn, frame after frame.

use super::assignment::{Assignment, assign};
use super::background::{Background, WIDEST_SPREAD};
use super::fibre::{Fibre, surroundings};
use super::foreign;
use super::frame::{Frame, Scale};
use super::likelihood::Scene;
use super::patches::{self, Patch};
use super::separation::{Member, Placed, separate};
use super::shape::Shape;
use super::track::{Motion, Status, Track};
use crate::Result;
use crate::error::same_length;
use crate::estimator::main_lobe::{MAIN_LOBE_EDGE, Stretch};
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::sensor::Scratch;
use crate::estimator::statistics::{SIGNIFICANT, in_quadrature, median};
use crate::estimator::trace::{Grid, Trace, flip};

/// A grating in a shared patch is unresolved once its place is uncertain by this share of its width.
const RESOLVED: f64 = 0.075;
/// A change of shape moves the mean of a grating with side lobes this many times as far.
const SHARP_ENDS: f64 = 3.0;
/// A fit that leaves a grating less than this share of its light has not found it.
const GONE: f64 = 0.2;
/// A patch with less than this share of a grating's light, close beside it, is one of its fringes.
const FRINGE: f64 = 0.1;
/// A background below this share of the peak is only the gratings' own tails.
const NO_FLOOR: f64 = 1e-6;

/// The state that ties one frame's light to the last frame's gratings.
pub struct Tracker {
    tracks: Vec<Track>,
    shapes: Vec<Shape>,
    /// What [`restore`](Self::restore) goes back to.
    reference: Vec<(Track, Shape, f64)>,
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

/// One frame's light.
struct View<'a> {
    trace: Trace<'a>,
    frame: &'a Frame<'a>,
    background: &'a Background,
    patches: Vec<Patch>,
}

impl<'a> View<'a> {
    /// `None` if bad samples lie in the patch's part of the scan.
    fn stretch(&self, patch: usize) -> Option<Stretch<'a>> {
        let territory = patches::territory(self.background, &self.patches, patch, self.trace.len());
        if self.frame.bad.is_empty() {
            return Some(patches::stretch(
                self.trace,
                territory,
                &self.patches,
                patch,
            ));
        }
        let (own, reach) = (
            &self.patches[patch],
            WIDEST_SPREAD * -self.patches[patch].centre,
        );
        let near = self.trace.indices(own.low - reach, own.high + reach);
        let mut sound = territory.start.max(near.start)..territory.end.min(near.end);
        if self.frame.is_spoiled(sound.clone()) {
            return None;
        }
        if !self.frame.is_spoiled(territory.clone()) {
            sound = territory;
        }
        Some(patches::stretch(self.trace, sound, &self.patches, patch))
    }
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
        let floor_rise = (fibre.floor > NO_FLOOR * fibre.expected.highest)
            .then(|| background.usual_level() / fibre.floor);
        let finest_nm =
            |g: usize| fibre.gratings[g].sensor.finest() * tracks[g].wavelength_nm.powi(2);
        foreign::check(&mut readings, &alone, tracks, finest_nm, floor_rise);
        remember(
            fibre,
            &view,
            &assignment,
            &sightings,
            &readings,
            tracks,
            shapes,
        );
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

/// Shares out the patches, and reads the gratings that stand alone. The estimator's verdicts feed
/// back: it knows a grating by its side lobes.
fn identify(scene: Scene, view: &mut View, scratch: &mut Scratch) -> (Assignment, Vec<Reading>) {
    let mut assignment = assign(Scene {
        patches: &view.patches,
        ..scene
    });
    if join_pieces(scene.fibre, &assignment, &mut view.patches) {
        assignment = assign(Scene {
            patches: &view.patches,
            ..scene
        });
    }
    let (mut read, mut rejected) = (Vec::<((usize, usize), Reading)>::new(), Vec::new());
    loop {
        let (chosen, known) = (assignment.homes.iter().copied().enumerate(), rejected.len());
        for (grating, home) in chosen.chain(assignment.rivals.iter().copied()) {
            let Some(patch) = home.filter(|&patch| assignment.members[patch].len() <= 1) else {
                continue;
            };
            if read.iter().all(|(pair, _)| *pair != (grating, patch)) {
                let sensor = &scene.fibre.gratings[grating].sensor;
                let reading = view
                    .stretch(patch)
                    .map_or(Reading::missing(BAD_FRAME), |stretch| {
                        sensor.read(&stretch, scratch)
                    });
                rejected
                    .extend((reading.flags & DIFFERENT_GRATING != 0).then_some((grating, patch)));
                read.push(((grating, patch), reading));
            }
        }
        if rejected.len() == known {
            break;
        }
        assignment = assign(Scene {
            patches: &view.patches,
            rejected: &rejected,
            ..scene
        });
    }

    // A lost grating may be back in a shared patch at its last place, which only the fit can tell.
    for (grating, track) in scene.tracks.iter().enumerate() {
        let place = view
            .patches
            .partition_point(|patch| patch.high < flip(track.last_seen_nm));
        let inside = view
            .patches
            .get(place)
            .is_some_and(|patch| patch.low < flip(track.last_seen_nm));
        if assignment.homes[grating].is_none() && inside && assignment.members[place].len() > 1 {
            assignment.apply((grating, Some(place)));
        }
    }
    let missing = Reading::missing(if view.frame.bad.is_empty() {
        LOST
    } else {
        BAD_FRAME
    });
    let mut readings = vec![missing; scene.tracks.len()];
    for ((grating, patch), mut reading) in read {
        if assignment.homes[grating] == Some(patch) && assignment.members[patch].len() == 1 {
            let blending_nm = scene.fibre.gratings[grating].blending
                * scene.tracks[grating].wavelength_nm.powi(2);
            reading.sigma_nm = in_quadrature([reading.sigma_nm, blending_nm]);
            reading.centroid_sigma_nm = in_quadrature([reading.centroid_sigma_nm, blending_nm]);
            readings[grating] = reading;
        }
    }
    (assignment, readings)
}

/// Gives each unclaimed patch that can be part of a lone neighbour to that neighbour, and tells
/// whether there was any.
fn join_pieces(fibre: &Fibre, assignment: &Assignment, patches: &mut Vec<Patch>) -> bool {
    let (mut members, before): (Vec<&[usize]>, _) = (
        assignment.members.iter().map(Vec::as_slice).collect(),
        patches.len(),
    );
    loop {
        let pairs = (1..patches.len()).flat_map(|upper| [(upper - 1, upper), (upper, upper - 1)]);
        let possible = pairs.filter(|&(owner, stray)| match (members[owner], members[stray]) {
            (&[grating], []) => {
                let (whole, part, finest) = (
                    &patches[owner],
                    &patches[stray],
                    fibre.gratings[grating].sensor.finest(),
                );
                let is_fringe = part.area < FRINGE * whole.area
                    && whole.gap(part)
                        < 3.0 * (part.high - part.low).min(3.0 * part.width()) + finest;
                is_fringe || Scene::can_be_pieces(whole, part, finest)
            }
            _ => false,
        });
        let gap = |&(a, b): &(usize, usize)| patches[a].gap(&patches[b]);
        let Some((owner, stray)) = possible.min_by(|a, b| gap(a).total_cmp(&gap(b))) else {
            return patches.len() < before;
        };
        let part = patches[stray].clone();
        patches[owner].absorb(&part);
        patches.remove(stray);
        members.remove(stray);
    }
}

/// The reading of a grating in a shared patch: that of its shape, moved.
fn reading_of(fibre: &Fibre, index: usize, member: &Member, placed: Placed) -> Reading {
    if placed.height < GONE {
        return Reading::missing(LOST | OVERLAP);
    }
    let (before, nm) = (member.shape.reading, flip(placed.position).powi(2));
    let moved_nm = flip(placed.position) - flip(member.shape.position);
    // A change of shape that looks like a move leaves no residual, but comes with ones that do.
    // Sharp ends keep the mean in the side lobes, so it can move further for the same residual.
    let sensor = &fibre.gratings[index].sensor;
    let leverage = if sensor.description.lobe_period_nm > 0.0 {
        SHARP_ENDS
    } else {
        1.0
    };
    let reshaping = leverage * placed.misfit * member.width;
    // Other light that slopes across it moves it, both in the reference and now.
    let other_light = placed.clutter * member.width;
    let sigma = in_quadrature([placed.sigma, reshaping, other_light]);
    let elsewhere = placed.rival > SIGNIFICANT * sigma.max(RESOLVED * member.width / 2.0);
    let sigma = in_quadrature([sigma, placed.rival / 2.0]);
    // A spread of s changes a peak's shape by about the square of s over its width.
    let uneven_coupling = sensor.unevenness() * placed.misfit.sqrt() * member.width;
    let unresolved = sigma.is_nan() || sigma > RESOLVED * member.width;
    Reading {
        shift_nm: before.shift_nm + moved_nm,
        sigma_nm: in_quadrature([before.sigma_nm, sigma * nm, uneven_coupling * nm]),
        centroid_shift_nm: before.centroid_shift_nm + moved_nm,
        centroid_sigma_nm: in_quadrature([before.centroid_sigma_nm, sigma * nm]),
        gain: before.gain * member.height * placed.height,
        span_nm: [-1.0, 1.0].map(|side| flip(placed.position + side * member.width)),
        from_lobes: false,
        flags: before.flags
            | OVERLAP
            | NO_SIDELOBES
            | when(unresolved, UNRESOLVED)
            | when(elsewhere, UNCERTAIN_IDENTITY),
        ..before
    }
}

/// Flags what a nearly as likely answer would change, and unclaimed light that may be a piece.
fn flag_rivals(assignment: &Assignment, view: &View, fibre: &Fibre, readings: &mut [Reading]) {
    for &(grating, other) in &assignment.rivals {
        readings[grating].flags |= when(assignment.homes[grating].is_some(), UNCERTAIN_IDENTITY);
        let leaves = |host: &usize| assignment.rivals.iter().any(|rival| rival.0 == *host);
        for host in other
            .iter()
            .flat_map(|&patch| &assignment.members[patch])
            .filter(|host| !leaves(host))
        {
            if assignment.members[other.unwrap_or(0)].len() == 1 {
                readings[*host].flags |= OVERLAP | UNRESOLVED;
                readings[grating].flags |= OVERLAP;
            }
        }
    }
    for (index, stray) in view
        .patches
        .iter()
        .enumerate()
        .filter(|(index, _)| assignment.members[*index].is_empty())
    {
        for beside in [index.wrapping_sub(1), index + 1] {
            if let Some(&[grating]) = assignment.members.get(beside).map(Vec::as_slice) {
                let own = &view.patches[beside];
                let near = own.gap(stray) * flip(own.centre) < WIDEST_SPREAD / 2.0
                    && stray.area > MAIN_LOBE_EDGE * own.area;
                let is_new = fibre.strays.iter().all(|known| known.gap(stray) > 0.0);
                readings[grating].flags |= when(near, OVERLAP) | when(near && is_new, UNRESOLVED);
            }
        }
    }
}

/// Takes the frame into each grating's history.
fn remember(
    fibre: &Fibre,
    view: &View,
    assignment: &Assignment,
    sightings: &[Sighting],
    readings: &[Reading],
    tracks: &mut [Track],
    shapes: &mut [Shape],
) {
    let sure = readings
        .iter()
        .zip(&*tracks)
        .filter(|(reading, _)| reading.is_reliable());
    let mut rises: Vec<f64> = sure
        .map(|(reading, track)| reading.gain / track.gain)
        .collect();
    let rise = if rises.is_empty() {
        1.0
    } else {
        median(&mut rises)
    };
    for (index, (track, reading)) in tracks.iter_mut().zip(readings).enumerate() {
        (track.gain, track.area) = (track.gain * rise, track.area * rise);
        // A sure move of the whole fibre takes the unseen along, and says nothing of their speeds.
        if assignment.rivals.is_empty() {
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
                track.advance(light.centre);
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
                track.advance(placed.position);
                let change = (reading.gain / track.gain).sqrt();
                (track.gain, track.area) = (track.gain * change, track.area * change);
            }
            Sighting::Missing => {}
        }
    }
}
