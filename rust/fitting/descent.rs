//! Minimises a fit's cost with the Levenberg-Marquardt method, from many starting points in
//! parallel.
//!
//! The cost has many local minima, so the caller supplies the starting points and compares the
//! results. `model.rs` gives the residuals and their derivatives, and `cholesky.rs` solves for each
//! step.

use super::cholesky::Equations;
use super::model::{Evaluation, Jacobian, Observed, Shape};
use super::prior::Prior;
use crate::error::same_length;
use crate::simd::dispatch;
use crate::{Error, Result, pool};

/// The damping of the first step. A damping is the share by which the curvature's diagonal is
/// increased.
const FIRST_DAMPING: f64 = 1e-2;
/// The least damping. It keeps the equations solvable when the data leave a parameter undetermined.
const MIN_DAMPING: f64 = 1e-9;
/// The greatest damping. If even so short a step does not lower the cost, the fit is at a minimum.
const MAX_DAMPING: f64 = 1e4;

/// The spectra and the priors of one fit. Their costs add up to the negative logarithm of the
/// posterior.
pub struct Problem {
    shape: Shape,
    spectra: Vec<Spectrum>,
    priors: Vec<Prior>,
    /// The indices of the parameters that may change.
    free: Vec<usize>,
    /// Each parameter's index in the normal equations, or `None` if it is fixed.
    places: Vec<Option<usize>>,
}

/// One observed spectrum, and its connection to the normal equations.
struct Spectrum {
    observed: Observed,
    /// The indices of the free parameters that affect this spectrum.
    wanted: Vec<usize>,
    /// Their indices in the normal equations, followed by the index of the gradient's row.
    places: Vec<usize>,
}

/// The buffers of one thread.
#[derive(Default)]
struct Scratch {
    /// The model spectra at the current parameters, and at those of the trial step.
    models: [Vec<Evaluation>; 2],
    jacobian: Jacobian,
    equations: Equations,
}

impl Problem {
    /// Sets up a fit. `free` says for each parameter whether it may change.
    ///
    /// Fails if a spectrum is empty or if the lengths of the arrays do not match.
    pub fn new(
        shape: Shape,
        spectra: Vec<Observed>,
        mut priors: Vec<Prior>,
        free: &[bool],
    ) -> Result<Self> {
        same_length("free", free.len(), shape.parameters)?;
        let mut count = 0..;
        let places: Vec<_> = free
            .iter()
            .map(|&free| free.then(|| count.next()).flatten())
            .collect();
        let free: Vec<usize> = (0..free.len()).filter(|&index| free[index]).collect();
        let is_free = |term: &(usize, f64)| places.get(term.0).is_some_and(Option::is_some);
        priors.retain(|prior| prior.terms.iter().any(is_free));
        let spectrum = |observed: Observed| {
            same_length("amplitude", observed.amplitude.len(), observed.x.len())?;
            same_length("weight", observed.weight.len(), observed.x.len())?;
            if observed.x.is_empty() {
                return Err(Error::Empty { name: "x" });
            }
            let acts = |&place: &usize| shape.acts_on(free[place], observed.loaded);
            let mut places: Vec<usize> = (0..free.len()).filter(acts).collect();
            let wanted = places.iter().map(|&place| free[place]).collect();
            places.push(free.len());
            Ok(Spectrum {
                observed,
                wanted,
                places,
            })
        };
        let spectra = spectra.into_iter().map(spectrum).collect::<Result<_>>()?;
        Ok(Self {
            shape,
            spectra,
            priors,
            free,
            places,
        })
    }

    /// Moves each row of `starts` towards its nearest minimum, and returns the final costs.
    ///
    /// A row stops after the given number of `steps`, or when two consecutive steps each lower the
    /// cost by less than this `share` of it.
    pub fn descend(
        &self,
        starts: &mut [f64],
        steps: usize,
        share: f64,
        threads: usize,
        interrupted: &mut dyn FnMut() -> bool,
    ) -> Result<Vec<f64>> {
        let mut costs = vec![0.0; starts.len() / self.shape.parameters];
        same_length("starts", starts.len(), costs.len() * self.shape.parameters)?;
        let threads = threads.min(costs.len());
        let make_worker = || {
            let mut scratch = Scratch::default();
            move |(start, cost): (&mut [f64], &mut f64)| {
                *cost = self.descend_one(start, steps, share, &mut scratch)
            }
        };
        let tasks = starts.chunks_mut(self.shape.parameters).zip(&mut costs);
        pool::run(tasks, threads, make_worker, interrupted)?;
        Ok(costs)
    }

    /// Returns the model's amplitudes (the square roots of the power) for each spectrum.
    pub fn amplitudes(&self, parameters: &[f64]) -> Result<Vec<Vec<f64>>> {
        same_length("parameters", parameters.len(), self.shape.parameters)?;
        let mut models = Vec::new();
        self.cost(parameters, &mut models);
        let amplitudes = models
            .iter()
            .zip(&self.spectra)
            .map(|(model, own)| model.amplitude[..own.observed.x.len()].to_vec());
        Ok(amplitudes.collect())
    }

