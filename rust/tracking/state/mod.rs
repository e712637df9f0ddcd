mod ambiguity;
mod motion;
mod track;
mod version_1;

pub(super) use ambiguity::update_ambiguity_groups;
pub(super) use motion::{Motion, Pull, SUDDEN};
pub(super) use track::{DECISIVE, MEMORY, MOST_DECISIVE};
pub use track::{Status, Track};
