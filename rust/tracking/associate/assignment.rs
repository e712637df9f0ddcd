//! Searches for the most likely assignment of gratings to patches, and finds how sure it is.
//!
//! The search starts from a simple guess, and applies the best of the `changes` until none lowers
//! the cost. The changes that raise the cost only a little are the *rivals*. The search is local,
//! so it can miss a swap of distant patches. `common` runs it once for each change of the whole
//! fibre that it considers.

use super::changes::{Change, each_change};
use super::likelihood::{CommonChange, Costs, Scene};
use crate::estimator::trace::to_wavenumber;

/// The search tries this many patches on each side of a grating's last position.
const NEAREST: usize = 2;
/// After a jump, a patch may belong to any of this many gratings near it.
pub(super) const SOURCES: usize = 6;

/// Which grating is in which patch, with the costs and the rivals of that answer.
pub(crate) struct Assignment {
    /// The patch of each grating, or `None` if the grating is missing.
    pub patch_of_track: Vec<Option<usize>>,
    /// The gratings in each patch.
    pub members: Vec<Vec<usize>>,
    pub common: CommonChange,
    /// The other patches that gratings have in answers that are nearly as likely.
    pub rivals: Vec<Change>,
    /// How much more each rival costs. The rivals that `common` adds later have no entry.
    pub margins: Vec<f64>,
    /// The cost of each patch.
    pub costs: Vec<f64>,
    /// The cost of each grating's order relative to the gratings near it.
    order: Vec<f64>,
    /// The total cost.
    pub cost: f64,
}

impl Assignment {
    /// Finds the assignment with the lowest total cost, by local search.
    pub(super) fn search(costs: &Costs) -> Self {
        let Scene {
            tracks, patches, ..
        } = costs.scene;
        let places: Vec<f64> = patches
            .iter()
            .map(|patch| costs.common.undo(patch.centre))
            .collect();
        let reach = if costs.common.reloaded {
            SOURCES
        } else {
            NEAREST
        };
        let near: Vec<_> = (tracks.iter())
            .map(|track| {
                let [seen, start] = [track.last_seen_nm, track.start_nm()]
                    .map(|nm| places.partition_point(|&place| place < to_wavenumber(nm)));
                seen.min(start).saturating_sub(reach)..places.len().min(seen.max(start) + reach)
            })
            .collect();
        let mut answer = Self {
            patch_of_track: vec![None; tracks.len()],
            members: vec![Vec::new(); patches.len()],
            common: costs.common,
            rivals: Vec::new(),
            margins: Vec::new(),
            costs: Vec::new(),
            order: Vec::new(),
            cost: 0.0,
        };
        // The first guess keeps the gratings' order if there is one patch for each. Otherwise each
        // grating takes the patch at its last position, or else its cheapest patch.
        let mut by_place: Vec<usize> = (0..tracks.len()).collect();
        by_place.sort_by(|&a, &b| tracks[a].last_seen_nm.total_cmp(&tracks[b].last_seen_nm));
        for (rank, grating) in by_place.into_iter().enumerate() {
            let (near, start) = (&near[grating], to_wavenumber(tracks[grating].start_nm()));
            let inside = |&patch: &usize| {
                let [low, high] =
                    [patches[patch].low, patches[patch].high].map(|end| costs.common.undo(end));
                (low..high).contains(&start)
            };
            let cheapest = || {
                near.clone()
                    .min_by(|&a, &b| costs.alone(grating, a).total_cmp(&costs.alone(grating, b)))
            };
            let in_turn = (patches.len() == tracks.len()).then_some(rank);
            let patch = in_turn.or_else(|| near.clone().find(inside));
            answer.apply((grating, patch.or_else(cheapest)));
        }
        answer.costs = (0..patches.len())
            .map(|patch| answer.patch_cost(costs, patch))
            .collect();

        let unidentified: Vec<[usize; 2]> = (0..tracks.len())
            .filter(|&one| tracks[one].is_unidentified())
            .flat_map(|one| (0..one).map(move |other| [one, other]))
            .filter(|&[one, other]| tracks[one].is_ambiguous_with(&tracks[other]))
            .collect();

        // The cost of shifting a row leaves out the order, so the search could cycle for ever. The
        // number of rounds is therefore limited, and the changes that remain at the end become
        // rivals.
        for rounds_left in (0..2 * (tracks.len() + 2)).rev() {
            let in_turn = answer.members.iter().flatten();
            answer.order = match in_turn.is_sorted_by_key(|&g| costs.scene.motions[g].last) {
                true => vec![0.0; tracks.len()],
                false => (0..tracks.len())
                    .map(|g| answer.passes(costs, g, &[]))
                    .collect(),
            };
            let mut offers = Vec::new();
            each_change(
                &answer.patch_of_track,
                &answer.members,
                &near,
                &unidentified,
                |changes| {
                    let difference = answer.difference(costs, changes);
                    if difference < Self::decisive(costs, changes) {
                        offers.push((difference, changes.to_vec()));
                    }
                    difference
                },
            );
            offers.sort_by(|a, b| a.0.total_cmp(&b.0));
            let helps = |difference: f64| difference < -1e-9;
            if rounds_left == 0 || !offers.first().is_some_and(|offer| helps(offer.0)) {
                let each = offers
                    .iter()
                    .flat_map(|(margin, changes)| changes.iter().map(|&change| (change, *margin)));
                (answer.rivals, answer.margins) = each.unzip();
                break;
            }
            for (_, changes) in offers.iter().take_while(|offer| helps(offer.0)) {
                if helps(answer.difference(costs, changes)) {
                    let touched: Vec<usize> = answer.touched(changes).collect();
                    changes.iter().for_each(|&change| answer.apply(change));
                    for patch in touched {
                        answer.costs[patch] = answer.patch_cost(costs, patch);
                    }
                }
            }
        }
        answer.cost = answer.total(costs, answer.costs.iter().sum(), answer.order.iter().sum());
        answer
    }

