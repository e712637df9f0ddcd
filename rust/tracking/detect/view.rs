//! Holds the result of detection for one frame, and hands single patches to the estimator.

use super::background::{Background, WIDEST_SPREAD};
use super::frame::Frame;
use super::patches::{self, Patch};
use crate::estimator::main_lobe::Stretch;
use crate::estimator::trace::Trace;

/// A cleaned frame with its background and its patches.
pub(crate) struct View<'a> {
    pub trace: Trace<'a>,
    pub frame: &'a Frame<'a>,
    pub background: &'a Background,
    pub patches: Vec<Patch>,
}

impl<'a> View<'a> {
    /// Returns the part of the scan from which the estimator can read a patch.
    ///
    /// The result is `None` if the patch is overexposed, or if bad samples lie near it. Bad samples
    /// that are further away only shorten the part.
    pub fn stretch(&self, patch: usize) -> Option<Stretch<'a>> {
        if self.frame.has_dropout(&self.patches[patch].samples) {
            return None;
        }
        let region = patches::region(self.background, &self.patches, patch, self.trace.len());
        let stretch = |samples| patches::stretch(self.trace, samples, &self.patches, patch);
        if !self.frame.has_bad_sample(region.clone()) {
            return Some(stretch(region));
        }
        let own = &self.patches[patch];
        let reach = WIDEST_SPREAD * -own.centre;
        let near = self.trace.indices(own.low - reach, own.high + reach);
        let near = region.start.max(near.start)..region.end.min(near.end);
        (!self.frame.has_bad_sample(near.clone())).then(|| stretch(near))
    }
}
