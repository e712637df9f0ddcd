//! The priors of a fit, which say what is expected of the parameters before any spectrum is seen.
//!
//! They keep a profile smooth where the spectra do not determine it. Their heavy tails still allow
//! a step where the spectra show one.

use super::cholesky::Equations;

/// A Student's t distribution with a scale of one, on one linear combination of the parameters.
#[derive(Clone, Debug)]
pub struct Prior {
    /// The index and the factor of each parameter in the combination.
    pub terms: Vec<(usize, f64)>,
    /// The expected value of the combination.
    pub centre: f64,
    /// The degrees of freedom. A large number gives a Gaussian.
    pub freedom: f64,
}

impl Prior {
    /// Returns the combination minus its expected value.
    fn error(&self, parameters: &[f64]) -> f64 {
        self.terms
            .iter()
            .map(|&(index, factor)| factor * parameters[index])
            .sum::<f64>()
            - self.centre
    }

    /// Returns the negative logarithm of the density of all `priors`, up to a constant.
    ///
    /// Logarithms are slow, so up to eight consecutive priors with equal degrees of freedom are
    /// multiplied first and share one.
    pub(super) fn cost(priors: &[Self], parameters: &[f64]) -> f64 {
        let runs = priors.chunk_by(|one, next| one.freedom == next.freedom);
        let cost = |alike: &[Self]| {
            let freedom = alike[0].freedom;
            let odds = |prior: &Self| 1.0 + prior.error(parameters).powi(2) / freedom;
            (freedom + 1.0) / 2.0 * alike.iter().map(odds).product::<f64>().ln()
        };
        runs.flat_map(|run| run.chunks(8)).map(cost).sum()
    }

    /// Adds a quadratic approximation of this prior's cost to the normal equations.
    ///
    /// The quadratic has the cost's value and slope at `parameters`, and lies above the cost
    /// everywhere else. So a step that lowers it also lowers the true cost. `places` gives each
    /// free parameter's index in the equations.
    pub(super) fn add(&self, parameters: &[f64], places: &[Option<usize>], out: &mut Equations) {
        let error = self.error(parameters);
        let curvature = (self.freedom + 1.0) / (self.freedom + error * error);
        let free = || {
            self.terms
                .iter()
                .filter_map(|&(index, factor)| Some((places[index]?, factor)))
        };
        for (row, factor) in free() {
            out.lower[row][out.size] += curvature * factor * error;
            for (column, other) in free().filter(|&(column, _)| column <= row) {
                out.lower[column][row] += curvature * factor * other;
            }
        }
    }
}
