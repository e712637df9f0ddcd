//! Step 9: the changes that are tried on one way of sharing the patches among the gratings.

use crate::tracking::state::DECISIVE;
use std::ops::Range;

/// Three that are adrift may have changed places in a ring. That is tried among this many pairs.
const MOST_PAIRS: usize = 120;

/// A grating, and the patch that it is to have instead.
pub(super) type Change = (usize, Option<usize>);

/// Offers every move of one grating, trade between two, and shift of a row by one patch.
pub(super) fn each_change(
    homes: &[Option<usize>],
    members: &[Vec<usize>],
    near: &[Range<usize>],
    adrift: &[[usize; 2]],
    mut offer: impl FnMut(&[Change]) -> f64,
) {
    let strays: Vec<usize> = (0..members.len())
        .filter(|&patch| members[patch].is_empty())
        .collect();
    let missing: Vec<usize> = (0..homes.len())
        .filter(|&grating| homes[grating].is_none())
        .collect();
    for (grating, &home) in homes.iter().enumerate() {
        let far = strays
            .iter()
            .copied()
            .filter(|patch| !near[grating].contains(patch));
        for patch in near[grating]
            .clone()
            .chain(far)
            .filter(|&patch| Some(patch) != home)
        {
            offer(&[(grating, Some(patch))]);
            for &other in &members[patch] {
                // Two gratings that are near each other's patches would offer this twice.
                if other > grating || home.is_none_or(|home| !near[other].contains(&home)) {
                    offer(&[(grating, Some(patch)), (other, home)]);
                }
            }
        }
        if home.is_some() {
            offer(&[(grating, None)]);
        }
    }

    // A break takes several at once. They start in one patch, and none gains by leaving it alone.
    for crowd in members.iter().filter(|crowd| crowd.len() > 2) {
        for kept in crowd {
            let others = crowd.iter().filter(|&member| member != kept);
            offer(&others.map(|&other| (other, None)).collect::<Vec<_>>());
        }
    }

    // Gratings that are adrift together may have traded places however far apart they now are.
    for &[one, other] in adrift {
        if homes[other] != homes[one] {
            offer(&[(one, homes[other]), (other, homes[one])]);
        }
        let lower = adrift
            .iter()
            .take(MOST_PAIRS)
            .filter(|pair| pair[0] == other);
        for three in lower.flat_map(|&[_, third]| [[one, other, third], [one, third, other]]) {
            offer(&[0, 1, 2].map(|index| (three[index], homes[three[(index + 1) % 3]])));
        }
    }

    // A grating that is missing or crowded pushes each one beyond it into the next patch.
    let crowded = |&grating: &usize| homes[grating].is_some_and(|home| members[home].len() > 1);
    let pushers = missing.iter().copied().chain(
        (0..homes.len())
            .filter(crowded)
            .filter(|_| !strays.is_empty()),
    );
    for pusher in pushers {
        for (start, step) in near[pusher]
            .clone()
            .flat_map(|start| [(start, 1), (start, -1)])
        {
            let (mut row, mut patch) = (vec![(pusher, Some(start))], start);
            while let Some(&[pushed]) = members.get(patch).map(Vec::as_slice) {
                row.push((pushed, None));
                // The row is given up once it is dearer than any ending could make good.
                if offer(&row) > 12.0 * DECISIVE {
                    break;
                }
                patch = patch.wrapping_add_signed(step);
                if patch < members.len() {
                    row.pop();
                    row.push((pushed, Some(patch)));
                    offer(&row);
                }
            }
        }
    }
}
