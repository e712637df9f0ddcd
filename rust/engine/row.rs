//! Converts one grating of a batch (one *row* of the input) to the numbers that the engines use.
//!
//! Wavelengths become `x = (reference - wavelength) / wavelength`, where the reference is one of
//! the grating's Bragg wavelengths. The detuning is linear in `x`, and computing it this way loses
//! no digits to cancellation.

use std::f64::consts::TAU;
use std::ops::Range;

use pulp::Simd;

use super::input::{Field, Gratings, Model};
use crate::simd::{V, range};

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
    /// The least and greatest `x` of the Bragg wavelengths.
    pub bragg: (f64, f64),
}

/// The grating that a thread is working on, with a cache of its converted segments.
pub(super) struct Row<'a> {
    pub gratings: &'a Gratings<'a>,
    pub model: Model,
    /// Whether the batch has dispersion or phase jumps.
    pub general: bool,
    pub reference_nm: f64,
    bounds: Bounds,
    /// The selected row of the batch.
    index: Option<usize>,
    /// The converted segments from `window_start` on.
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

    /// Returns the reference wavelength, which is the middle segment's Bragg wavelength.
    pub fn reference_of(bragg_nm: &[f64]) -> f64 {
        bragg_nm[bragg_nm.len() / 2]
    }

    pub fn segments(&self) -> usize {
        self.gratings.bragg_nm.columns
    }

    /// Selects the grating in row `index`, and computes its bounds.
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

    /// Returns bounds that hold for every `x` up to `largest_x`.
    pub fn bounds(&self, largest_x: f64) -> Bounds {
        let mut bounds = self.bounds;
        if self.gratings.dispersive {
            bounds.coupling *= (1.0 + largest_x) / (1.0 + bounds.bragg.0);
        }
        bounds
    }

    /// Returns the largest detuning or coupling of any segment, for `x` from `low` to `high`.
    pub fn argument(&self, (low, high): (f64, f64)) -> f64 {
        let bounds = self.bounds(high);
        let detuning = bounds.slope * (high - bounds.bragg.0).max(bounds.bragg.1 - low);
        detuning.max(bounds.coupling)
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

    /// Converts the given segments and stores them in the window.
    fn fill(&mut self, segments: Range<usize>) {
        let (gratings, reference) = (self.gratings, self.reference_nm);
        let exact = if self.model == Model::Tmm { 1.0 } else { 0.0 };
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

    /// Calls `work` on each segment of the window with its value of `field`.
    ///
    /// The window holds a single segment until a field varies along the grating, so constant fields
    /// are applied only once.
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
