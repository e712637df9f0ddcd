use super::background::{Background, WIDEST_SPREAD};
use super::frame::Frame;
use super::patches::{self, Patch};
use crate::estimator::main_lobe::Stretch;
use crate::estimator::trace::Trace;

/// One frame's light.
pub(crate) struct View<'a> {
    pub trace: Trace<'a>,
    pub frame: &'a Frame<'a>,
    pub background: &'a Background,
    pub patches: Vec<Patch>,
}

impl<'a> View<'a> {
    /// `None` if the patch is overexposed, or bad samples lie in its part of the scan.
    pub fn stretch(&self, patch: usize) -> Option<Stretch<'a>> {
        if self.frame.has_dropout(&self.patches[patch].samples) {
            return None;
        }
        let territory = patches::territory(self.background, &self.patches, patch, self.trace.len());
        if self.frame.bad.is_empty() {
            return Some(patches::stretch(
                self.trace,
                territory,
                &self.patches,
                patch,
            ));
        }
        let (own, reach) = (
            &self.patches[patch],
            WIDEST_SPREAD * -self.patches[patch].centre,
        );
        let near = self.trace.indices(own.low - reach, own.high + reach);
        let mut sound = territory.start.max(near.start)..territory.end.min(near.end);
        if self.frame.is_spoiled(sound.clone()) {
            return None;
        }
        if !self.frame.is_spoiled(territory.clone()) {
            sound = territory;
        }
        Some(patches::stretch(self.trace, sound, &self.patches, patch))
    }
}
