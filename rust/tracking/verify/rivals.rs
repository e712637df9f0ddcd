//! Flags the readings that would be different under a nearly as likely assignment.
//!
//! This is the first check of the readings. It also flags gratings that have stray light beside
//! them.

use crate::estimator::main_lobe::MAIN_LOBE_EDGE;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::trace::to_wavelength;
use crate::tracking::associate::Assignment;
use crate::tracking::detect::{View, WIDEST_SPREAD};
use crate::tracking::reference::Fibre;

/// Flags the gratings that a rival answer would move or join, and those beside an unassigned patch.
pub(crate) fn flag_rivals(
    assignment: &Assignment,
    view: &View,
    fibre: &Fibre,
    readings: &mut [Reading],
) {
    for &(grating, other) in &assignment.rivals {
        let is_read = assignment.patch_of_track[grating].is_some()
            && readings[grating].flags & BAD_FRAME == 0;
        readings[grating].flags |= when(is_read, UNCERTAIN_IDENTITY);
        // A grating keeps its identity if a rival only adds another grating to its patch. But its
        // light may then be that of two.
        let leaves = |host: &usize| assignment.rivals.iter().any(|rival| rival.0 == *host);
        if let Some(&[host]) = other.map(|patch| assignment.members[patch].as_slice())
            && !leaves(&host)
        {
            readings[host].flags |= OVERLAP | UNRESOLVED;
            readings[grating].flags |= OVERLAP;
        }
    }
    // An unassigned patch near a grating may be a piece of it, unless the reference has it too.
    for index in (0..view.patches.len()).filter(|&i| assignment.members[i].is_empty()) {
        let stray = &view.patches[index];
        for beside in [index.wrapping_sub(1), index + 1] {
            if let Some(&[grating]) = assignment.members.get(beside).map(Vec::as_slice) {
                let own = &view.patches[beside];
                let near = own.gap(stray) * to_wavelength(own.centre) < WIDEST_SPREAD / 2.0
                    && stray.area > MAIN_LOBE_EDGE * own.area;
                let is_new = !fibre.is_known_stray(stray);
                readings[grating].flags |= when(near, OVERLAP) | when(near && is_new, UNRESOLVED);
            }
        }
    }
}
