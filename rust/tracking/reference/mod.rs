mod dip;
mod fibre;
mod finding;
mod peak;
mod shape;

pub use fibre::{Fibre, Window};
pub(super) use fibre::{Grating, surroundings};
pub(super) use peak::{FOOT, Peak, is_alike};
pub(super) use shape::{Binned, Shape};
