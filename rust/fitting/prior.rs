//! What is expected of the parameters before any spectrum is seen.

use super::cholesky::Equations;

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

    /// The cost of all `priors`. Neighbours of one freedom share a logarithm.
    pub(super) fn cost(priors: &[Self], parameters: &[f64]) -> f64 {
        let runs = priors.chunk_by(|one, next| one.freedom == next.freedom);
        let cost = |alike: &[Self]| {
            let freedom = alike[0].freedom;
            let odds = |prior: &Self| 1.0 + prior.error(parameters).powi(2) / freedom;
            (freedom + 1.0) / 2.0 * alike.iter().map(odds).product::<f64>().ln()
        };
        runs.flat_map(|run| run.chunks(8)).map(cost).sum()
    }

    /// Adds the spring that has its slope here and lies above it everywhere. `places` are those of
    /// the free parameters in the equations.
    pub(super) fn add(&self, parameters: &[f64], places: &[Option<usize>], out: &mut Equations) {
        let error = self.error(parameters);
        let stiffness = (self.freedom + 1.0) / (self.freedom + error * error);
        let free = || {
            self.terms
                .iter()
                .filter_map(|&(index, factor)| Some((places[index]?, factor)))
        };
        for (row, factor) in free() {
            out.lower[row][out.size] += stiffness * factor * error;
            for (column, other) in free().filter(|&(column, _)| column <= row) {
                out.lower[column][row] += stiffness * factor * other;
            }
        }
    }
}
