"""The pieces that every frame's summary is made of."""

import numpy as np

from fbgstrain.fitting.data import Data
from fbgstrain.fitting.model import Model, Smoothness, gauges_of


def test_each_coupling_has_its_own_gauge():
    couplings = np.array([[1, 1, 1, 1, 1], [0, 1, 0.2, -1, 0.25], [0.5, 2, 0, 0, 0]])
    expected = [[0, 1 / 8, 1 / 12], [1, 11 / 12, 3 / 8]]
    np.testing.assert_allclose(gauges_of(couplings, np.linspace(0, 1, 5)), expected)


def test_the_samples_have_the_covariance_of_the_linearised_fit():
    nodes, smooth = np.linspace(0, 1, 5), Smoothness(1, 3, 1e6)
    model = Model(48, (nodes,) * 3, (smooth,) * 3, 1, ((0, 0.3),) * 3, 1)
    row, x = np.zeros(model.size), np.linspace(-5, 5, 75)
    row[model.coupling], row[model.built_in], row[model.strain] = 1 + nodes / 9, nodes**2, nodes
    spectra = [Data(x, 1 + 0 * x, 0.01 + 0 * x, 1e-3, 1, 0, 1, loaded) for loaded in (False, True)]
    fitter, each = model.problem(spectra, 0), np.eye(model.size)

    def residuals(row):
        return np.append(np.array(fitter.amplitudes(row)) / 0.01, model._priors.factors @ row)

    jacobian = np.array([residuals(row + h) - residuals(row - h) for h in 1e-6 * each]) / 2e-6
    steps = each.copy()
    fitter.core.scatter(row, steps)
    np.testing.assert_allclose(steps @ jacobian @ jacobian.T @ steps.T, each, atol=1e-3)