    /// Returns the total cost of this assignment under other `costs`.
    pub(super) fn cost_with(&self, costs: &Costs) -> f64 {
        let patches = (0..self.members.len()).map(|patch| self.patch_cost(costs, patch));
        let order = (0..self.patch_of_track.len()).map(|grating| self.passes(costs, grating, &[]));
        self.total(costs, patches.sum(), order.sum())
    }

    /// Returns the pairs of gratings that share a patch, or in which one may own the other's patch.
    pub fn competing_pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        let claimed = self.rivals.iter().flat_map(|&(grating, patch)| {
            let holders = patch.into_iter().flat_map(|patch| &self.members[patch]);
            holders.map(move |&holder| (grating, holder))
        });
        let shared = self.members.iter().flat_map(|members| members.windows(2));
        claimed.chain(shared.map(|two| (two[0], two[1])))
    }

    /// Returns the margin of cost that rules out `changes`: the largest that any of its gratings
    /// needs.
    fn decisive(costs: &Costs, changes: &[Change]) -> f64 {
        changes.iter().fold(0.0, |most, change| {
            costs.scene.tracks[change.0].decisive().max(most)
        })
    }

    fn patch_cost(&self, costs: &Costs, patch: usize) -> f64 {
        costs.patch(patch, self.members[patch].iter().copied())
    }

    /// Returns the patches that gain or lose a grating through `changes`, each once.
    fn touched(&self, changes: &[Change]) -> impl Iterator<Item = usize> + Clone {
        let given = changes.iter().enumerate().filter_map(|(index, change)| {
            change
                .1
                .filter(|_| changes[..index].iter().all(|earlier| earlier.1 != change.1))
        });
        let left = changes
            .iter()
            .enumerate()
            .filter_map(move |(index, change)| {
                let old = self.patch_of_track[change.0];
                let is_new = changes.iter().all(|other| other.1 != old)
                    && changes[..index]
                        .iter()
                        .all(|earlier| self.patch_of_track[earlier.0] != old);
                old.filter(|_| is_new)
            });
        given.chain(left)
    }

    /// Moves a grating to another patch. The stored costs are not updated.
    pub fn apply(&mut self, (grating, held): Change) {
        if let Some(old) = std::mem::replace(&mut self.patch_of_track[grating], held) {
            self.members[old].retain(|&member| member != grating);
        }
        if let Some(patch) = held {
            self.members[patch].push(grating);
        }
    }

    /// Adds up the total cost. `order` is halved, because both gratings of a pair count their
    /// passing.
    fn total(&self, costs: &Costs, patches: f64, order: f64) -> f64 {
        let missing = || {
            (0..self.patch_of_track.len()).filter(|&grating| self.patch_of_track[grating].is_none())
        };
        costs.common.cost
            + patches
            + missing().map(|grating| costs.missing(grating)).sum::<f64>()
            + costs.damage(missing().count())
            + order / 2.0
    }

    /// Returns the cost of the order of `grating` relative to the gratings near it, after
    /// `changes`.
    fn passes(&self, costs: &Costs, grating: usize, changes: &[Change]) -> f64 {
        let held = |of: usize| {
            changes
                .iter()
                .find(|change| change.0 == of)
                .map_or(self.patch_of_track[of], |change| change.1)
        };
        let Some(own) = held(grating).filter(|_| !costs.common.reloaded) else {
            return 0.0;
        };
        let mut cost = 0.0;
        for members in
            &self.members[own.saturating_sub(NEAREST)..self.members.len().min(own + NEAREST + 1)]
        {
            for &other in members {
                cost += match held(other) {
                    Some(patch) if patch > own => costs.order(grating, other),
                    Some(patch) if patch < own => costs.order(other, grating),
                    _ => 0.0,
                };
            }
        }
        cost
    }

    /// Returns a lower bound on the cost that `changes` add, if they are one move, or a swap of two
    /// gratings that are alone. Most changes are of these kinds, and cost far too much.
    fn quick_bound(&self, costs: &Costs, changes: &[Change]) -> Option<f64> {
        let &(grating, Some(patch)) = changes.first()? else {
            return None;
        };
        let held = self.patch_of_track[grating].filter(|&held| held != patch)?;
        let stay = self.members[held].iter().filter(|&&other| other != grating);
        let after = match *changes {
            [_] => {
                costs.at_least(held, stay.copied())
                    + costs.at_least(patch, self.members[patch].iter().copied().chain([grating]))
            }
            [_, (other, Some(back))]
                if back == held
                    && self.members[held] == [grating]
                    && self.members[patch] == [other] =>
            {
                costs.move_to(grating, patch) + costs.move_to(other, held)
            }
            _ => return None,
        };
        Some(after - self.costs[held] - self.costs[patch])
    }

    /// Returns how much `changes` add to the total cost. If that is certainly too much for a rival,
    /// the result may be only a lower bound.
    fn difference(&self, costs: &Costs, changes: &[Change]) -> f64 {
        let order: f64 = changes.iter().map(|change| self.order[change.0]).sum();
        let enough = Self::decisive(costs, changes) + order;
        let bound = self.quick_bound(costs, changes);
        if let Some(bound) = bound.filter(|&bound| bound > enough) {
            return bound;
        }
        let (mut difference, mut gone) = (0.0, 0);
        for &(grating, held) in changes {
            let change =
                isize::from(held.is_none()) - isize::from(self.patch_of_track[grating].is_none());
            difference += change as f64 * costs.missing(grating);
            gone += change;
        }
        if gone != 0 {
            let missing = self
                .patch_of_track
                .iter()
                .filter(|held| held.is_none())
                .count();
            difference += costs.damage(missing.saturating_add_signed(gone)) - costs.damage(missing);
        }
        let after = |patch: usize| {
            let stay = self.members[patch]
                .iter()
                .copied()
                .filter(|&member| changes.iter().all(|change| change.0 != member));
            let arrive = changes.iter().filter(move |change| change.1 == Some(patch));
            stay.chain(arrive.map(|change| change.0))
        };
        // A shifted row keeps its order. In a swap, both gratings count the same passing, so the
        // sum is halved.
        let passes = || {
            let each = changes.iter().map(|change| {
                self.passes(costs, change.0, changes) - self.passes(costs, change.0, &[])
            });
            if changes.len() <= 2 {
                each.sum::<f64>() / changes.len() as f64
            } else {
                0.0
            }
        };
        difference += (self.touched(changes))
            .map(|patch| costs.patch(patch, after(patch)) - self.costs[patch])
            .sum::<f64>();
        if difference < enough {
            difference + passes()
        } else {
            difference
        }
    }
}
