//! What is expected of the parameters before any spectrum is seen.

use nalgebra::{DMatrix, DVector};

/// Student's t on one linear combination of the parameters, whose scale is one.
#[derive(Clone, Debug)]
pub struct Prior {
    pub terms: Vec<(usize, f64)>,
    pub centre: f64,
    pub freedom: f64,
}

impl Prior {
    fn error(&self, parameters: &[f64]) -> f64 {
        self.terms
            .iter()
            .map(|&(index, factor)| factor * parameters[index])
            .sum::<f64>()
            - self.centre
    }

    pub(super) fn cost(&self, parameters: &[f64]) -> f64 {
        (self.freedom + 1.0) / 2.0 * (self.error(parameters).powi(2) / self.freedom).ln_1p()
    }

    /// Adds the spring that has its slope here and lies above it everywhere. `places` are those of
    /// the free parameters in the equations.
    pub(super) fn add(
        &self,
        parameters: &[f64],
        places: &[Option<usize>],
        curvature: &mut DMatrix<f64>,
        slope: &mut DVector<f64>,
    ) {
        let error = self.error(parameters);
        let stiffness = (self.freedom + 1.0) / (self.freedom + error * error);
        let free = || {
            self.terms
                .iter()
                .filter_map(|&(index, factor)| Some((places[index]?, factor)))
        };
        for (row, factor) in free() {
            slope[row] += stiffness * factor * error;
            for (column, other) in free().filter(|&(column, _)| column <= row) {
                curvature[(row, column)] += stiffness * factor * other;
            }
        }
    }
}
