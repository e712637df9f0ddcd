//! Binds one fibre and its tracker to Python. Values cross in both directions as named fields.

use std::sync::{Mutex, MutexGuard, PoisonError};

use numpy::{
    Element, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArrayDyn,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::InputError;
use crate::error::same_length;
use crate::sensing::flags::BAD_FRAME;
use crate::sensing::{self, Grid, Reading, Scale, Status, Tracker};

/// What the user knows of a grating. This and the next two mirror the types in [`sensing`].
#[derive(FromPyObject)]
struct Known {
    optical_length_mm: Option<f64>,
    reflectivity: Option<f64>,
}

impl From<&Known> for sensing::Known {
    fn from(known: &Known) -> Self {
        Self {
            optical_length_mm: known.optical_length_mm,
            reflectivity: known.reflectivity,
        }
    }
}

#[derive(FromPyObject)]
struct Window {
    low_nm: f64,
    high_nm: f64,
    known: Known,
}

#[derive(IntoPyObject)]
struct Description {
    bragg_nm: f64,
    width_nm: f64,
    height: f64,
    lobe_period_nm: f64,
    reflectivity: f64,
    span_nm: (f64, f64),
}

/// The chosen gratings' readings, frame after frame, and the shape of an array of them.
struct Found {
    shape: Vec<usize>,
    readings: Vec<Reading>,
}

impl Found {
    /// Returns an array of what `of` gives for each reading and its index among the chosen.
    fn column<'py, T: Element>(
        &self,
        py: Python<'py>,
        of: impl Fn(&Reading, usize) -> T,
    ) -> PyResult<Bound<'py, PyArrayDyn<T>>> {
        let chosen = self.shape.last().copied().unwrap_or(0);
        let each = self.readings.iter().zip((0..chosen).cycle());
        let values: Vec<T> = each.map(|(reading, index)| of(reading, index)).collect();
        let flat = PyArray1::from_slice(py, &values);
        match self.shape.len() {
            1 => Ok(flat.to_dyn().clone()),
            _ => flat.reshape(&self.shape[..]),
        }
    }
}

/// Returns a dictionary with a named [`Found::column`] for each closure.
macro_rules! columns {
    ($py:ident, $found:ident, $($name:ident: $of:expr,)*) => {{
        let arrays = PyDict::new($py);
        $(arrays.set_item(pyo3::intern!($py, stringify!($name)), $found.column($py, $of)?)?;)*
        Ok(arrays)
    }};
}

/// The name under which a set-up file stores each status of a track.
const STATUSES: [(Status, &str); 4] = [
    (Status::Followed, "followed"),
    (Status::Lost, "lost"),
    (Status::Hidden, "hidden"),
    (Status::Adrift, "adrift"),
];

/// Declares a track as a dictionary, with the conversions both ways.
macro_rules! track {
    ($($field:ident: $kind:ty),*) => {
        #[derive(FromPyObject, IntoPyObject)]
        #[pyo3(from_item_all)]
        struct Track {
            $($field: $kind,)*
            status: String,
        }

        impl From<&sensing::Track> for Track {
            fn from(track: &sensing::Track) -> Self {
                let named = STATUSES.iter().filter(|(status, _)| *status == track.status);
                Self { $($field: track.$field,)* status: named.map(|(_, name)| *name).collect() }
            }
        }

        impl TryFrom<&Track> for sensing::Track {
            type Error = PyErr;

            fn try_from(track: &Track) -> PyResult<Self> {
                match STATUSES.iter().find(|(_, name)| *name == track.status) {
                    Some(&(status, _)) => Ok(Self { $($field: track.$field,)* status }),
                    None => Err(InputError::new_err(format!("no status is called {:?}", track.status))),
                }
            }
        }
    };
}

track!(
    wavelength_nm: f64, step_nm: f64, jitter_nm: f64, frames_missed: u32, frames_in_doubt: u32,
    last_seen_nm: f64, gain: f64, area: f64, width: f64, width_jitter: f64, tangle: u32
);

/// The gratings of one reference, and the tracker that follows them.
#[pyclass(frozen)]
pub struct Fibre(sensing::Fibre, Mutex<Tracker>);

impl Fibre {
    /// Locks the tracker. Call it only without the GIL, so that the two locks cannot deadlock.
    fn tracker(&self) -> MutexGuard<'_, Tracker> {
        self.1.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Passes each frame to the tracker. Between blocks of frames, Ctrl-C can interrupt it.
    fn follow(
        &self,
        py: Python,
        frames: PyReadonlyArrayDyn<f64>,
        decibel: bool,
        wavelength_nm: Option<PyReadonlyArray1<f64>>,
        chosen: &[usize],
    ) -> PyResult<Found> {
        let mut shape = frames.shape().to_vec();
        let points = shape.pop().unwrap_or(1).max(1);
        let frames = frames.as_slice()?;
        shape.push(chosen.len());
        let scale = if decibel {
            Scale::Decibel
        } else {
            Scale::Linear
        };
        let other = match wavelength_nm
            .map(|nm| PyResult::Ok(Grid::new(nm.as_slice()?)))
            .transpose()?
        {
            // A scan too short to hold a grating is a bad frame like any other.
            Some(Err(crate::Error::NoGrating(_))) => {
                let readings = vec![Reading::missing(BAD_FRAME); chosen.len()];
                return Ok(Found { shape, readings });
            }
            other => other.transpose()?,
        };
        let grid = other.as_ref().unwrap_or(self.0.grid());
        let mut out = Vec::with_capacity(chosen.len());
        for part in frames.chunks(points * (1 + (1 << 20) / points)) {
            py.detach(|| {
                let mut tracker = self.tracker();
                part.chunks(points).try_for_each(|frame| {
                    let readings = tracker.update(&self.0, grid, frame, scale)?;
                    out.extend(chosen.iter().filter_map(|&grating| readings.get(grating)));
                    crate::Result::Ok(())
                })
            })?;
            py.check_signals()?;
        }
        Ok(Found {
            shape,
            readings: out,
        })
    }
}

