//! Converts one grating of a batch (one *row* of the input) to the numbers that the engines use.
//!
//! Wavelengths become `x = (reference - wavelength) / wavelength`, where the reference is one of
//! the grating's Bragg wavelengths. The detuning is linear in `x`, and computing it this way loses
//! no digits to cancellation.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;

use super::input::{Batch, DECAY, Gratings, Model};
use crate::simd::{V, range, vectorized};

/// The most segments that are held at once. It keeps the working memory fixed, however long the
/// grating is.
const WINDOW: usize = 8192;

/// One segment. Detuning and coupling are multiplied by its length.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    /// The detuning is `slope * x + offset`.
    pub slope: f64,
    pub offset: f64,
    pub coupling: f64,
    /// The coupling's term in `g^2`. It is the squared coupling, or zero in the approximated model.
    pub gamma_term: f64,
    pub phase_jump: f64,
}

/// The largest slope and coupling among the segments of one grating, and the range of its Bragg
/// wavelengths.
#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    pub slope: f64,
    pub coupling: f64,
    /// The largest imaginary part of a detuning, which is the loss or gain of the amplitude.
    pub decay: f64,
    /// A bound on the sum of all segments' coupling and decay. No entry of the grating's matrix
    /// exceeds its exponential.
    pub strength: f64,
    /// Whether the longest segment is more than twice as long as the shortest.
    pub uneven: bool,
    /// The least and greatest `x` of the Bragg wavelengths.
    pub bragg: (f64, f64),
}

