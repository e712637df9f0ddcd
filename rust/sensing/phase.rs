//! Stage 8: the side lobes' phase, which gives the plain mean modulo one lobe.
//!
//! Far from the peak only the two ends reflect, and their fringe's phase is the detuning summed
//! between them. Each bin is compared with the reference's own, so the lobes may have any sizes
//! and spacings.

use std::f64::consts::TAU;

use realfft::num_complex::Complex64;

use super::centroid::{Centroid, END_OFFSET};
use super::coupling::Coupling;
use super::main_lobe::Border;
use super::period::{CLUTTER, Lobes};
use super::statistics::{Value, in_quadrature, taper};
use super::wings::{Wings, uniform_fringe};

/// A profile's slope at the grating's ends, per length, over its standard deviation: 3.5 for a
/// straight line and 13 for a parabola.
const END_SLOPE: f64 = 13.0;
/// Neighbouring bins share half their samples, which raises the variance of their sum.
const SHARED_SAMPLES: f64 = 1.5;
/// The weights set in over at most this many bins, in which fringes from the interior cancel.
const LONGEST_ONSET: usize = 12;
/// Bins with less than this share of the greatest weight are left out.
const LIGHTEST: f64 = 0.02;
/// Two scans of one grating agree in visibility to this share.
const STEADY_VISIBILITY: f64 = 0.025;

/// Measured lobes against the reference's, in lobes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Phase {
    /// How far the lobes stand above where the wings' centre put them, within half a lobe.
    pub offset: Value,
    /// The part of that sigma which neighbours' lobes cause.
    pub neighbour_light: f64,
    /// The fringe's size over the reference's.
    pub visibility: Value,
    /// The relative change of the lobes' frequency.
    pub mistuning: Value,
}

/// One distance from the centre, on both wings.
pub(crate) struct Pair {
    k: usize,
    inverse_square: f64,
    weight: f64,
    /// The size of the neighbours' fringes here, over this grating's.
    crosstalk: f64,
    /// The measured fringe times the conjugate of the reference's, for each wing.
    products: [Complex64; 2],
    /// What each product would be if nothing had changed.
    power: [f64; 2],
}

/// The reference's lobes, with what each bin says about the ends.
#[derive(Clone, Debug)]
pub(crate) struct Template {
    pub lobes: Lobes,
    /// For each bin, the share of the length over which the ends that it sees are spread.
    softness: Vec<f64>,
    /// How far a spread of one lobe may change the visibility, beyond what uniform ends allow.
    bent_ends: f64,
}

impl Template {
    pub fn new(mut lobes: Lobes, area: f64, coupling: &Coupling) -> Self {
        lobes.area = area;
        // Ends that rise over a share s of the length lose their fringe about 1 / s lobes out.
        let softness = (0..=lobes.last).map(|k| {
            if k < lobes.first() {
                return 0.0;
            }
            let power = (lobes.power(0, k).max(0.0) * lobes.power(1, k).max(0.0)).sqrt();
            let left = (power.sqrt() / uniform_fringe(area, k as f64)).min(1.0);
            (1.0 - left).powi(2) / k as f64
        });
        Self {
            softness: softness.collect(),
            // An end reflects by its distance from the light's wavelength, which a bend makes small.
            bent_ends: END_OFFSET * coupling.excess(),
            lobes,
        }
    }

