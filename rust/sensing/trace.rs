//! Power against position.

use std::ops::Range;

use pulp::Simd;

use crate::engine::input::{POSITIVE, checked_range};
use crate::simd::{V, dispatch};
use crate::{Error, Result};

/// Fewer samples cannot hold a peak and a background on each side of it.
const LEAST_POINTS: usize = 8;

/// An ascending wavelength grid, prepared for reading spectra on it.
#[derive(Debug, Clone)]
pub struct Grid {
    pub(crate) u: Vec<f64>,
    /// The width that each sample stands for.
    pub(crate) du: Vec<f64>,
}

impl Grid {
    pub fn new(wavelength_nm: &[f64]) -> Result<Self> {
        checked_range("wavelength_nm", wavelength_nm, POSITIVE)?;
        if wavelength_nm.len() < LEAST_POINTS {
            return Err(Error::NoGrating("it has fewer than 8 points"));
        }
        let u: Vec<f64> = wavelength_nm.iter().map(|nm| -1.0 / nm).collect();
        if let Some(index) = u.windows(2).position(|pair| pair[0] >= pair[1]) {
            return Err(Error::Value {
                name: "wavelength_nm",
                wanted: "strictly ascending",
                value: wavelength_nm[index + 1],
                index: index + 1,
            });
        }
        let du = (0..u.len()).map(|i| {
            let (before, after) = (i.saturating_sub(1), (i + 1).min(u.len() - 1));
            (u[after] - u[before]) / (after - before) as f64
        });
        Ok(Self {
            du: du.collect(),
            u,
        })
    }

    pub(crate) fn trace<'a>(&'a self, power: &'a [f64]) -> Trace<'a> {
        Trace {
            u: &self.u,
            du: &self.du,
            power,
        }
    }
}

/// The wavelength at position `u`, or the position of a wavelength.
pub(crate) fn flip(u: f64) -> f64 {
    -1.0 / u
}

#[derive(Clone, Copy)]
pub(crate) struct Trace<'a> {
    pub u: &'a [f64],
    pub du: &'a [f64],
    pub power: &'a [f64],
}

