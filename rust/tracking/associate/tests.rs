//! Tests the costs against their formulas, and the search against brute force.

use super::common::assign;
use super::likelihood::Costs;
use super::*;
use crate::estimator::trace::{to_wavelength, to_wavenumber};
use crate::tracking::detect::Patch;
use crate::tracking::examples::*;
use crate::tracking::reference::Fibre;
use crate::tracking::state::{DECISIVE, Motion, Status, Track};

/// A fibre with its tracks, from which the scene of a frame is made.
struct Array {
    fibre: Fibre,
    tracks: Vec<Track>,
}

impl Array {
    fn new(peaks: &[(f64, f64)]) -> Self {
        let fibre = fibre(peaks);
        let settled = |grating| Track {
            jitter_nm: 0.005,
            ..Track::new(grating)
        };
        let tracks = fibre.gratings.iter().map(settled).collect();
        Self { fibre, tracks }
    }

    /// Returns the patch of a grating that has moved to `nm`, with `gain` times its light.
    fn patch(&self, grating: usize, nm: f64, gain: f64) -> Patch {
        let own = &self.fibre.gratings[grating];
        patch(nm, gain * own.area, own.width)
    }

    fn with_scene<T>(&self, patches: &[Patch], run: impl FnOnce(Scene) -> T) -> T {
        run(Scene {
            fibre: &self.fibre,
            tracks: &self.tracks,
            motions: &Motion::of_all(&self.tracks, &self.fibre.gratings),
            patches,
            blind: &[],
            clutter: 1e-5,
            rejected: &[],
        })
    }
}

fn permutations(count: usize) -> impl Iterator<Item = Vec<usize>> {
    let digits = move |code: usize| (0..count).map(move |i| code / count.pow(i as u32) % count);
    let all = (0..count.pow(count as u32)).map(move |code| digits(code).collect::<Vec<_>>());
    all.filter(move |order| (0..count).all(|patch| order.contains(&patch)))
}

#[test]
fn area_and_width_follow_students_t() {
    let array = Array::new(&[(1550.0, 1.0)]);
    // The density of Student's t, divided by its value at zero.
    let density = |t: f64, freedom: f64| (1.0 + t * t / freedom).powf(-(freedom + 1.0) / 2.0);
    let own = &array.fibre.gratings[0];
    array.with_scene(&[], |scene| {
        for ratio in [0.5, 0.9, 1.0, 1.3f64] {
            let brighter = patch(1550.0, 2.0 * ratio * own.area, own.width);
            let [area, _] = scene.misfits(0, &brighter, 2.0);
            assert_near((-area).exp(), density(ratio.ln() / 0.08, 5.0), 1e-9);
            let [_, width] = scene.misfits(0, &patch(1550.0, own.area, ratio * own.width), 1.0);
            assert_near(
                (-width).exp(),
                density(ratio.ln() / 0.5f64.hypot(0.08), 3.0),
                1e-9,
            );
        }
    });
}

#[test]
fn a_rejection_by_the_estimator_adds_less_than_the_decisive_margin() {
    let array = Array::new(&[(1550.0, 1.0)]);
    array.with_scene(&[array.patch(0, 1550.1, 1.0)], |scene| {
        let cost =
            |rejected| Costs::new(Scene { rejected, ..scene }, CommonChange::NOTHING).alone(0, 0);
        assert_near(
            cost(&[]),
            scene.motions[0].cost(to_wavenumber(1550.1)),
            1e-9,
        );
        let added = cost(&[(0, 0)]) - cost(&[]);
        assert!(added < DECISIVE && 2.0 * added > DECISIVE);
    });
}

#[test]
fn undo_inverts_a_common_move() {
    let common = CommonChange {
        ratio: 1.002,
        shift_nm: -0.7,
        ..CommonChange::NOTHING
    };
    assert_near(common.apply(1550.0), 1552.4, 1e-9);
    assert_near(
        to_wavelength(common.undo(to_wavenumber(1552.4))),
        1550.0,
        1e-9,
    );
}

