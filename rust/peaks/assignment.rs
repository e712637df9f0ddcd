//! Finds the cheapest match of gratings to peaks that keeps their order, and the rivals of it.
//!
//! A match is a chain of *pairs*, each of one grating and one peak. One pass from each end gives
//! the cheapest chain through every pair. Costs are counted from the match without any pair, in
//! which every grating is missing and every peak is a stray.

use std::ops::Range;

use super::track::{EXTRA, Lead, Motion, SETTLED};

/// A grating is tried with this many peaks on each side of each place at which it may be.
const NEAREST: usize = 2;
/// A grating may make the same move as one of this many gratings before it.
const NEIGHBOURS: usize = 3;

/// What the match says about one grating.
#[derive(Clone, Copy, Default)]
pub(super) struct Verdict {
    /// Its peak in the best match.
    pub peak: Option<f64>,
    /// Whether a rival match gives it something else.
    pub doubtful: bool,
    /// Whether it is doubtful only because faults are common in this log.
    pub suspected: bool,
    /// Its two likeliest peaks in the best match and the rivals.
    pub leads: [Lead; 2],
}

impl Verdict {
    /// Returns its peak if no rival disagrees.
    pub fn sure(&self) -> Option<f64> {
        self.peak.filter(|_| !self.doubtful)
    }

    /// Puts a sure peak in doubt, unless the `wary` verdict is sure of it too.
    pub fn check(&mut self, wary: &Self) {
        if self.sure().is_some() && self.sure() != wary.sure() {
            (self.doubtful, self.suspected) = (true, true);
            let is_other = |lead: &Lead| Some(lead.nm) != self.peak;
            self.leads[1] = wary.leads.into_iter().find(is_other).unwrap_or_default();
        }
    }
}

struct Pair {
    grating: usize,
    peak: usize,
    lead: Lead,
    /// How far the peak is from where the grating's speed would take it.
    surprise: f64,
    /// The cost of the pair if the grating moves by itself.
    alone: f64,
    /// The cost of the cheapest chain that ends with this pair, and the pair before this one.
    before: Link,
    /// The cost of the cheapest continuation.
    after: f64,
}

/// The cost of a chain, and its last pair.
type Link = (f64, Option<usize>);

fn cheaper(a: Link, b: Link) -> Link {
    if b.0 < a.0 { b } else { a }
}

/// The cheapest chain below each peak, as a Fenwick tree. The empty chain is always there.
struct Cheapest(Vec<Link>);

impl Cheapest {
    fn new(peaks: usize) -> Self {
        Self(vec![(0.0, None); peaks + 1])
    }

    fn add(&mut self, peak: usize, link: Link) {
        let mut at = peak + 1;
        while at < self.0.len() {
            self.0[at] = cheaper(self.0[at], link);
            at += at & at.wrapping_neg();
        }
    }

    fn below(&self, mut peak: usize) -> Link {
        let mut best = self.0[0];
        while peak > 0 {
            best = cheaper(best, self.0[peak]);
            peak &= peak - 1;
        }
        best
    }
}

/// The pairs that are worth trying, in the order of their gratings.
struct Search<'a> {
    motions: &'a [Motion<'a>],
    peaks: &'a [f64],
    pairs: Vec<Pair>,
    /// The index of each grating's first pair, and then the number of pairs.
    starts: Vec<usize>,
}

/// Matches the gratings, in ascending order, to the ascending `peaks`.
pub(super) fn assign(motions: &[Motion], peaks: &[f64], strays: &[(f64, u8)]) -> Vec<Verdict> {
    let mut search = Search::new(motions, peaks, strays);
    let best = search.forwards();
    search.backwards();
    search.verdicts(best)
}

impl<'a> Search<'a> {
    fn new(motions: &'a [Motion], peaks: &'a [f64], strays: &[(f64, u8)]) -> Self {
        let (mut pairs, mut starts, mut tried) = (Vec::new(), vec![0], Vec::new());
        for (grating, motion) in motions.iter().enumerate() {
            let track = motion.track;
            let [lead, other] = track.leads.map(|lead| lead.nm);
            let places = [
                track.place_nm + track.speed_nm,
                track.last_seen_nm,
                lead,
                other,
            ];
            for place in places.into_iter().filter(|&place| place > 0.0) {
                let above = peaks.partition_point(|&peak| peak < place);
                tried.extend(above.saturating_sub(NEAREST)..above + NEAREST);
            }
            // After a jump of any size, it may still have the same rank from either end.
            tried.push(grating);
            tried.extend((grating + peaks.len()).checked_sub(motions.len()));
            tried.sort_unstable();
            tried.dedup();
            for peak in tried.drain(..).filter(|&peak| peak < peaks.len()) {
                let stray_cost = track.stray_cost(peaks[peak], peaks, strays);
                let (lead, cost) = motion.consider(peaks[peak], stray_cost);
                pairs.push(Pair {
                    grating,
                    peak,
                    lead,
                    surprise: lead.moved_nm - track.speed_nm,
                    alone: cost - motion.missing - EXTRA,
                    before: (0.0, None),
                    after: 0.0,
                });
            }
            starts.push(pairs.len());
        }
        Self {
            motions,
            peaks,
            pairs,
            starts,
        }
    }

