mod background;
mod detector;
mod frame;
pub(super) mod patches;
mod view;

pub(super) use background::{Background, CLEARANCE, PLAIN, WIDEST_SPREAD, Widths};
pub(super) use detector::{BEYOND_NOISE, Detector, white_noise};
pub use frame::Scale;
pub(super) use frame::{Expected, Frame};
pub(super) use patches::{MOST_GRATINGS, Patch, Sizes};
pub(super) use view::View;
