//! Stores a grating's own spectrum, so that it can be shifted and fitted when gratings overlap.
//!
//! The first shape comes from the reference. The tracker replaces it whenever the grating is read
//! reliably and is clear of its neighbours.

use super::peak::Peak;
use crate::estimator::integral::Integral;
use crate::estimator::reading::Reading;
use crate::estimator::trace::Trace;

/// A grating's spectrum when it was last seen alone, or as the reference shows it.
#[derive(Clone, Debug)]
pub(crate) struct Shape {
    u: Vec<f64>,
    du: Vec<f64>,
    /// The power above the background.
    light: Vec<f64>,
    /// The centroid of the light.
    pub position: f64,
    /// The estimator's reading of this spectrum.
    pub reading: Reading,
    /// How much the recent fits found the grating to differ from this shape, as a fraction of its
    /// height.
    pub misfit: f64,
}

impl Shape {
    /// Stores the light of `trace` above `floor`.
    pub fn new(trace: Trace, floor: f64, position: f64, reading: Reading) -> Self {
        let (u, du, light) = Default::default();
        let mut shape = Self {
            u,
            du,
            light,
            position,
            reading,
            misfit: 0.0,
        };
        shape.replace(trace, floor, position, reading);
        shape
    }

    /// Does the same as `new`, but uses this shape's memory again.
    pub fn replace(&mut self, trace: Trace, floor: f64, position: f64, reading: Reading) {
        trace.u.clone_into(&mut self.u);
        trace.du.clone_into(&mut self.du);
        self.light.clear();
        self.light
            .extend(trace.power.iter().map(|power| power - floor));
        (self.position, self.reading, self.misfit) = (position, reading, 0.0);
    }

    pub fn trace(&self) -> Trace<'_> {
        Trace {
            u: &self.u,
            du: &self.du,
            power: &self.light,
        }
    }

    /// Resamples the shape into bins of width `bin`.
    pub fn binned(&self, bin: f64) -> Binned {
        let mut binned = Binned::new(self.trace(), bin);
        // Zeros on both sides let the spline run out smoothly.
        binned.values.splice(0..0, [0.0; 2]);
        binned.values.extend([0.0; 2]);
        binned.first -= 2.0;
        binned
    }
}

/// A spectrum averaged over bins of equal width. The bins are centred on whole multiples of that
/// width, so a frame and a shape that was cut from it agree exactly.
pub(crate) struct Binned {
    /// The first bin's position, in bins.
    pub first: f64,
    pub values: Vec<f64>,
}

impl Binned {
    /// Averages `trace` over every bin that it covers completely.
    pub fn new(trace: Trace, bin: f64) -> Self {
        let first = (trace.u[0] / bin + 0.5).ceil();
        let count = (trace.u[trace.len() - 1] / bin + 0.5 - first) as usize;
        let (start, mut sums, mut edges) = ((first - 0.5) * bin, Vec::new(), vec![0.0; count + 1]);
        Integral::new(trace, start, start + count as f64 * bin, &mut sums)
            .sample(bin, [(start, &mut edges)]);
        let values = edges.windows(2).map(|ends| (ends[1] - ends[0]) / bin);
        Self {
            first,
            values: values.collect(),
        }
    }

    /// Shifts the curve up by `shift` bins, and samples it in `count` bins that start at `first`.
    ///
    /// It calls `each(index, value, slope)` for the bins that the shifted curve covers. The curve
    /// is a Catmull-Rom spline through the values.
    #[inline(always)]
    pub fn moved(
        &self,
        shift: f64,
        first: f64,
        count: usize,
        mut each: impl FnMut(usize, f64, f64),
    ) {
        let start = first - self.first - shift;
        let (whole, t) = (start.floor(), start - start.floor());
        let value = [
            -t * (1.0 - t).powi(2),
            2.0 + t * t * (3.0 * t - 5.0),
            t * (1.0 + t * (4.0 - 3.0 * t)),
            t * t * (t - 1.0),
        ];
        let slope = [
            (1.0 - t) * (3.0 * t - 1.0),
            t * (9.0 * t - 10.0),
            1.0 + t * (8.0 - 9.0 * t),
            t * (3.0 * t - 2.0),
        ];
        let (from, skipped) = ((1.0 - whole) as usize, (whole - 1.0) as usize);
        for (index, four) in (from..count).zip(self.values.windows(4).skip(skipped)) {
            let sum = |weights: [f64; 4]| (0..4).map(|i| weights[i] * four[i]).sum::<f64>() / 2.0;
            each(index, sum(value), sum(slope));
        }
    }
}

/// Returns the fraction of the light at `u` that belongs to `peaks[index]`, if every peak is a
/// Gaussian.
pub(super) fn share(peaks: &[Peak], index: usize, u: f64) -> f64 {
    let logarithm =
        |peak: &Peak| peak.height.log2() - (2.0 * (u - peak.centre) / peak.width).powi(2);
    // Only the nearest peak on each side of `u` gets any light, however wide the others are.
    let above = peaks.partition_point(|peak| peak.centre < u);
    let beside = above.saturating_sub(1)..peaks.len().min(above + 1);
    if !beside.contains(&index) {
        return 0.0;
    }
    let own = logarithm(&peaks[index]);
    peaks[beside]
        .iter()
        .map(|peak| (logarithm(peak) - own).exp2())
        .sum::<f64>()
        .recip()
}
