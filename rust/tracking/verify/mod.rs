//! Checks a frame's readings for light that may belong to another grating.
//!
//! This stage takes the readings, the assignment and the patches. It adds flags to the readings,
//! widens their uncertainties and corrects their gains. It never changes a shift.
//!
//! | File | What it does |
//! | --- | --- |
//! | `rivals` | Flags the readings that a nearly as likely assignment would change. |
//! | `splitting` | Flags a peak of the reference that has become two gratings. |
//! | `foreign` | Allows for a grating that has more light than the source's change explains. |

mod foreign;
mod rivals;
mod splitting;

pub(super) use foreign::check_foreign_light;
pub(super) use rivals::flag_rivals;
pub(super) use splitting::flag_split_peaks;

#[cfg(test)]
mod tests;
