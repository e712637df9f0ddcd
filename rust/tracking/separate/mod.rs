mod mixture;
mod overlap;
mod separation;

pub(super) use mixture::Member;
pub(super) use overlap::reading_of;
pub(super) use separation::{Placed, separate};
