//! Step 9, continued: the likeliest way to share the patches among the gratings, and how sure each share is.
//!
//! It starts from each grating's cheapest patch and takes the best change until none helps. The
//! changes that nearly help are the rivals.

use super::changes::{Change, each_change};
use super::likelihood::{Common, Costs, Scene};
use crate::estimator::trace::flip;
use crate::tracking::state::Status;

/// Patches are tried this far on each side of a grating's place.
const NEAREST: usize = 2;
/// After a jump, a patch may have come from any of this many gratings near it.
pub(super) const SOURCES: usize = 6;

pub(crate) struct Assignment {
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
                    .map(|nm| places.partition_point(|&place| place < flip(nm)));
                seen.min(start).saturating_sub(reach)..places.len().min(seen.max(start) + reach)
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
            let (near, start) = (&near[grating], flip(tracks[grating].start_nm()));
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
            let in_turn = answer.members.iter().flatten();
            answer.order = match in_turn.is_sorted_by_key(|&g| costs.scene.motions[g].last) {
                true => vec![0.0; tracks.len()],
                false => (0..tracks.len())
                    .map(|g| answer.passes(costs, g, &[]))
                    .collect(),
            };
            let mut offers = Vec::new();
            each_change(&answer.homes, &answer.members, &near, &adrift, |changes| {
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
        answer.cost = answer.total(costs, answer.costs.iter().sum(), answer.order.iter().sum());
        answer
    }

    /// What the same sharing would cost at other prices.
    pub(super) fn cost_at(&self, costs: &Costs) -> f64 {
        let patches = (0..self.members.len()).map(|patch| self.price(costs, patch));
        let order = (0..self.homes.len()).map(|grating| self.passes(costs, grating, &[]));
        self.total(costs, patches.sum(), order.sum())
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

    fn total(&self, costs: &Costs, patches: f64, order: f64) -> f64 {
        let missing = || (0..self.homes.len()).filter(|&grating| self.homes[grating].is_none());
        costs.common.cost
            + patches
            + missing().map(|grating| costs.missing(grating)).sum::<f64>()
            + costs.damage(missing().count())
            + order / 2.0
    }

    /// The cost of the order that `grating` has with the gratings near it, after `changes`.
    fn passes(&self, costs: &Costs, grating: usize, changes: &[Change]) -> f64 {
        let home = |of: usize| {
            changes
                .iter()
                .find(|change| change.0 == of)
                .map_or(self.homes[of], |change| change.1)
        };
        let Some(own) = home(grating).filter(|_| !costs.common.reloaded) else {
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

    /// A bound below what a move from one patch to another would add, or a trade between two
    /// gratings that stand alone. Most changes are of these kinds, and far too dear.
    fn quick_bound(&self, costs: &Costs, changes: &[Change]) -> Option<f64> {
        let &(grating, Some(patch)) = changes.first()? else {
            return None;
        };
        let home = self.homes[grating].filter(|&home| home != patch)?;
        let stay = self.members[home].iter().filter(|&&other| other != grating);
        let after = match *changes {
            [_] => {
                costs.at_least(home, stay.copied())
                    + costs.at_least(patch, self.members[patch].iter().copied().chain([grating]))
            }
            [_, (other, Some(back))]
                if back == home
                    && self.members[home] == [grating]
                    && self.members[patch] == [other] =>
            {
                costs.move_to(grating, patch) + costs.move_to(other, home)
            }
            _ => return None,
        };
        Some(after - self.costs[home] - self.costs[patch])
    }

    /// How much `changes` would add to the total, or a bound below that if it is surely too much.
    fn difference(&self, costs: &Costs, changes: &[Change]) -> f64 {
        let enough = Self::decisive(costs, changes)
            + changes
                .iter()
                .map(|change| self.order[change.0])
                .sum::<f64>();
        if let Some(bound) = self
            .quick_bound(costs, changes)
            .filter(|&bound| bound > enough)
        {
            return bound;
        }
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
