//! One grating of a batch, as the chain wants it.
//!
//! Wavelengths enter as `x = (reference - wavelength) / wavelength`, with a Bragg wavelength of
//! the grating as the reference. Detuning is linear in `x`, and forming it cancels nothing.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;

use super::input::{Field, Gratings, Model};
use crate::simd::{V, range};

/// Segments held at once, which keeps the working memory fixed however long the grating.
const WINDOW: usize = 8192;

/// One segment. Detuning and coupling are multiplied by its length.
#[derive(Clone, Copy)]
pub(crate) struct Segment {
    /// The detuning is `slope * x + offset`.
    pub slope: f64,
    pub offset: f64,
    pub coupling: f64,
    /// The coupling's square as it enters gamma: zero in the approximated model.
    pub gamma_term: f64,
    pub phase_jump: f64,
}

/// Bounds over the segments of one grating.
#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    pub slope: f64,
    pub coupling: f64,
    /// The least and greatest `x` of the Bragg wavelengths.
    pub bragg: (f64, f64),
}

pub(super) struct Row<'a> {
    pub gratings: &'a Gratings<'a>,
    pub model: Model,
    pub general: bool,
    pub reference_nm: f64,
    bounds: Bounds,
    index: Option<usize>,
    window: Vec<Segment>,
    window_start: Option<usize>,
}

impl<'a> Row<'a> {
    pub fn new(gratings: &'a Gratings, model: Model, general: bool) -> Self {
        Self {
            gratings,
            model,
            general,
            reference_nm: 0.0,
            bounds: Bounds::default(),
            index: None,
            window: Vec::new(),
            window_start: None,
        }
    }

    pub fn reference_of(bragg_nm: &[f64]) -> f64 {
        bragg_nm[bragg_nm.len() / 2]
    }

    pub fn segments(&self) -> usize {
        self.gratings.bragg_nm.columns
    }

    /// Turns to the grating in row `index`.
    #[inline(always)]
    pub fn select<S: Simd>(&mut self, simd: S, index: usize) {
        if self.index.replace(index) == Some(index) {
            return;
        }
        let gratings = self.gratings;
        let bragg_nm = gratings.bragg_nm.row(index);
        let reference = Self::reference_of(bragg_nm);
        let (low, high) = range(simd, bragg_nm);
        let length_mm = range(simd, gratings.segment_mm.row(index)).1;
        let n_eff = range(simd, gratings.n_eff.row(index)).1;
        let kappa = range(simd, gratings.kappa_per_m.row(index)).1;
        self.bounds = Bounds {
            slope: TAU * 1e6 * n_eff * length_mm / reference,
            coupling: 1e-3 * kappa * length_mm,
            bragg: ((reference - high) / high, (reference - low) / low),
        };
        self.reference_nm = reference;
        self.window_start = None;
    }

    /// The bounds that hold for every `x` up to `largest_x`.
    pub fn bounds(&self, largest_x: f64) -> Bounds {
        let mut bounds = self.bounds;
        if self.gratings.dispersive {
            bounds.coupling *= (1.0 + largest_x) / (1.0 + bounds.bragg.0);
        }
        bounds
    }

    /// The largest detuning or coupling of a segment, for `x` from `low` to `high`.
    pub fn argument(&self, (low, high): (f64, f64)) -> f64 {
        let bounds = self.bounds(high);
        let detuning = bounds.slope * (high - bounds.bragg.0).max(bounds.bragg.1 - low);
        detuning.max(bounds.coupling)
    }

    /// Turns wavelengths into `x`.
    #[inline(always)]
    pub fn convert<S: Simd>(&self, simd: S, wavelength_nm: &mut [f64]) {
        for chunk in wavelength_nm.chunks_mut(V::<S>::LANES) {
            let wavelength = V::load_or(simd, chunk, 1.0);
            ((-wavelength + self.reference_nm) / wavelength).store(chunk);
        }
    }

    /// Takes as many segments as can be held from the far end of `remaining`.
    pub fn take_last(&mut self, remaining: &mut Range<usize>) -> &[Segment] {
        let start = (remaining.end - 1) / WINDOW * WINDOW;
        if self.window_start.replace(start) != Some(start) {
            self.fill(start..self.segments().min(start + WINDOW));
        }
        let taken = remaining.start.max(start)..remaining.end;
        remaining.end = taken.start;
        &self.window[taken.start - start..taken.end - start]
    }

    fn fill(&mut self, segments: Range<usize>) {
        let (gratings, reference) = (self.gratings, self.reference_nm);
        let exact = f64::from(self.model == Model::Tmm);
        self.window.clear();
        self.window.push(Segment {
            slope: TAU * 1e6 / reference,
            offset: 0.0,
            coupling: 1e-3,
            gamma_term: 0.0,
            phase_jump: 0.0,
        });
        self.apply(gratings.phase_rad, &segments, |s, jump| s.phase_jump = jump);
        self.apply(gratings.n_eff, &segments, |s, index| s.slope *= index);
        self.apply(gratings.segment_mm, &segments, |s, length| {
            (s.slope, s.coupling) = (s.slope * length, s.coupling * length);
        });
        self.apply(gratings.kappa_per_m, &segments, |s, kappa| {
            s.coupling *= kappa
        });
        if gratings.dispersive {
            self.apply(gratings.bragg_nm, &segments, |s, bragg| {
                s.coupling *= bragg / reference
            });
        }
        self.apply(gratings.bragg_nm, &segments, |s, bragg| {
            s.offset = s.slope * (bragg - reference) / bragg;
            s.gamma_term = exact * s.coupling * s.coupling;
        });
    }

    /// Works one field into the window, which stays one segment long until a field varies.
    fn apply(&mut self, field: Field, segments: &Range<usize>, work: impl Fn(&mut Segment, f64)) {
        match field.row(self.index.unwrap_or(0)) {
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
