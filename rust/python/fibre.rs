//! A fibre with its tracker. Everything crosses the border by name.

use std::sync::{Mutex, MutexGuard, PoisonError};

use numpy::ndarray::ArrayD;
use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArray1, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::InputError;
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

impl Shifts {
    fn new(py: Python, shape: &[usize], readings: &[Reading]) -> PyResult<Self> {
        macro_rules! column {
            ($of:expr) => {
                ArrayD::from_shape_vec(shape, readings.iter().map($of).collect())
                    .map_err(|error| InputError::new_err(error.to_string()))?
                    .into_pyarray(py)
                    .unbind()
            };
        }
        Ok(Self {
            shift_nm: column!(|r| r.shift_nm),
            sigma_nm: column!(|r| r.sigma_nm),
            weighted_shift_nm: column!(|r| r.centroid_shift_nm),
            weighted_sigma_nm: column!(|r| r.centroid_sigma_nm),
            spread_nm: column!(|r| r.spread_nm),
            low_nm: column!(|r| r.span_nm[0]),
            high_nm: column!(|r| r.span_nm[1]),
            from_lobes: column!(|r| r.from_lobes),
            flags: column!(|r| r.flags.into()),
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
        let mut shape = frames.shape().to_vec();
        let points = shape.pop().unwrap_or(1).max(1);
        let (frames, chosen) = (frames.as_slice()?, chosen.as_slice()?);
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
                return Shifts::new(py, &shape, &vec![Reading::missing(BAD_FRAME); chosen.len()]);
            }
            other => other.transpose()?,
        };
        let grid = other.as_ref().unwrap_or(self.0.grid());
        let mut out = Vec::new();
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
        Shifts::new(py, &shape, &out)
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
