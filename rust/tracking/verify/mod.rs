mod foreign;
mod rivals;
mod splitting;

pub(super) use foreign::check_foreign_light;
pub(super) use rivals::flag_rivals;
pub(super) use splitting::flag_split_peaks;
