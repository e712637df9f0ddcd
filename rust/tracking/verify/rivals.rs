use crate::estimator::main_lobe::MAIN_LOBE_EDGE;
use crate::estimator::reading::Reading;
use crate::estimator::reading::flags::*;
use crate::estimator::trace::flip;
use crate::tracking::associate::Assignment;
use crate::tracking::detect::{View, WIDEST_SPREAD};
use crate::tracking::reference::Fibre;

/// Flags what a nearly as likely answer would change, and unclaimed light that may be a piece.
pub(crate) fn flag_rivals(
    assignment: &Assignment,
    view: &View,
    fibre: &Fibre,
    readings: &mut [Reading],
) {
    for &(grating, other) in &assignment.rivals {
        let is_read =
            assignment.homes[grating].is_some() && readings[grating].flags & BAD_FRAME == 0;
        readings[grating].flags |= when(is_read, UNCERTAIN_IDENTITY);
        let leaves = |host: &usize| assignment.rivals.iter().any(|rival| rival.0 == *host);
        for host in other
            .iter()
            .flat_map(|&patch| &assignment.members[patch])
            .filter(|host| !leaves(host))
        {
            if assignment.members[other.unwrap_or(0)].len() == 1 {
                readings[*host].flags |= OVERLAP | UNRESOLVED;
                readings[grating].flags |= OVERLAP;
            }
        }
    }
    for (index, stray) in view
        .patches
        .iter()
        .enumerate()
        .filter(|(index, _)| assignment.members[*index].is_empty())
    {
        for beside in [index.wrapping_sub(1), index + 1] {
            if let Some(&[grating]) = assignment.members.get(beside).map(Vec::as_slice) {
                let own = &view.patches[beside];
                let near = own.gap(stray) * flip(own.centre) < WIDEST_SPREAD / 2.0
                    && stray.area > MAIN_LOBE_EDGE * own.area;
                let is_new = !fibre.is_known_stray(stray);
                readings[grating].flags |= when(near, OVERLAP) | when(near && is_new, UNRESOLVED);
            }
        }
    }
}
