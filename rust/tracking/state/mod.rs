//! Remembers each grating from frame to frame, and predicts where it will be.
//!
//! Before the association, this stage takes the tracks and gives each grating's [`Motion`]. At the
//! end of the frame, it takes one event for each grating and updates its [`Track`].
//!
//! | File | What it does |
//! | --- | --- |
//! | `track` | Holds one grating's history, and makes every change of its status. |
//! | `motion` | Predicts a grating's position as a probability density. |
//! | `ambiguity` | Groups the gratings that may have been mistaken for each other. |
//! | `version_1` | Converts a track to and from version 1 of the set-up file. |
//!
//! # States
//!
//! A track starts as `Followed`. The code calls an `Adrift` track *unidentified*.
//!
//! | Status | Meaning | Flags of the reading |
//! | --- | --- | --- |
//! | `Followed` | Its identity was sure when it was last read. | None from the status |
//! | `Hidden` | Other light or a bad frame hides its exact position. | Those of the cause: `bad_frame`, `different_grating`, or `overlap` with or without `unresolved` and `uncertain_identity` |
//! | `Lost` | Its light is missing. | `lost` |
//! | `Adrift` | It is unidentified: its history no longer says which peak is its own. | `uncertain_identity` or another warning, so it is never reliable |
//!
//! # Transitions
//!
//! In each frame, `tracker::update_tracks` chooses the first event in this table that applies.
//! A bad frame and a loss call [`Track::note_miss`]. The others call [`Track::note_doubt`],
//! [`Track::note_rough_position`] and [`Track::confirm`].
//!
//! | Event | Cause | From `Followed`, `Hidden` or `Lost` | From `Adrift` |
//! | --- | --- | --- | --- |
//! | Bad frame | The reading has `bad_frame`. | `Hidden` | No change |
//! | Doubt | It has no patch, but has one in a rival answer. Or it is alone in a patch, with `uncertain_identity`. | No change, but `Adrift` at the 51st doubtful frame, or from the 6th if the doubt is a swap | It needs 10 confirmations again. |
//! | Loss | The reading has no value. | `Lost` | No change |
//! | Rough position | It is alone, but has `different_grating`, or a rival puts another grating in its patch. Or it shares a patch, and is unresolved, uncertain in identity, within a third of its width of another grating, or over one sigma from a rival fit. | `Hidden` | No change |
//! | Confirmation | Any other reading | `Followed` | It needs one confirmation fewer. If it needed none, it becomes `Followed`. |
//!
//! A doubt is a *swap* if every grating has a patch, and no rival leaves this grating without one.
//! A doubt gives `uncertain_identity` in any status, or `lost` if the grating has no patch.
//!
//! After these events, gratings that shared a patch or competed for one join the same *ambiguity
//! group*. A track with doubtful frames becomes `Adrift` if another track in its group is `Adrift`.
//! A track that has no doubtful frames and is not `Adrift` leaves its group in the next frame.
//!
//! # Counters
//!
//! | Field | Meaning | Reset |
//! | --- | --- | --- |
//! | `frames_missed` | The frames that did not update `wavelength_nm`. They widen the prediction, and raise the margin that makes a `Hidden` track sure. A doubt that leaves the track `Adrift` is not counted. | To 0 by a confirmation, and whenever a track becomes or stays `Adrift` through a doubt with a position, or through its group |
//! | `frames_in_doubt`, unless `Adrift` | The *doubtful frames*: those of `frames_missed` that were a doubt | To 0 by a confirmation |
//! | `frames_in_doubt`, if `Adrift` | The *confirmations needed*: the sure frames that will still get `uncertain_identity`. A bad frame, a loss or a rough position pauses the count. | To 10 on becoming `Adrift`, and by each doubt |
//! | `tangle` | The number of its ambiguity group: the lowest index of a grating in that group | After every frame |
//!
//! The public field `frames_in_doubt` is stored in set-up files with both meanings. Code reads it
//! through [`Track::doubtful_frames`] or [`Track::confirmations_needed`], which have one each.

mod ambiguity;
mod motion;
mod track;
mod version_1;

pub(super) use ambiguity::update_ambiguity_groups;
pub(super) use motion::{Motion, Penalty, SUDDEN};
pub(super) use track::{DECISIVE, MOST_DECISIVE, SMOOTHING};
pub use track::{Status, Track};

#[cfg(test)]
mod tests;
