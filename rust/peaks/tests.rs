//! Small scenes with known answers. The random scenes are in `tests/tracking/test_peak_matching.py`.

use super::Channel;
use crate::flags::{BAD_FRAME, LOST, PEAK_ONLY, UNCERTAIN_IDENTITY};

const REFERENCE: [f64; 3] = [1540.0, 1542.0, 1544.0];

/// Returns the warnings of each grating in the next sweep.
fn warnings(channel: &mut Channel, peaks: Option<&[f64]>) -> Vec<u32> {
    let mut readings = Vec::new();
    channel.update(peaks, &mut readings);
    readings
        .iter()
        .map(|reading| reading.1 ^ PEAK_ONLY)
        .collect()
}

#[test]
fn a_missing_peak_or_a_damaged_sweep_leaves_no_trace() {
    let mut channel = Channel::new(REFERENCE.to_vec()).unwrap();
    assert_eq!(warnings(&mut channel, Some(&REFERENCE[1..])), [LOST, 0, 0]);
    assert_eq!(warnings(&mut channel, None), [BAD_FRAME; 3]);
    assert_eq!(warnings(&mut channel, Some(&[])), [LOST; 3]);
    assert_eq!(warnings(&mut channel, Some(&REFERENCE)), [0; 3]);
}

#[test]
fn a_step_of_one_spacing_stays_in_doubt_through_a_restore() {
    let (mut channel, moved) = (
        Channel::new(REFERENCE.to_vec()).unwrap(),
        REFERENCE.map(|nm| nm + 2.0),
    );
    for _ in 0..100 {
        let flags = warnings(&mut channel, Some(&moved));
        assert!(flags.iter().all(|flags| flags & UNCERTAIN_IDENTITY != 0));
        channel = channel.restored(&channel.state()).unwrap();
    }
    assert_eq!(warnings(&mut channel, Some(&REFERENCE)), [0; 3]);
}
