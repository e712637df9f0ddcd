mod assignment;
mod changes;
mod common;
mod identity;
mod likelihood;

pub(super) use assignment::Assignment;
pub(super) use common::DRIFT;
pub(super) use identity::{FRINGE, identify};
pub(super) use likelihood::{Common, Scene};
