//! A fibre with its tracker. Everything crosses the border by name.

use std::sync::{Mutex, MutexGuard, PoisonError};

use numpy::{
    Element, PyArray1, PyArrayDyn, PyArrayMethods, PyReadonlyArray1, PyReadonlyArrayDyn,
    PyUntypedArrayMethods,
};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::InputError;
use crate::error::same_length;
use crate::sensing::flags::BAD_FRAME;
use crate::sensing::{self, Grid, Reading, Scale, Status, Tracker};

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

/// One value for each frame and grating.
#[pyclass(frozen, get_all)]
pub struct Shifts {
    shift_nm: Py<PyArrayDyn<f64>>,
    sigma_nm: Py<PyArrayDyn<f64>>,
    weighted_shift_nm: Py<PyArrayDyn<f64>>,
    weighted_sigma_nm: Py<PyArrayDyn<f64>>,
    spread_nm: Py<PyArrayDyn<f64>>,
    low_nm: Py<PyArrayDyn<f64>>,
    high_nm: Py<PyArrayDyn<f64>>,
    from_lobes: Py<PyArrayDyn<bool>>,
    flags: Py<PyArrayDyn<i64>>,
}

/// The chosen gratings' readings, frame after frame.
struct Found {
    shape: Vec<usize>,
    readings: Vec<Reading>,
}

impl Found {
    /// An array of what `of` makes of each reading and its place among the chosen.
    fn column<T: Element>(
        &self,
        py: Python,
        of: impl Fn(&Reading, usize) -> T,
    ) -> PyResult<Py<PyArrayDyn<T>>> {
        let chosen = self.shape.last().copied().unwrap_or(0);
        let each = self.readings.iter().zip((0..chosen).cycle());
        let values: Vec<T> = each.map(|(reading, place)| of(reading, place)).collect();
        let flat = PyArray1::from_slice(py, &values);
        Ok(match self.shape.len() {
            1 => flat.to_dyn().clone().unbind(),
            _ => flat.reshape(&self.shape[..])?.unbind(),
        })
    }
}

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

#[pyclass(frozen)]
pub struct Fibre(sensing::Fibre, Mutex<Tracker>);

impl Fibre {
    /// Called only without the GIL, so that the two locks cannot wait on each other.
    fn tracker(&self) -> MutexGuard<'_, Tracker> {
        self.1.lock().unwrap_or_else(PoisonError::into_inner)
    }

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

    /// Where the reference has overexposed or dead pixels.
    fn dropouts_nm(&self) -> Vec<f64> {
        self.0.dropouts_nm().to_vec()
    }

    /// Which grating each window holds.
    fn windows(&self) -> Vec<usize> {
        self.0.windows().to_vec()
    }

    /// The `chosen` gratings in the next frames, one a row, on the reference's grid unless another
    /// is given.
    fn update(
        &self,
        py: Python,
        frames: PyReadonlyArrayDyn<f64>,
        decibel: bool,
        wavelength_nm: Option<PyReadonlyArray1<f64>>,
        chosen: PyReadonlyArray1<usize>,
    ) -> PyResult<Shifts> {
        let found = self.follow(py, frames, decibel, wavelength_nm, chosen.as_slice()?)?;
        Ok(Shifts {
            shift_nm: found.column(py, |r, _| r.shift_nm)?,
            sigma_nm: found.column(py, |r, _| r.sigma_nm)?,
            weighted_shift_nm: found.column(py, |r, _| r.centroid_shift_nm)?,
            weighted_sigma_nm: found.column(py, |r, _| r.centroid_sigma_nm)?,
            spread_nm: found.column(py, |r, _| r.spread_nm)?,
            low_nm: found.column(py, |r, _| r.span_nm[0])?,
            high_nm: found.column(py, |r, _| r.span_nm[1])?,
            from_lobes: found.column(py, |r, _| r.from_lobes)?,
            flags: found.column(py, |r, _| r.flags.into())?,
        })
    }

    /// As `update`, but gives the arrays of `Readings` in its order, for shifts that are all
    /// strain. Scaling them in NumPy would add a twentieth to a frame's time.
    fn strains<'py>(
        &self,
        py: Python<'py>,
        frames: PyReadonlyArrayDyn<f64>,
        decibel: bool,
        chosen: PyReadonlyArray1<usize>,
        microstrain_per_nm: PyReadonlyArray1<f64>,
    ) -> PyResult<Bound<'py, PyTuple>> {
        let (chosen, scale) = (chosen.as_slice()?, microstrain_per_nm.as_slice()?);
        same_length("microstrain_per_nm", scale.len(), chosen.len())?;
        let found = self.follow(py, frames, decibel, None, chosen)?;
        (
            found.column(py, |r, i| r.shift_nm * scale[i])?,
            found.column(py, |r, i| r.sigma_nm * scale[i])?,
            found.column(py, |r, _| r.shift_nm)?,
            found.column(py, |r, _| r.centroid_shift_nm)?,
            found.column(py, |r, i| r.spread_nm * scale[i])?,
            found.column(py, |r, _| r.from_lobes)?,
            found.column(py, |r, _| i64::from(r.flags))?,
            found.column(py, |r, i| r.centroid_shift_nm * scale[i])?,
            found.column(py, |r, i| r.centroid_sigma_nm * scale[i])?,
        )
            .into_pyobject(py)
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