    /// Returns the indices of the pairs of the gratings from `first` up to, but not with, `end`.
    fn of(&self, first: usize, end: usize) -> Range<usize> {
        self.starts[first]..self.starts[end.min(self.motions.len())]
    }

    /// Returns the cost of `pair` as the next in a chain after `last`, which is an earlier grating's.
    fn step(&self, last: &Pair, pair: &Pair) -> f64 {
        if last.peak >= pair.peak {
            return f64::INFINITY;
        }
        if pair.grating - last.grating > NEIGHBOURS {
            return pair.alone;
        }
        let motion = &self.motions[pair.grating];
        let together = motion.together_cost(pair.surprise - last.surprise) + pair.lead.stray_cost;
        pair.alone.min(together - motion.missing - EXTRA)
    }

    /// Fills in `before` for each pair, and returns the best match.
    fn forwards(&mut self) -> Link {
        let mut cheapest = Cheapest::new(self.peaks.len());
        for grating in 0..self.motions.len() {
            for index in self.of(grating, grating + 1) {
                let pair = &self.pairs[index];
                let (cost, last) = cheapest.below(pair.peak);
                let near = self
                    .of(grating.saturating_sub(NEIGHBOURS), grating)
                    .map(|at| {
                        let last = &self.pairs[at];
                        (last.before.0 + self.step(last, pair), Some(at))
                    });
                self.pairs[index].before = near.fold((cost + pair.alone, last), cheaper);
            }
            for index in self.of(grating, grating + 1) {
                let pair = &self.pairs[index];
                cheapest.add(pair.peak, (pair.before.0, Some(index)));
            }
        }
        cheapest.below(self.peaks.len())
    }

    /// Fills in `after` for each pair.
    fn backwards(&mut self) {
        let count = self.peaks.len();
        let mut cheapest = Cheapest::new(count);
        for grating in (0..self.motions.len()).rev() {
            for index in self.of(grating, grating + 1) {
                let pair = &self.pairs[index];
                let near = &self.pairs[self.of(grating + 1, grating + 1 + NEIGHBOURS)];
                let costs = near.iter().map(|next| self.step(pair, next) + next.after);
                self.pairs[index].after =
                    costs.fold(cheapest.below(count - 1 - pair.peak).0, f64::min);
            }
            for pair in &self.pairs[self.of(grating, grating + 1)] {
                cheapest.add(count - 1 - pair.peak, (pair.alone + pair.after, None));
            }
        }
    }

    fn verdicts(&self, best: Link) -> Vec<Verdict> {
        let count = self.motions.len();
        let mut verdicts = vec![Verdict::default(); count];
        for index in std::iter::successors(best.1, |&index| self.pairs[index].before.1) {
            let pair = &self.pairs[index];
            verdicts[pair.grating].peak = Some(self.peaks[pair.peak]);
        }
        let limit = |grating: usize| best.0 + self.motions[grating].margin;
        let (widest, total) = (best.0 + SETTLED, |pair: &Pair| pair.before.0 + pair.after);
        let mut likely: Vec<&Pair> = self
            .pairs
            .iter()
            .filter(|pair| total(pair) < widest)
            .collect();
        // A chain that passes over some gratings is a match in which they are missing.
        let mut pass_over = |gratings: Range<usize>, cost: f64| {
            for grating in gratings.take_while(|_| cost < widest) {
                let verdict = &mut verdicts[grating];
                verdict.doubtful |= verdict.peak.is_some() && cost < limit(grating);
            }
        };
        pass_over(0..count, 0.0);
        for (index, &pair) in likely.iter().enumerate() {
            pass_over(0..pair.grating, pair.alone + pair.after);
            pass_over(pair.grating + 1..count, pair.before.0);
            for last in likely[..index]
                .iter()
                .take_while(|last| last.grating + 1 < pair.grating)
            {
                pass_over(
                    last.grating + 1..pair.grating,
                    last.before.0 + self.step(last, pair) + pair.after,
                );
            }
        }
        likely.retain(|pair| total(pair) < limit(pair.grating));
        likely.sort_by(|a, b| total(a).total_cmp(&total(b)));
        for pair in likely {
            let verdict = &mut verdicts[pair.grating];
            verdict.doubtful |= verdict.peak != Some(pair.lead.nm);
            if let Some(free) = verdict.leads.iter_mut().find(|lead| lead.nm == 0.0) {
                *free = pair.lead;
            }
        }
        verdicts
    }
}
