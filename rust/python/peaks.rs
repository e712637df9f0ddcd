//! Binds the tracker of peak wavelengths to Python.

use std::sync::{Mutex, MutexGuard, PoisonError};

use numpy::{Element, PyArray1, PyArrayMethods, PyReadonlyArray1, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::InputError;
use crate::error::same_length;
use crate::peaks::{Channel, Lead, Track};

/// Declares a track as a dictionary of numbers, with the conversions both ways.
macro_rules! stored {
    ($($field:ident: $kind:ty),*) => {
        #[derive(FromPyObject, IntoPyObject)]
        #[pyo3(from_item_all)]
        struct Stored {
            $($field: $kind,)*
            lead_nm: f64,
            lead_moved_nm: f64,
            lead_stray_cost: f64,
            rival_nm: f64,
            rival_moved_nm: f64,
            rival_stray_cost: f64,
            stray_nm: f64,
            has_met: u8,
        }

        impl From<(Track, f64)> for Stored {
            fn from((track, stray_nm): (Track, f64)) -> Self {
                let [lead, rival] = track.leads;
                Self {
                    $($field: track.$field,)*
                    lead_nm: lead.nm,
                    lead_moved_nm: lead.moved_nm,
                    lead_stray_cost: lead.stray_cost,
                    rival_nm: rival.nm,
                    rival_moved_nm: rival.moved_nm,
                    rival_stray_cost: rival.stray_cost,
                    stray_nm,
                    has_met: track.met.into(),
                }
            }
        }

        impl From<&Stored> for (Track, f64) {
            fn from(stored: &Stored) -> Self {
                let lead = |nm, moved_nm, stray_cost| Lead { nm, moved_nm, stray_cost };
                let leads = [
                    lead(stored.lead_nm, stored.lead_moved_nm, stored.lead_stray_cost),
                    lead(stored.rival_nm, stored.rival_moved_nm, stored.rival_stray_cost),
                ];
                (Track { $($field: stored.$field,)* leads, met: stored.has_met > 0 }, stored.stray_nm)
            }
        }
    };
}

stored!(
    last_seen_nm: f64, place_nm: f64, drift_nm: f64, step_nm: f64, speed_nm: f64, error_nm: f64,
    lobe_nm: f64, unrest: f64, unrest_nm: f64, missed: u32, suspected: u32, sweeps: u32,
    drops: u32, strays: u32
);

/// Appends the values of `array`, which may have any stride and alignment.
fn append<T: Element + Copy>(values: &mut Vec<T>, array: &Bound<PyArray1<T>>) -> PyResult<()> {
    if array.is_contiguous() && array.data().is_aligned() {
        values.extend(array.try_readonly()?.as_slice()?);
    } else {
        let copy: PyReadonlyArray1<T> = array.call_method0("copy")?.extract()?;
        values.extend(copy.as_slice()?);
    }
    Ok(())
}

/// Follows the gratings of all channels through sweeps of peak wavelengths.
#[pyclass(frozen)]
pub struct PeakTracker {
    channels: Mutex<Vec<Channel>>,
    gratings: usize,
}

impl PeakTracker {
    /// Locks the channels. Call it only without the GIL, so that the two locks cannot deadlock.
    fn channels(&self) -> MutexGuard<'_, Vec<Channel>> {
        self.channels.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[pymethods]
impl PeakTracker {
    #[new]
    fn new(reference: Vec<Bound<PyArray1<f64>>>) -> PyResult<Self> {
        let mut channels = Vec::new();
        for array in &reference {
            let mut peaks = Vec::new();
            append(&mut peaks, array)?;
            channels.push(Channel::new(peaks)?);
        }
        Ok(Self {
            channels: Mutex::new(channels),
            gratings: reference.iter().map(|array| array.len()).sum(),
        })
    }

    /// Takes each channel's peaks, or `None` for a damaged frame, and reads the `chosen` gratings.
    fn update<'py>(
        &self,
        py: Python<'py>,
        peaks: Vec<Option<Bound<'py, PyArray1<f64>>>>,
        chosen: Bound<'py, PyArray1<usize>>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let mut indices = Vec::new();
        append(&mut indices, &chosen)?;
        if let Some(index) = indices.iter().find(|&&index| index >= self.gratings) {
            let count = self.gratings;
            return Err(InputError::new_err(format!(
                "there is no grating at index {index}; choose among the reference's {count}"
            )));
        }
        let mut values = Vec::with_capacity(self.gratings);
        let mut ranges = Vec::with_capacity(peaks.len());
        for array in &peaks {
            let start = values.len();
            if let Some(array) = array {
                append(&mut values, array)?;
                Channel::check_peaks("peaks", &values[start..])?;
            }
            ranges.push(array.as_ref().map(|_| start..values.len()));
        }
        let mut readings = Vec::with_capacity(self.gratings);
        py.detach(|| {
            let mut channels = self.channels();
            same_length("peaks", ranges.len(), channels.len())?;
            for (channel, range) in channels.iter_mut().zip(ranges) {
                channel.update(range.map(|range| &values[range]), &mut readings);
            }
            crate::Result::Ok(())
        })?;
        let chosen = indices.iter().map(|&index| readings[index]);
        let (shifts, flags): (Vec<f64>, Vec<i64>) =
            chosen.map(|(nm, flags)| (nm, i64::from(flags))).unzip();
        let arrays = PyDict::new(py);
        arrays.set_item(
            pyo3::intern!(py, "shift_nm"),
            PyArray1::from_slice(py, &shifts),
        )?;
        arrays.set_item(pyo3::intern!(py, "flags"), PyArray1::from_slice(py, &flags))?;
        Ok(arrays)
    }

    fn state(&self, py: Python) -> Vec<Vec<Stored>> {
        let stored = |channel: &Channel| channel.state().into_iter().map(Stored::from).collect();
        py.detach(|| self.channels().iter().map(stored).collect())
    }

    /// Takes back what `state` gave. If any of it is impossible, nothing changes.
    fn restore(&self, py: Python, state: Bound<PyAny>) -> PyResult<()> {
        let state: Vec<Vec<Stored>> = state.extract().map_err(|_| {
            InputError::new_err(
                "the stored tracks of the peaks are damaged; start again from the reference",
            )
        })?;
        Ok(py.detach(|| {
            let mut channels = self.channels();
            same_length("state", state.len(), channels.len())?;
            let restored = channels.iter().zip(&state).map(|(channel, stored)| {
                channel.restored(&stored.iter().map(Into::into).collect::<Vec<_>>())
            });
            *channels = restored.collect::<crate::Result<_>>()?;
            crate::Result::Ok(())
        })?)
    }
}
