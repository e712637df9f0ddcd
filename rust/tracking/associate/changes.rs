//! Lists the changes that the search in `assignment` tries on its current answer.

use crate::tracking::state::DECISIVE;
use std::ops::Range;

/// Three unidentified gratings may have changed places in a cycle. Cycles are tried only among this
/// many pairs, to limit the time.
const MOST_PAIRS: usize = 120;

/// A grating and its new patch. `None` makes the grating missing.
pub(super) type Change = (usize, Option<usize>);

/// Calls `offer` with every move of one grating, every swap of two, and every shift of a row of
/// gratings by one patch.
///
/// `near` holds the patches to try for each grating, and `unidentified` holds the pairs of
/// unidentified gratings in the same ambiguity group. `offer` returns the cost that a change adds.
pub(super) fn each_change(
    patch_of_track: &[Option<usize>],
    members: &[Vec<usize>],
    near: &[Range<usize>],
    unidentified: &[[usize; 2]],
    mut offer: impl FnMut(&[Change]) -> f64,
) {
    let strays: Vec<usize> = (0..members.len())
        .filter(|&patch| members[patch].is_empty())
        .collect();
    let missing: Vec<usize> = (0..patch_of_track.len())
        .filter(|&grating| patch_of_track[grating].is_none())
        .collect();
    for (grating, &held) in patch_of_track.iter().enumerate() {
        let far = strays
            .iter()
            .copied()
            .filter(|patch| !near[grating].contains(patch));
        for patch in near[grating]
            .clone()
            .chain(far)
            .filter(|&patch| Some(patch) != held)
        {
            offer(&[(grating, Some(patch))]);
            for &other in &members[patch] {
                // If two gratings are near each other's patches, only one of them offers the swap.
                if other > grating || held.is_none_or(|held| !near[other].contains(&held)) {
                    offer(&[(grating, Some(patch)), (other, held)]);
                }
            }
        }
        if held.is_some() {
            offer(&[(grating, None)]);
        }
    }

    // A break removes several gratings at once. They all start in one patch, and removing only one
    // of them does not lower the cost. So try to remove all but one.
    for group in members.iter().filter(|group| group.len() > 2) {
        for kept in group {
            let others = group.iter().filter(|&member| member != kept);
            offer(&others.map(|&other| (other, None)).collect::<Vec<_>>());
        }
    }

    // Unidentified gratings in one group may have swapped, however far apart they are now.
    for &[one, other] in unidentified {
        if patch_of_track[other] != patch_of_track[one] {
            offer(&[(one, patch_of_track[other]), (other, patch_of_track[one])]);
        }
        let lower = unidentified
            .iter()
            .take(MOST_PAIRS)
            .filter(|pair| pair[0] == other);
        for three in lower.flat_map(|&[_, third]| [[one, other, third], [one, third, other]]) {
            offer(&[0, 1, 2].map(|index| (three[index], patch_of_track[three[(index + 1) % 3]])));
        }
    }

    // A grating that is missing or shares a patch takes another patch. That patch's grating moves
    // on to the next patch, and so on along the row.
    let shares_patch =
        |&grating: &usize| patch_of_track[grating].is_some_and(|held| members[held].len() > 1);
    let firsts = missing.iter().copied().chain(
        (0..patch_of_track.len())
            .filter(shares_patch)
            .filter(|_| !strays.is_empty()),
    );
    for first in firsts {
        for (start, step) in near[first]
            .clone()
            .flat_map(|start| [(start, 1), (start, -1)])
        {
            let (mut row, mut patch) = (vec![(first, Some(start))], start);
            while let Some(&[pushed]) = members.get(patch).map(Vec::as_slice) {
                row.push((pushed, None));
                // Stop once the row costs more than any further step could save.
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