#[pymethods]
impl Fibre {
    #[new]
    fn new(
        py: Python,
        wavelength_nm: PyReadonlyArray1<f64>,
        power: PyReadonlyArray1<f64>,
        windows: Vec<Window>,
        known: Known,
    ) -> PyResult<Self> {
        let (grid, power) = (wavelength_nm.as_slice()?, power.as_slice()?);
        let window = |window: &Window| sensing::Window {
            low_nm: window.low_nm,
            high_nm: window.high_nm,
            known: (&window.known).into(),
        };
        let windows: Vec<_> = windows.iter().map(window).collect();
        let fibre =
            py.detach(|| sensing::Fibre::new(Grid::new(grid)?, power, &windows, (&known).into()))?;
        let tracker = Mutex::new(Tracker::new(&fibre));
        Ok(Self(fibre, tracker))
    }

    fn gratings(&self) -> Vec<Description> {
        let describe = |grating: sensing::Description| Description {
            bragg_nm: grating.bragg_nm,
            width_nm: grating.width_nm,
            height: grating.height,
            lobe_period_nm: grating.lobe_period_nm,
            reflectivity: grating.reflectivity,
            span_nm: grating.span_nm.into(),
        };
        self.0.gratings().into_iter().map(describe).collect()
    }

    /// Returns the wavelengths at which the reference has overexposed or dead pixels.
    fn dropouts_nm(&self) -> Vec<f64> {
        self.0.dropouts_nm().to_vec()
    }

    /// Returns the index of the grating that each window holds.
    fn windows(&self) -> Vec<usize> {
        self.0.windows().to_vec()
    }

    /// Reads the `chosen` gratings in the next frames, and returns the fields of Python's `Shifts`.
    ///
    /// Each row is a frame. It lies on the reference's grid, unless another grid is given.
    fn update<'py>(
        &self,
        py: Python<'py>,
        frames: PyReadonlyArrayDyn<f64>,
        decibel: bool,
        wavelength_nm: Option<PyReadonlyArray1<f64>>,
        chosen: PyReadonlyArray1<usize>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let found = self.follow(py, frames, decibel, wavelength_nm, chosen.as_slice()?)?;
        columns! { py, found,
            shift_nm: |r, _| r.shift_nm,
            sigma_nm: |r, _| r.sigma_nm,
            weighted_shift_nm: |r, _| r.centroid_shift_nm,
            weighted_sigma_nm: |r, _| r.centroid_sigma_nm,
            flags: |r, _| i64::from(r.flags),
            spread_nm: |r, _| r.spread_nm,
            low_nm: |r, _| r.span_nm[0],
            high_nm: |r, _| r.span_nm[1],
            from_lobes: |r, _| r.from_lobes,
        }
    }

    /// As `update`, but returns the fields of `Readings`, for shifts that are all strain.
    ///
    /// Scaling the shifts in NumPy would add a twentieth to a frame's time.
    fn strains<'py>(
        &self,
        py: Python<'py>,
        frames: PyReadonlyArrayDyn<f64>,
        decibel: bool,
        chosen: PyReadonlyArray1<usize>,
        microstrain_per_nm: PyReadonlyArray1<f64>,
    ) -> PyResult<Bound<'py, PyDict>> {
        let (chosen, scale) = (chosen.as_slice()?, microstrain_per_nm.as_slice()?);
        same_length("microstrain_per_nm", scale.len(), chosen.len())?;
        let found = self.follow(py, frames, decibel, None, chosen)?;
        columns! { py, found,
            microstrain: |r, i| r.shift_nm * scale[i],
            uncertainty: |r, i| r.sigma_nm * scale[i],
            shift_nm: |r, _| r.shift_nm,
            centroid_shift_nm: |r, _| r.centroid_shift_nm,
            spread_microstrain: |r, i| r.spread_nm * scale[i],
            from_lobes: |r, _| r.from_lobes,
            flags: |r, _| i64::from(r.flags),
            weighted_microstrain: |r, i| r.centroid_shift_nm * scale[i],
            weighted_uncertainty: |r, i| r.centroid_sigma_nm * scale[i],
        }
    }

    fn state(&self, py: Python) -> Vec<Track> {
        py.detach(|| self.tracker().tracks().iter().map(Track::from).collect())
    }

    fn restore(&self, py: Python, tracks: Vec<Track>) -> PyResult<()> {
        let tracks: Vec<_> = tracks
            .iter()
            .map(TryInto::try_into)
            .collect::<PyResult<_>>()?;
        Ok(py.detach(|| self.tracker().resume(&tracks))?)
    }

    fn restore_version_1(&self, py: Python, numbers: Vec<f64>) -> PyResult<()> {
        Ok(py.detach(|| self.tracker().restore(&numbers))?)
    }
}