impl Trace<'_> {
    pub fn len(&self) -> usize {
        self.u.len()
    }

    pub fn indices(&self, low: f64, high: f64) -> Range<usize> {
        let start = self.count_below(low);
        start..self.count_below(high.next_up()).max(start)
    }

    /// Grids are nearly even, so two steps along the local spacing almost always land on the spot.
    pub fn count_below(&self, position: f64) -> usize {
        let mut index = self.len() / 2;
        for _ in 0..2 * usize::from(self.len() > 0) {
            let steps = (position - self.u[index]) / self.du[index];
            index = ((index as i64 as f64 + steps + 1.0) as i64).clamp(0, self.len() as i64 - 1)
                as usize;
        }
        match self.u.get(index.wrapping_sub(1)..index + 1) {
            Some(&[before, at]) if before < position && position <= at => index,
            _ => self.u.partition_point(|&u| u < position),
        }
    }

    pub fn slice(&self, range: Range<usize>) -> Self {
        Self {
            u: &self.u[range.clone()],
            du: &self.du[range.clone()],
            power: &self.power[range],
        }
    }

    pub fn between(&self, low: f64, high: f64) -> Self {
        self.slice(self.indices(low, high))
    }

    /// The distances from `centre` to the two ends.
    pub fn room(&self, centre: f64) -> [f64; 2] {
        [centre - self.u[0], self.u[self.len() - 1] - centre]
    }

    /// Integrates the power, drawn straight between samples. Leaves in `integrals[1]` the values up
    /// to `start` and to each of `count` steps of `spacing` from it.
    pub fn integrate(&self, start: f64, spacing: f64, count: usize, integrals: &mut [Vec<f64>; 2]) {
        let [at_samples, at_steps] = integrals;
        at_steps.clear();
        if self.len() < 2 {
            return at_steps.resize(count + 1, 0.0);
        }
        let inside = self.indices(start, start + count as f64 * spacing);
        let first = inside.start.saturating_sub(1).min(self.len() - 2);
        let Self { u, power, .. } =
            self.slice(first..(inside.end + 1).clamp(first + 2, self.len()));
        at_samples.clear();
        at_samples.push(0.0);
        let widths = u[1..].iter().zip(u).map(|(after, before)| after - before);
        at_samples.extend(
            widths
                .zip(power[1..].iter().zip(power))
                .map(|(width, (a, b))| width * (a + b)),
        );
        // Four samples a turn shorten the chain of additions.
        let (mut total, (fours, rest)) = (0.0, at_samples.as_chunks_mut::<4>());
        for four in fours {
            let (two, last) = (four[0] + four[1], four[2] + four[3]);
            *four = [
                total + four[0],
                total + two,
                total + (two + four[2]),
                total + (two + last),
            ];
            total = four[3];
        }
        for value in rest {
            total += *value;
            *value = total;
        }

        // Grids are so nearly even that a parabola through three samples finds almost every index.
        let (end, middle) = (u.len() - 2, u.len() / 2);
        let slope = middle as f64 / (u[middle] - u[0]);
        let bend = ((end + 1) as f64 / (u[end + 1] - u[0]) - slope)
            / (u[end + 1] - u[middle]).max(f64::MIN_POSITIVE);
        let quarter = u[middle / 2];
        let is_even =
            ((quarter - u[0]) * (slope + bend * (quarter - u[middle])) - (middle / 2) as f64).abs()
                < 0.05;
        let (at_samples, power) = (&at_samples[..u.len()], &power[..u.len()]);
        at_steps.resize(count + 1, 0.0);
        if !is_even {
            for (step, value) in at_steps.iter_mut().enumerate() {
                let position = (start + step as f64 * spacing).clamp(u[0], u[end + 1]);
                let index = u.partition_point(|&u| u <= position).clamp(1, end + 1) - 1;
                let past = position - u[index];
                let rise = (power[index + 1] - power[index]) * past / (u[index + 1] - u[index]);
                *value = (at_samples[index] + past * (2.0 * power[index] + rise)) / 2.0;
            }
            return;
        }
        // An index that is one off, so near a sample, only carries the next line on that far.
        dispatch!(simd => {
            let mut steps = V::load(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
            for values in at_steps.chunks_mut(lanes(simd)) {
                let position = (steps * spacing + start).max(steps.all(u[0])).min(steps.all(u[end + 1]));
                let guess = (position - u[0]) * ((position - u[middle]) * bend + slope);
                let index = (guess - 0.5).max(steps.all(0.0)).min(steps.all(end as f64)).round();
                let (here, past) = (index.pick(&power[..=end]), position - index.pick(&u[..=end]));
                let rise = (index.pick(&power[1..]) - here) * (guess - index);
                (past.mul_add(here + here + rise, index.pick(&at_samples[..=end])) * 0.5).store(values);
                steps = steps + lanes(simd) as f64;
            }
        });
    }

    /// The sample spacing near `u`.
    pub fn step(&self, u: f64) -> f64 {
        self.du[self.count_below(u).min(self.len() - 1)]
    }
}

/// Four taps that pass white noise at its own strength and stop a constant and the side lobes.
#[derive(Clone, Copy)]
pub(crate) struct NoiseFilter {
    outer: f64,
    inner: f64,
}

impl NoiseFilter {
    /// For lobes that advance by `turns` from one sample to the next.
    pub fn new(turns: f64) -> Self {
        let inner = 1.0 + 2.0 * (std::f64::consts::TAU * turns.min(1.0 / 3.0)).cos();
        let outer = (2.0 + 2.0 * inner * inner).sqrt().recip();
        Self {
            outer,
            inner: inner * outer,
        }
    }

    /// The noise between the second and third of four samples in a row.
    #[inline(always)]
    pub fn apply(self, four: &[f64]) -> f64 {
        (four[0] - four[3]) * self.outer + (four[2] - four[1]) * self.inner
    }

    /// The same from each of the first samples on. Lanes that run past the end are meaningless.
    #[inline(always)]
    pub fn apply_each<S: Simd>(self, simd: S, values: &[f64]) -> V<S> {
        let outer = V::load_or(simd, values, 0.0) - V::load_or(simd, &values[3..], 0.0);
        let inner = V::load_or(simd, &values[2..], 0.0) - V::load_or(simd, &values[1..], 0.0);
        outer * self.outer + inner * self.inner
    }
}

#[inline(always)]
pub(crate) fn lanes<S: Simd>(_: S) -> usize {
    V::<S>::LANES
}