    /// `None` if the main lobe, the scan's end or noise leaves too few lobes. `stretch` is the
    /// grating's relative shift.
    pub fn compare(
        &self,
        wings: &Wings,
        centroid: &Centroid,
        borders: [Border; 2],
        stretch: f64,
        pairs: &mut Vec<Pair>,
    ) -> Option<Phase> {
        let (old, gain) = (&self.lobes.wings, centroid.gain.value);
        let noise = wings.fringe_noise / (gain * gain) + self.lobes.noise;
        self.weigh(wings, centroid, borders, noise, pairs);
        if pairs.len() < 2 {
            return None;
        }
        let mistuning = mistuning(
            &pairs[pairs
                .partition_point(|p| p.k <= centroid.raised)
                .min(pairs.len() - 2)..],
        );
        undo_stretch(pairs, stretch);

        // The same weights on both wings cancel the errors that are odd about the centre.
        let [below, above] = sums(pairs);
        let odd = (above * below.conj()).arg() / 2.0;
        let size = (below.norm_sqr() * above.norm_sqr()).sqrt().sqrt();
        // Each pair's share of the phase error; these sum to zero.
        let back = [below, above].map(|sum| sum.conj() / (2.0 * sum.norm_sqr()));
        let error =
            |p: &Pair| p.weight * ((p.products[0] * back[0]).im + (p.products[1] * back[1]).im);
        let share = |p: &Pair| p.weight * (p.power[0] + p.power[1]).max(0.0) / 2.0;

        let mut sum = Sums::default();
        for pair in pairs.iter() {
            let (share, k) = (share(pair), f64::from(pair.k as u32));
            sum.share += share;
            sum.share_squared += share * share;
            sum.power[0] += pair.weight * pair.power[0];
            sum.power[1] += pair.weight * pair.power[1];
            sum.noise += pair.weight * (share * noise + pair.weight * noise * noise / 4.0);
            sum.error_squared += error(pair).powi(2);
            sum.crosstalk += share * pair.crosstalk;
            sum.inverse_square += share * pair.inverse_square;
            sum.softness += share * self.softness[pair.k];
            sum.light += share * k * k * wings.light(pair.k);
            sum.old_light += share * k * k * old.light(pair.k);
        }
        let count = sum.share.powi(2) / sum.share_squared;
        let predicted = (SHARED_SAMPLES * sum.noise / 4.0).sqrt();
        let scatter = (SHARED_SAMPLES * sum.error_squared * count / (count - 1.0).max(0.5)).sqrt();
        let random = scatter.max(predicted / size);
        // A phase that still drifts from the inner half to the outer has not settled on the mean.
        let (mut seen, mut inner) = (0.0, 0.0);
        for pair in pairs.iter().filter(|pair| share(pair) > 0.0) {
            inner += error(pair) * ((sum.share / 2.0 - seen) / share(pair)).clamp(0.0, 1.0);
            seen += share(pair);
            if seen > sum.share / 2.0 {
                break;
            }
        }
        let drift = (4.0 * inner * inner - random * random).max(0.0).sqrt();
        // A neighbour's fringe has any phase, and lies on one wing only.
        let neighbour_light = sum.crosstalk / sum.share / 8.0_f64.sqrt();
        // The strain's slope at the ends bends the phase of both wings alike.
        let end_slope = END_SLOPE * centroid.spread * sum.inverse_square / sum.share / TAU;
        // Soft ends blur the gauge by their own length, where the strain is not the mean.
        let softness = sum.softness / sum.share;
        let soft_ends = TAU * softness * centroid.possible_spread;
        // Wings that disagree by nearly half a turn could be averaged either way round.
        let wrapping = taper(odd.abs(), 1.0, TAU / 4.0) * TAU / 4.0;

        // Strain at the ends raises the fringe, and the wings' level about three times as much.
        let expected = (sum.power[0] * sum.power[1]).sqrt();
        let raised = (sum.light / gain / sum.old_light).max(0.25);
        let visibility = size / expected / raised.cbrt();
        let visibility_sigma = in_quadrature([
            predicted / expected,
            neighbour_light,
            centroid.gain.sigma / gain,
            (raised.cbrt() - 1.0) / 2.0,
            2.0 * softness * centroid.possible_spread,
            self.bent_ends * centroid.possible_spread.min(1.0).sqrt(),
            STEADY_VISIBILITY,
        ]);
        let sigma = in_quadrature([
            random,
            drift,
            neighbour_light,
            end_slope,
            soft_ends,
            wrapping,
        ]);
        (sigma + visibility).is_finite().then(|| Phase {
            offset: Value {
                value: -(below * Complex64::cis(odd)).arg() / TAU,
                sigma: sigma / TAU,
            },
            neighbour_light: neighbour_light / TAU,
            visibility: Value {
                value: visibility,
                sigma: visibility_sigma * visibility.max(1.0),
            },
            mistuning: Value {
                value: mistuning.value,
                sigma: in_quadrature([
                    mistuning.sigma,
                    END_OFFSET * softness * centroid.possible_spread,
                ]),
            },
        })
    }

