//! One grating of a batch, as the chain wants it.
//!
//! Wavelengths enter as `x = (reference - wavelength) / wavelength`, with a Bragg wavelength of
//! the grating as the reference. Detuning is linear in `x`, and forming it cancels nothing.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;

use super::input::{Gratings, Model};
use crate::simd::range;

/// Segments held at once, which keeps the working memory fixed however long the grating.
const WINDOW: usize = 8192;

/// One segment. Detuning and coupling are multiplied by its length.
#[derive(Clone, Copy)]
pub(super) struct Segment {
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
        let reference = bragg_nm[bragg_nm.len() / 2];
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
        let [bragg, kappa, length, n_eff, phase] = [
            gratings.bragg_nm,
            gratings.kappa_per_m,
            gratings.segment_mm,
            gratings.n_eff,
            gratings.phase_rad,
        ]
        .map(|field| field.row(self.index.unwrap_or(0)));
        let (per_reference, exact) = (1.0 / reference, f64::from(self.model == Model::Tmm));
        self.window.clear();
        self.window.extend(segments.map(|j| {
            let at = |values: &[f64]| values[j.min(values.len() - 1)];
            let slope = TAU * 1e6 * per_reference * at(n_eff) * at(length);
            let mut coupling = 1e-3 * at(kappa) * at(length);
            if gratings.dispersive {
                coupling *= at(bragg) * per_reference;
            }
            Segment {
                slope,
                offset: slope * (at(bragg) - reference) / at(bragg),
                coupling,
                gamma_term: exact * coupling * coupling,
                phase_jump: at(phase),
            }
        }));
    }
}