    /// Turns each row of white `noise` into a random deviation from `parameters`, drawn from the
    /// posterior. A row has one value per free parameter.
    ///
    /// The posterior is approximated by a Gaussian. The result is NaN if the curvature is not
    /// positive definite.
    pub fn scatter(&self, parameters: &[f64], noise: &mut [f64]) -> Result<()> {
        same_length("parameters", parameters.len(), self.shape.parameters)?;
        let size = self.free.len().max(1);
        same_length("noise", noise.len(), noise.len() / size * self.free.len())?;
        let Scratch {
            models: [models, _],
            jacobian,
            equations,
        } = &mut Scratch::default();
        self.cost(parameters, models);
        self.equations(parameters, models, jacobian, equations);
        if !dispatch!(simd => equations.factor(simd, MIN_DAMPING / 10.0)) {
            noise.fill(f64::NAN);
        }
        let mut values = Vec::new();
        for row in noise.chunks_mut(size) {
            row.clone_into(&mut values);
            dispatch!(simd => equations.unwhiten(simd, &mut values));
            row.copy_from_slice(&values);
        }
        Ok(())
    }

    /// Minimises the cost from one starting point, in place, and returns the final cost.
    fn descend_one(
        &self,
        parameters: &mut [f64],
        steps: usize,
        share: f64,
        scratch: &mut Scratch,
    ) -> f64 {
        let Scratch {
            models: [models, tried],
            jacobian,
            equations,
        } = scratch;
        let (mut cost, mut damping, mut slow) = (self.cost(parameters, models), FIRST_DAMPING, 0);
        let (mut trial, mut step) = (parameters.to_vec(), Vec::new());
        for _ in 0..steps {
            self.equations(parameters, models, jacobian, equations);
            let mut growth = 3.0;
            let decrease = loop {
                if damping > MAX_DAMPING || !cost.is_finite() {
                    return cost;
                }
                if dispatch!(simd => equations.factor(simd, damping)) {
                    dispatch!(simd => equations.step(simd, &mut step));
                    for (&index, step) in self.free.iter().zip(&step) {
                        trial[index] = parameters[index] - step;
                    }
                    let decrease = cost - self.cost(&trial, tried);
                    if decrease > 0.0 {
                        // Nielsen's rule sets the damping from the ratio of the actual decrease to
                        // the one that the quadratic model predicted.
                        let predicted = |(index, step): (usize, &f64)| {
                            let column = &equations.lower[index];
                            step * (column[equations.size] + damping * step * column[index])
                        };
                        let ratio =
                            2.0 * decrease / step.iter().enumerate().map(predicted).sum::<f64>();
                        damping = (damping * (1.0 - (2.0 * ratio - 1.0).powi(3)).max(0.15))
                            .max(MIN_DAMPING);
                        break decrease;
                    }
                }
                (damping, growth) = (damping * growth, 2.0 * growth);
            };
            std::mem::swap(models, tried);
            parameters.copy_from_slice(&trial);
            cost -= decrease;
            slow = if decrease < share * cost { slow + 1 } else { 0 };
            if slow == 2 {
                break;
            }
        }
        cost
    }

    /// Returns the cost at `parameters`, and stores each spectrum's model in `models`. The cost is
    /// infinite if the model gives NaN.
    fn cost(&self, parameters: &[f64], models: &mut Vec<Evaluation>) -> f64 {
        models.resize_with(self.spectra.len(), Evaluation::default);
        let mut cost = Prior::cost(&self.priors, parameters);
        for (spectrum, model) in self.spectra.iter().zip(models) {
            cost +=
                dispatch!(simd => spectrum.observed.evaluate(simd, &self.shape, parameters, model));
        }
        if cost.is_nan() { f64::INFINITY } else { cost }
    }

    /// Builds the normal equations at `parameters`. `models` must come from [`cost`](Self::cost) at
    /// the same parameters.
    fn equations(
        &self,
        parameters: &[f64],
        models: &[Evaluation],
        jacobian: &mut Jacobian,
        out: &mut Equations,
    ) {
        out.clear(self.free.len());
        for (spectrum, model) in self.spectra.iter().zip(models) {
            let Spectrum {
                observed,
                wanted,
                places,
            } = spectrum;
            dispatch!(simd => observed.differentiate(simd, &self.shape, parameters, model, wanted, jacobian));
            for (own, &place) in places[..wanted.len()].iter().enumerate() {
                let column = &mut out.lower[place];
                for (&row, product) in places[own..].iter().zip(&jacobian.products[own][own..]) {
                    column[row] += product;
                }
            }
        }
        for prior in &self.priors {
            prior.add(parameters, &self.places, out);
        }
    }
}
