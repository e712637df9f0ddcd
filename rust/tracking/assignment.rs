//! Step 9: the likeliest way to share the patches among the gratings, and how sure each share is.
//!
//! It starts from each grating's cheapest patch and takes the best change until none helps. The
//! changes that nearly help are the rivals.

use std::ops::Range;

use super::likelihood::{Common, Costs, Scene};
use super::track::{DECISIVE, Status};
use crate::estimator::trace::flip;

/// Patches are tried this far on each side of a grating's place.
const NEAREST: usize = 2;
/// Three that are adrift may have changed places in a ring. That is tried among this many pairs.
const MOST_PAIRS: usize = 120;

/// A grating, and the patch that it is to have instead.
pub(super) type Change = (usize, Option<usize>);

pub(super) struct Assignment {
    /// Each grating's patch, and each patch's gratings.
    pub homes: Vec<Option<usize>>,
    pub members: Vec<Vec<usize>>,
    pub common: Common,
    /// What the gratings would have instead, in the answers that are nearly as likely.
    pub rivals: Vec<Change>,
    /// How much more each of the search's own rivals costs.
    pub margins: Vec<f64>,
    /// The cost of each patch, of each grating's order with those near it, and in all.
    pub costs: Vec<f64>,
    order: Vec<f64>,
    pub cost: f64,
}

