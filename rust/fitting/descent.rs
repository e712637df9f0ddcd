//! Levenberg-Marquardt from many starts.

use nalgebra::{DMatrix, DVector};

use super::gram::products;
use super::model::{Evaluation, Observed, Shape};
use super::prior::Prior;
use crate::error::same_length;
use crate::simd::dispatch;
use crate::{Error, Result, pool};

const FIRST_DAMPING: f64 = 1e-2;
const LEAST_DAMPING: f64 = 1e-9;
/// A step this damped that still does not help shows a minimum.
const MOST_DAMPING: f64 = 1e4;

/// Spectra and priors, whose costs add up to a negative log-posterior.
pub struct Problem {
    shape: Shape,
    spectra: Vec<Spectrum>,
    priors: Vec<Prior>,
    /// The parameters that may change, and each parameter's place among them.
    free: Vec<usize>,
    places: Vec<Option<usize>>,
}

struct Spectrum {
    observed: Observed,
    /// Each parameter's column in its Jacobian, and each column's place among the free parameters.
    columns: Vec<usize>,
    places: Vec<usize>,
}

/// One thread's memory.
#[derive(Default)]
struct Scratch {
    models: [Vec<Evaluation>; 2],
    jacobian: Vec<f64>,
}

impl Problem {
    /// `free` tells for each parameter whether it may change.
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
            let places: Vec<usize> = (0..free.len()).filter(acts).collect();
            let mut columns = vec![places.len(); shape.parameters];
            for (column, &place) in places.iter().enumerate() {
                columns[free[place]] = column;
            }
            Ok(Spectrum {
                observed,
                columns,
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

    /// Takes each row of `starts` downhill for at most so many `steps`, or until two in a row gain
    /// less than this `share` of the cost, and gives the costs.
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

    /// Each spectrum's model amplitudes, and the cost's curvature over the free parameters.
    pub fn look(&self, parameters: &[f64]) -> Result<(Vec<Vec<f64>>, DMatrix<f64>)> {
        same_length("parameters", parameters.len(), self.shape.parameters)?;
        let mut models = Vec::new();
        self.cost(parameters, &mut models);
        let (mut curvature, _) = self.equations(parameters, &models, &mut Vec::new());
        curvature.fill_upper_triangle_with_lower_triangle();
        let amplitudes = models
            .iter()
            .zip(&self.spectra)
            .map(|(model, own)| model.amplitude[..own.observed.x.len()].to_vec());
        Ok((amplitudes.collect(), curvature))
    }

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
        } = scratch;
        let (mut cost, mut damping, mut slow) = (self.cost(parameters, models), FIRST_DAMPING, 0);
        let mut trial = parameters.to_vec();
        for _ in 0..steps {
            let (curvature, slope) = self.equations(parameters, models, jacobian);
            let mut growth = 3.0;
            let gain = loop {
                if damping > MOST_DAMPING || !cost.is_finite() {
                    return cost;
                }
                let mut damped = curvature.clone();
                damped.set_diagonal(&(curvature.diagonal() * (1.0 + damping)));
                if let Some(step) = damped.cholesky().map(|factors| factors.solve(&slope)) {
                    for (&index, step) in self.free.iter().zip(&step) {
                        trial[index] = parameters[index] - step;
                    }
                    let gain = cost - self.cost(&trial, tried);
                    if gain > 0.0 {
                        // Nielsen's rule, from the gain over what the springs promised.
                        let held = step.component_mul(&curvature.diagonal()).dot(&step);
                        let kept = 2.0 * gain / (step.dot(&slope) + damping * held);
                        damping = (damping * (1.0 - (2.0 * kept - 1.0).powi(3)).max(0.15))
                            .max(LEAST_DAMPING);
                        break gain;
                    }
                }
                (damping, growth) = (damping * growth, 2.0 * growth);
            };
            std::mem::swap(models, tried);
            parameters.copy_from_slice(&trial);
            cost -= gain;
            slow = if gain < share * cost { slow + 1 } else { 0 };
            if slow == 2 {
                break;
            }
        }
        cost
    }

    /// Infinite where the model has no value.
    fn cost(&self, parameters: &[f64], models: &mut Vec<Evaluation>) -> f64 {
        models.resize_with(self.spectra.len(), Evaluation::default);
        let mut cost: f64 = self.priors.iter().map(|prior| prior.cost(parameters)).sum();
        for (spectrum, model) in self.spectra.iter().zip(models) {
            cost +=
                dispatch!(simd => spectrum.observed.evaluate(simd, &self.shape, parameters, model));
        }
        if cost.is_nan() { f64::INFINITY } else { cost }
    }

    /// The lower half of the curvature, and the slope.
    fn equations(
        &self,
        parameters: &[f64],
        models: &[Evaluation],
        jacobian: &mut Vec<f64>,
    ) -> (DMatrix<f64>, DVector<f64>) {
        let size = self.free.len();
        let (mut curvature, mut slope) = (DMatrix::zeros(size, size), DVector::zeros(size));
        for (
            Spectrum {
                observed,
                columns,
                places,
            },
            model,
        ) in self.spectra.iter().zip(models)
        {
            let count = places.len();
            dispatch!(simd => observed.differentiate(simd, &self.shape, parameters, model, (columns, count), jacobian));
            dispatch!(simd => products(simd, jacobian, observed.rows(), count + 1, #[inline(always)] |row, column, product| {
                match (places.get(row), places.get(column)) {
                    (Some(&row), Some(&column)) => curvature[(row, column)] += product,
                    (None, Some(&column)) => slope[column] += product,
                    _ => {}
                }
            }));
        }
        for prior in &self.priors {
            prior.add(parameters, &self.places, &mut curvature, &mut slope);
        }
        (curvature, slope)
    }
}
