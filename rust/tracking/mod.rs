//! Finds the gratings on a fibre, separates their light and follows them.

mod associate;
mod detect;
mod reference;
mod separate;
mod state;
mod tracker;
mod verify;

pub use detect::Scale;
pub use reference::{Fibre, Window};
pub use state::{Status, Track};
pub use tracker::Tracker;