impl Assignment {
    pub fn search(costs: &Costs) -> Self {
        let Scene {
            tracks, patches, ..
        } = costs.scene;
        let places: Vec<f64> = patches
            .iter()
            .map(|patch| costs.common.undo(patch.centre))
            .collect();
        let near: Vec<_> = (tracks.iter())
            .map(|track| {
                let above = places.partition_point(|&place| place < flip(track.last_seen_nm));
                above.saturating_sub(NEAREST)..places.len().min(above + NEAREST)
            })
            .collect();
        let mut answer = Self {
            homes: vec![None; tracks.len()],
            members: vec![Vec::new(); patches.len()],
            common: costs.common,
            rivals: Vec::new(),
            margins: Vec::new(),
            costs: Vec::new(),
            order: Vec::new(),
            cost: 0.0,
        };
        let mut by_place: Vec<usize> = (0..tracks.len()).collect();
        by_place.sort_by(|&a, &b| tracks[a].last_seen_nm.total_cmp(&tracks[b].last_seen_nm));
        for (rank, grating) in by_place.into_iter().enumerate() {
            let (near, last_seen) = (&near[grating], flip(tracks[grating].last_seen_nm));
            let inside = |&patch: &usize| {
                let [low, high] =
                    [patches[patch].low, patches[patch].high].map(|end| costs.common.undo(end));
                (low..high).contains(&last_seen)
            };
            let cheapest = || {
                near.clone()
                    .min_by(|&a, &b| costs.alone(grating, a).total_cmp(&costs.alone(grating, b)))
            };
            let in_turn = (patches.len() == tracks.len()).then_some(rank);
            answer.apply((
                grating,
                in_turn
                    .or_else(|| near.clone().find(inside))
                    .or_else(cheapest),
            ));
        }
        answer.costs = (0..patches.len())
            .map(|patch| answer.price(costs, patch))
            .collect();

        let adrift: Vec<[usize; 2]> = (0..tracks.len())
            .filter(|&one| tracks[one].status == Status::Adrift)
            .flat_map(|one| (0..one).map(move |other| [one, other]))
            .filter(|&[one, other]| tracks[one].is_adrift_with(&tracks[other]))
            .collect();

        // A row's passes are left out of its price, so changes can go round in a circle. Those that
        // are left over at the end are rivals like any other.
        for rounds_left in (0..2 * (tracks.len() + 2)).rev() {
            answer.order = (0..tracks.len())
                .map(|grating| answer.passes(costs, grating, &[]))
                .collect();
            let mut offers = Vec::new();
            answer.each_change(&near, &adrift, |changes| {
                let difference = answer.difference(costs, changes);
                offers.extend(
                    (difference < Self::decisive(costs, changes))
                        .then(|| (difference, changes.to_vec())),
                );
                difference
            });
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
                    touched
                        .into_iter()
                        .for_each(|patch| answer.costs[patch] = answer.price(costs, patch));
                }
            }
        }
        answer.cost = answer.total(costs);
        answer
    }

    /// Pairs of gratings that share a patch, or of which one might have the other's.
    pub fn contests(&self) -> impl Iterator<Item = (usize, usize)> {
        let claims = self
            .rivals
            .iter()
            .filter_map(|&(grating, patch)| Some((grating, patch?)));
        let claimed = claims.flat_map(|(grating, patch)| {
            self.members[patch]
                .iter()
                .map(move |&holder| (grating, holder))
        });
        let shared = self.members.iter().flat_map(|members| members.windows(2));
        claimed.chain(shared.map(|two| (two[0], two[1])))
    }

    fn decisive(costs: &Costs, changes: &[Change]) -> f64 {
        changes.iter().fold(0.0, |most, change| {
            costs.scene.tracks[change.0].decisive().max(most)
        })
    }

    fn price(&self, costs: &Costs, patch: usize) -> f64 {
        costs.patch(patch, self.members[patch].iter().copied())
    }

    /// The patches that `changes` take a grating from or give one to, each once.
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
                let old = self.homes[change.0];
                let is_new = changes.iter().all(|other| other.1 != old)
                    && changes[..index]
                        .iter()
                        .all(|earlier| self.homes[earlier.0] != old);
                old.filter(|_| is_new)
            });
        given.chain(left)
    }

    pub fn apply(&mut self, (grating, home): Change) {
        if let Some(old) = std::mem::replace(&mut self.homes[grating], home) {
            self.members[old].retain(|&member| member != grating);
        }
        home.into_iter()
            .for_each(|patch| self.members[patch].push(grating));
    }

    /// Offers every move of one grating, trade between two, and shift of a row by one patch.
    fn each_change(
        &self,
        near: &[Range<usize>],
        adrift: &[[usize; 2]],
        mut offer: impl FnMut(&[Change]) -> f64,
    ) {
        let strays: Vec<usize> = (0..self.members.len())
            .filter(|&patch| self.members[patch].is_empty())
            .collect();
        let missing: Vec<usize> = (0..self.homes.len())
            .filter(|&grating| self.homes[grating].is_none())
            .collect();
        for (grating, &home) in self.homes.iter().enumerate() {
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
                for &other in &self.members[patch] {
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

        // Gratings that are adrift together may have traded places however far apart they now are.
        for &[one, other] in adrift {
            if self.homes[other] != self.homes[one] {
                offer(&[(one, self.homes[other]), (other, self.homes[one])]);
            }
            let lower = adrift
                .iter()
                .take(MOST_PAIRS)
                .filter(|pair| pair[0] == other);
            for three in lower.flat_map(|&[_, third]| [[one, other, third], [one, third, other]]) {
                offer(&[0, 1, 2].map(|index| (three[index], self.homes[three[(index + 1) % 3]])));
            }
        }

        // A grating that is missing or crowded pushes each one beyond it into the next patch.
        let crowded =
            |&grating: &usize| self.homes[grating].is_some_and(|home| self.members[home].len() > 1);
        let pushers = missing.iter().copied().chain(
            (0..self.homes.len())
                .filter(crowded)
                .filter(|_| !strays.is_empty()),
        );
        for pusher in pushers {
            for (start, step) in near[pusher]
                .clone()
                .flat_map(|start| [(start, 1), (start, -1)])
            {
                let (mut row, mut patch) = (vec![(pusher, Some(start))], start);
                while let Some(&[pushed]) = self.members.get(patch).map(Vec::as_slice) {
                    row.push((pushed, None));
                    // The row is given up once it is dearer than any ending could make good.
                    if offer(&row) > 12.0 * DECISIVE {
                        break;
                    }
                    patch = patch.wrapping_add_signed(step);
                    if patch < self.members.len() {
                        row.pop();
                        row.push((pushed, Some(patch)));
                        offer(&row);
                    }
                }
            }
        }
    }

    fn total(&self, costs: &Costs) -> f64 {
        let missing = || (0..self.homes.len()).filter(|&grating| self.homes[grating].is_none());
        costs.common.cost
            + self.costs.iter().sum::<f64>()
            + missing().map(|grating| costs.missing(grating)).sum::<f64>()
            + costs.damage(missing().count())
            + self.order.iter().sum::<f64>() / 2.0
    }

    /// The cost of the order that `grating` has with the gratings near it, after `changes`.
    fn passes(&self, costs: &Costs, grating: usize, changes: &[Change]) -> f64 {
        let home = |of: usize| {
            changes
                .iter()
                .find(|change| change.0 == of)
                .map_or(self.homes[of], |change| change.1)
        };
        let Some(own) = home(grating) else {
            return 0.0;
        };
        let mut cost = 0.0;
        for members in
            &self.members[own.saturating_sub(NEAREST)..self.members.len().min(own + NEAREST + 1)]
        {
            for &other in members {
                cost += match home(other) {
                    Some(patch) if patch > own => costs.order(grating, other),
                    Some(patch) if patch < own => costs.order(other, grating),
                    _ => 0.0,
                };
            }
        }
        cost
    }

    /// How much `changes` would add to the total, or a bound below that if it is surely too much.
    fn difference(&self, costs: &Costs, changes: &[Change]) -> f64 {
        let (mut difference, mut gone) = (0.0, 0);
        for &(grating, home) in changes {
            let change = isize::from(home.is_none()) - isize::from(self.homes[grating].is_none());
            difference += change as f64 * costs.missing(grating);
            gone += change;
        }
        if gone != 0 {
            let missing = self.homes.iter().filter(|home| home.is_none()).count();
            difference += costs.damage(missing.saturating_add_signed(gone)) - costs.damage(missing);
        }
        let after = |patch: usize| {
            let stay = self.members[patch]
                .iter()
                .copied()
                .filter(|&member| changes.iter().all(|change| change.0 != member));
            stay.chain(
                changes
                    .iter()
                    .filter(move |change| change.1 == Some(patch))
                    .map(|change| change.0),
            )
        };
        let touched = self.touched(changes);
        // A row keeps its order. In a trade, the two gratings' own pass is seen from both sides.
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
        let enough = Self::decisive(costs, changes)
            + changes
                .iter()
                .map(|change| self.order[change.0])
                .sum::<f64>();
        if let [_] = changes {
            let bound = difference
                + touched
                    .clone()
                    .map(|patch| costs.at_least(patch, after(patch)) - self.costs[patch])
                    .sum::<f64>();
            if bound > enough {
                return bound;
            }
        }
        difference += touched
            .map(|patch| costs.patch(patch, after(patch)) - self.costs[patch])
            .sum::<f64>();
        if difference < enough {
            difference + passes()
        } else {
            difference
        }
    }
}