    /// Weighs each bin by its disturbance. The weights set in smoothly beyond the light from the
    /// grating's interior, whose own fringes then cancel from bin to bin.
    fn weigh(
        &self,
        wings: &Wings,
        centroid: &Centroid,
        borders: [Border; 2],
        noise: f64,
        pairs: &mut Vec<Pair>,
    ) {
        let (old, last) = (&self.lobes.wings, wings.last.min(self.lobes.last));
        let start = wings.inner.max(old.inner).max(centroid.raised / 2);
        let full = (5 * start / 2)
            .min(start + LONGEST_ONSET)
            .max(centroid.raised) as f64;
        let neighbour = |border: Border| match border {
            Border::Scan => (0.0, 0.0),
            Border::Neighbour { position, area } => {
                ((position - wings.centre).abs() / wings.unit, area)
            }
        };
        let (below, above) = (neighbour(borders[0]), neighbour(borders[1]));
        let crosstalk = |k: f64| {
            let (under, over) = (
                (below.0 - k).powi(2).max(1.0),
                (above.0 - k).powi(2).max(1.0),
            );
            k * k * (below.1 * over + above.1 * under) / (under * over)
        };
        let (nearest, onset) = (
            uniform_fringe(self.lobes.area, 1.0),
            (full - start as f64).recip(),
        );
        let mut heaviest = 0.0;
        pairs.clear();
        for k in start + 1..last + 1 {
            let distance = f64::from(k as u32);
            let inverse_square = (distance * distance).recip();
            let (uniform, crosstalk) = ((nearest * inverse_square).powi(2), crosstalk(distance));
            // Unlike noise, a neighbour's fringe does not average out over some ten bins.
            let clutter = uniform * (CLUTTER * CLUTTER + 10.0 * crosstalk * crosstalk);
            let weight =
                taper((distance - start as f64) * onset, 0.0, 1.0).powi(2) / (noise + clutter);
            heaviest = f64::max(heaviest, weight * uniform);
            if weight * uniform < LIGHTEST * heaviest {
                break;
            }
            let product = |side: usize| {
                wings.fringe[side][k] * old.fringe[side][k].conj() * centroid.gain.value.recip()
            };
            pairs.push(Pair {
                k,
                weight,
                crosstalk,
                inverse_square,
                products: [product(0), product(1)],
                power: [
                    old.fringe[0][k].norm_sqr() - self.lobes.noise,
                    old.fringe[1][k].norm_sqr() - self.lobes.noise,
                ],
            });
        }
    }
}

/// Sums over the pairs. Most are weighted by `share`, a pair's part in the expected signal.
#[derive(Default)]
struct Sums {
    share: f64,
    share_squared: f64,
    power: [f64; 2],
    noise: f64,
    error_squared: f64,
    crosstalk: f64,
    inverse_square: f64,
    softness: f64,
    light: f64,
    old_light: f64,
}

fn sums(pairs: &[Pair]) -> [Complex64; 2] {
    let add = |[below, above]: [Complex64; 2], p: &Pair| {
        [
            below + p.products[0] * p.weight,
            above + p.products[1] * p.weight,
        ]
    };
    pairs.iter().fold([Complex64::ZERO; 2], add)
}

/// A real grating's lobes close up by its relative shift, `stretch`, and a simulated one's may
/// not. Keeps whichever makes the two wings agree better.
fn undo_stretch(pairs: &mut [Pair], stretch: f64) {
    let step = Complex64::cis(TAU * stretch);
    let turned = |pairs: &[Pair]| {
        let turns = std::iter::successors(Some(step.powu(pairs[0].k as u32)), move |turn| {
            Some(turn * step)
        });
        turns.map(|turn| [turn, turn.conj()])
    };
    let both = |p: &Pair, [below, above]: [Complex64; 2]| {
        (p.products[0] * below + p.products[1] * above) * p.weight
    };
    let with: Complex64 = pairs
        .iter()
        .zip(turned(pairs))
        .map(|(p, turns)| both(p, turns))
        .sum();
    let [below, above] = sums(pairs);
    if with.norm_sqr() > (below + above).norm_sqr() {
        let turns = turned(pairs);
        for (pair, [below, above]) in pairs.iter_mut().zip(turns) {
            pair.products = [pair.products[0] * below, pair.products[1] * above];
        }
    }
}

/// The phase gained from one bin to the next, in turns.
fn mistuning(pairs: &[Pair]) -> Value {
    let step = |two: &[Pair]| {
        let (near, far) = (two[0].products, two[1].products);
        (far[1] * near[1].conj() + far[0].conj() * near[0]) * (two[0].weight * two[1].weight)
    };
    let sum: Complex64 = pairs.windows(2).map(step).sum();
    let back = sum.inv();
    let scatter: f64 = pairs
        .windows(2)
        .map(|two| (step(two) * back).im.powi(2))
        .sum();
    // A scatter from a few bins is itself uncertain, and one step has none.
    let freedom = pairs.len() as f64 - 2.0;
    Value {
        value: sum.arg() / TAU,
        sigma: if freedom > 0.0 {
            scatter.sqrt() * (1.0 + 5.0 / freedom) / TAU
        } else {
            f64::INFINITY
        },
    }
}