/// The grating that a thread is working on, with a cache of its converted segments.
///
/// It can [`focus`](Self::focus) on a part of the grating, and then stands for that part alone.
pub(super) struct Row<'a> {
    batch: Batch<'a>,
    pub gratings: &'a Gratings<'a>,
    pub model: Model,
    /// Whether the batch has dispersion or phase jumps.
    pub general: bool,
    pub reference_nm: f64,
    bounds: Bounds,
    /// The selected row of the batch.
    index: Option<usize>,
    /// The segments in focus.
    span: Range<usize>,
    /// The values of the selected row, as [`Batch::row`] gives them.
    whole: [&'a [f64]; 6],
    /// The same for the segments in focus.
    pub values: [&'a [f64]; 6],
    /// The decay of each segment in the window, once it has been asked for.
    decays: Vec<f64>,
    /// The converted segments from `window_start` on.
    window: Vec<Segment>,
    window_start: Option<usize>,
}

impl<'a> Row<'a> {
    pub fn new(gratings: &'a Gratings, model: Model, general: bool) -> Self {
        Self::of(Batch::lossless(gratings), model, general)
    }

    pub fn of(batch: Batch<'a>, model: Model, general: bool) -> Self {
        Self {
            batch,
            gratings: batch.gratings,
            span: 0..batch.segments,
            whole: [&[]; 6],
            values: [&[]; 6],
            decays: Vec::new(),
            model,
            general,
            reference_nm: 0.0,
            bounds: Bounds::default(),
            index: None,
            window: Vec::new(),
            window_start: None,
        }
    }

    /// Returns the reference wavelength, which is the middle segment's Bragg wavelength.
    pub fn reference_of(bragg_nm: &[f64]) -> f64 {
        bragg_nm[bragg_nm.len() / 2]
    }

    pub fn segments(&self) -> usize {
        self.span.len()
    }

    /// Selects the grating in row `index`, and computes its bounds.
    #[inline(always)]
    pub fn select<S: Simd>(&mut self, simd: S, index: usize) {
        if self.index.replace(index) != Some(index) {
            self.whole = self.batch.row(index);
            self.reference_nm = Self::reference_of(self.whole[0]);
            self.span = 0..0;
        }
        self.focus(simd, 0..self.batch.segments);
    }

    /// Restricts the selected grating to the segments in `span`. The meaning of `x` stays the same.
    pub fn focus<S: Simd>(&mut self, simd: S, span: Range<usize>) {
        if self.span == span {
            return;
        }
        self.values = self.whole.map(|values| match values.len() {
            1 => values,
            _ => &values[span.clone()],
        });
        (self.span, self.window_start) = (span, None);
        let [bragg, kappa, lengths, n_eff, _, loss] = self.values;
        let ((low, high), length_mm, n_eff, kappa, loss) = vectorized!(simd, {
            let (kappa, loss) = (range(simd, kappa), range(simd, loss));
            let (kappa, loss) = (kappa.1.max(-kappa.0), loss.1.max(-loss.0));
            (
                range(simd, bragg),
                range(simd, lengths),
                range(simd, n_eff).1,
                kappa,
                loss,
            )
        });
        let reference = self.reference_nm;
        let (coupling, decay) = (1e-3 * kappa * length_mm.1, DECAY * loss * length_mm.1);
        self.bounds = Bounds {
            slope: TAU * 1e6 * n_eff * length_mm.1 / reference,
            coupling,
            decay,
            strength: (coupling + decay) * self.segments() as f64,
            uneven: length_mm.1 > 2.0 * length_mm.0,
            bragg: ((reference - high) / high, (reference - low) / low),
        };
        if self.bounds.uneven {
            // The longest segment is often a gap, so the bounds above would be far too high.
            let (mut coupling, mut strength) = (0.0, 0.0);
            for segment in 0..self.segments() {
                let [_, own, decay] = self.sizes(segment);
                coupling = if own > coupling { own } else { coupling };
                strength += own + decay;
            }
            (self.bounds.coupling, self.bounds.strength) = (coupling, strength);
        }
    }

    /// Returns a segment's length in mm, and the sizes of its coupling and its decay.
    #[inline(always)]
    pub fn sizes(&self, segment: usize) -> [f64; 3] {
        let [_, kappa, length, _, _, loss] = self.values;
        let length = at(length, segment);
        let coupling = 1e-3 * at(kappa, segment).abs() * length;
        [length, coupling, DECAY * at(loss, segment).abs() * length]
    }

    /// Returns half the phase of the index pattern at the far end, in radians.
    pub fn carrier(&self) -> f64 {
        let [bragg, _, length, n_eff, jump, _] = self.values;
        let mut turns = 0.0;
        for i in 0..self.segments() {
            let own = 1e6 * at(n_eff, i) * at(length, i) / at(bragg, i);
            // Whole turns are dropped, so that the sum loses no digits.
            turns += (own - (own as i64) as f64) + at(jump, i) / (2.0 * TAU);
            turns -= (turns as i64) as f64;
        }
        TAU * turns
    }

    /// Returns bounds that hold for every `x` up to `largest_x`.
    pub fn bounds(&self, largest_x: f64) -> Bounds {
        let mut bounds = self.bounds;
        if self.gratings.dispersive {
            let growth = (1.0 + largest_x) / (1.0 + bounds.bragg.0);
            bounds.coupling *= growth;
            bounds.strength *= growth.max(1.0);
        }
        bounds
    }

    /// Returns the largest detuning or coupling of any segment, for `x` from `low` to `high`.
    pub fn argument(&self, (low, high): (f64, f64)) -> f64 {
        let bounds = self.bounds(high);
        let detuning = bounds.slope * (high - bounds.bragg.0).max(bounds.bragg.1 - low);
        detuning.max(bounds.coupling) + bounds.decay
    }

    /// Converts wavelengths to `x`, in place.
    #[inline(always)]
    pub fn convert<S: Simd>(&self, simd: S, wavelength_nm: &mut [f64]) {
        for chunk in wavelength_nm.chunks_mut(V::<S>::LANES) {
            let wavelength = V::load_or(simd, chunk, 1.0);
            ((-wavelength + self.reference_nm) / wavelength).store(chunk);
        }
    }

    /// Returns the last segments of `remaining` that lie in one window, and removes them from that
    /// range. The product starts at the grating's far end, so it needs those first.
    pub fn take_last(&mut self, remaining: &mut Range<usize>) -> &[Segment] {
        let start = (remaining.end - 1) / WINDOW * WINDOW;
        if self.window_start.replace(start) != Some(start) {
            self.fill(start..self.segments().min(start + WINDOW));
        }
        let taken = remaining.start.max(start)..remaining.end;
        remaining.end = taken.start;
        &self.window[taken.start - start..taken.end - start]
    }

    /// Does the same as [`take_last`](Self::take_last), and also returns each segment's decay.
    pub fn take_lossy(&mut self, remaining: &mut Range<usize>) -> (&[Segment], &[f64]) {
        let count = self.take_last(remaining).len();
        let (start, [_, _, length, _, _, loss]) = (self.window_start.unwrap_or(0), self.values);
        if self.decays.is_empty() {
            let segments = start..start + self.window.len();
            (self.decays).extend(segments.map(|i| DECAY * at(loss, i) * at(length, i)));
        }
        let first = remaining.end - start;
        (
            &self.window[first..][..count],
            &self.decays[first..][..count],
        )
    }

    /// Converts the given segments and stores them in the window.
    fn fill(&mut self, segments: Range<usize>) {
        let (gratings, reference) = (self.gratings, self.reference_nm);
        let exact = if self.model == Model::Tmm { 1.0 } else { 0.0 };
        let [bragg_nm, kappa_per_m, segment_mm, n_eff, phase_rad, _] = self.values;
        self.decays.clear();
        self.window.clear();
        self.window.push(Segment {
            slope: TAU * 1e6 / reference,
            offset: 0.0,
            coupling: 1e-3,
            gamma_term: 0.0,
            phase_jump: 0.0,
        });
        self.apply(phase_rad, &segments, |s, jump| s.phase_jump = jump);
        self.apply(n_eff, &segments, |s, index| s.slope *= index);
        self.apply(segment_mm, &segments, |s, length| {
            (s.slope, s.coupling) = (s.slope * length, s.coupling * length);
        });
        self.apply(kappa_per_m, &segments, |s, kappa| s.coupling *= kappa);
        if gratings.dispersive {
            self.apply(bragg_nm, &segments, |s, bragg| {
                s.coupling *= bragg / reference
            });
        }
        self.apply(bragg_nm, &segments, |s, bragg| {
            s.offset = s.slope * (bragg - reference) / bragg;
            s.gamma_term = exact * s.coupling * s.coupling;
        });
        self.window.resize(segments.len(), self.window[0]);
    }

    /// Calls `work` on each segment of the window with its value of `field`.
    ///
    /// The window holds a single segment until a field varies along the grating, so constant fields
    /// are applied only once.
    fn apply(&mut self, field: &[f64], segments: &Range<usize>, work: impl Fn(&mut Segment, f64)) {
        match field {
            &[value] => self
                .window
                .iter_mut()
                .for_each(|segment| work(segment, value)),
            values => {
                self.window.resize(segments.len(), self.window[0]);
                let pairs = self.window.iter_mut().zip(&values[segments.clone()]);
                pairs.for_each(|(segment, &value)| work(segment, value));
            }
        }
    }
}

/// Returns a segment's value of a field that has one value for each segment, or one for all.
#[inline(always)]
pub(super) fn at(values: &[f64], segment: usize) -> f64 {
    values[segment.min(values.len() - 1)]
}