#[test]
fn the_search_finds_the_best_of_all_permutations() {
    let mut array = Array::new(&[(1544.0, 1.0), (1548.0, 0.7), (1552.0, 0.5), (1556.0, 0.35)]);
    let (mut random, mut reordered, mut missed) = (Random(5), 0, 0);
    for _ in 0..200 {
        // Hidden gratings may pass each other freely, so the total is a plain sum over the pairs.
        let mut patches = Vec::new();
        for grating in 0..4 {
            let (nm, track) = (random.between(1549.0, 1551.0), &mut array.tracks[grating]);
            (track.wavelength_nm, track.last_seen_nm) = (nm, nm);
            (track.status, track.jitter_nm) = (Status::Hidden, 0.3);
            let gain = (0.05 * random.normal()).exp();
            patches.push(array.patch(grating, nm + 0.2 * random.normal(), gain));
        }
        patches.sort_by(|a, b| a.centre.total_cmp(&b.centre));
        array.with_scene(&patches, |scene| {
            let costs = Costs::new(scene, CommonChange::NOTHING);
            let total = |order: &[usize]| (0..4).map(|g| costs.alone(g, order[g])).sum::<f64>();
            let best = permutations(4)
                .min_by(|a, b| total(a).total_cmp(&total(b)))
                .unwrap();
            let expected: Vec<_> = best.iter().copied().map(Some).collect();
            assert_eq!(assign(scene).patch_of_track, expected);
            // One search tries only nearby patches, so on its own it can miss a distant swap.
            let found = Assignment::search(&costs);
            missed += u32::from((found.cost - total(&best)).abs() > 1e-9);
            let last = |grating: usize| scene.motions[grating].last;
            let has_passed = |a: usize| (0..4).any(|b| last(a) < last(b) && best[a] > best[b]);
            reordered += u32::from((0..4).any(has_passed));
        });
    }
    assert!(missed <= 10, "{missed}");
    // The search starts from the old order, so only these cases make it work.
    assert!(reordered > 50, "{reordered}");
}

#[test]
fn identical_gratings_that_have_just_parted_are_rivals() {
    let mut array = Array::new(&[(1545.0, 1.0), (1555.0, 1.0)]);
    let patches = [array.patch(0, 1545.0, 1.0), array.patch(1, 1555.0, 1.0)];
    assert!(array.with_scene(&patches, assign).rivals.is_empty());
    for track in &mut array.tracks {
        (track.wavelength_nm, track.last_seen_nm, track.status) = (1550.0, 1550.0, Status::Hidden);
    }
    let patches = [array.patch(0, 1549.6, 1.0), array.patch(1, 1550.4, 1.0)];
    let found = array.with_scene(&patches, assign);
    assert!(found.rivals.contains(&(0, found.patch_of_track[1])));
    assert!(found.rivals.contains(&(1, found.patch_of_track[0])));
}

#[test]
fn the_area_of_a_patch_tells_an_overlap_from_a_loss() {
    let array = Array::new(&[(1550.0, 1.0), (1551.0, 1.0), (1555.0, 1.0), (1558.0, 1.0)]);
    let found = |gain: f64| {
        let patches = [(1, 1551.0, gain), (2, 1555.0, 1.0), (3, 1558.0, 1.0)];
        let patches = patches.map(|(grating, nm, gain)| array.patch(grating, nm, gain));
        array.with_scene(&patches, assign).patch_of_track
    };
    assert_eq!(found(2.0), [Some(0), Some(0), Some(1), Some(2)]);
    assert_eq!(found(1.0), [None, Some(0), Some(1), Some(2)]);
}

#[test]
fn a_change_of_the_whole_fibre_is_found_with_its_gain_and_ratio() {
    let peaks = [(1545.0, 1.0), (1547.0, 0.6), (1549.0, 0.8), (1551.0, 0.4)];
    let array = Array::new(&peaks);
    let patches = [0, 1, 2, 3].map(|g| array.patch(g, 1.002 * peaks[g].0, 0.25));
    let found = array.with_scene(&patches, assign);
    assert_eq!(found.patch_of_track, [0, 1, 2, 3].map(Some));
    assert_near(found.common.gain, 0.25, 1e-9);
    assert_near(found.common.ratio, 1.002, 1e-6);
}
