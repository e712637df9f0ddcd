"""The pieces that every frame's summary is made of."""

from types import SimpleNamespace

import numpy as np

from fbgstrain.fitting import summary
from fbgstrain.fitting.model import Fits, gauges_of


def test_each_coupling_has_its_own_gauge():
    couplings = np.array([[1, 1, 1, 1, 1], [0, 1, 0.2, -1, 0.25], [0.5, 2, 0, 0, 0]])
    expected = [[0, 1 / 8, 1 / 12], [1, 11 / 12, 3 / 8]]
    np.testing.assert_allclose(gauges_of(couplings, np.linspace(0, 1, 5)), expected)


def test_the_samples_are_white_noise_shaped_by_the_curvature():
    jacobian = np.random.default_rng(3).normal(size=(200, 61)) * np.geomspace(1, 1e4, 61)
    curvature, best = jacobian.T @ jacobian, np.ones((1, 61))
    samples = summary._samples(SimpleNamespace(curvature=curvature, fits=Fits(best, np.zeros(1))))
    white = (samples - best) @ np.linalg.cholesky(curvature)
    np.testing.assert_allclose(white.T, summary._normal(61), atol=1e-6)
