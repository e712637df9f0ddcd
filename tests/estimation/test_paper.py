import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.workflows.experiments import stand_ins
from tests.cases import synthetic

EXPERIMENTS = {experiment.name: experiment for experiment in stand_ins()}


def estimate(name, **options):
    return fs.estimate(EXPERIMENTS[name].reference, EXPERIMENTS[name].measured, **options)


@pytest.mark.parametrize("method", ["sidelobe", "template", "auto"])
@pytest.mark.parametrize(
    ("name", "mean"), [("smooth", 253.5), ("chirped", 93), ("three-point bend", 3291)]
)
def test_the_three_stand_ins(method, name, mean):
    result = estimate(name, method=method)
    assert (result.microstrain, result.flags) == (pytest.approx(mean, abs=2), ())


@pytest.mark.parametrize("name", ["smooth", "three-point bend"])
def test_peak_and_centroid_follow_their_definitions(name):
    spectra = EXPERIMENTS[name].reference, EXPERIMENTS[name].measured
    peaks = [s.wavelength_nm[s.power.argmax()] for s in spectra]
    centroids = [
        np.average(s.wavelength_nm, weights=s.power * (np.abs(s.wavelength_nm - top) < 3))
        for s, top in zip(spectra, peaks, strict=True)
    ]
    peak, centroid = estimate(name, method="peak"), estimate(name, method="centroid")
    assert peak.shift_nm == pytest.approx(peaks[1] - peaks[0], abs=0.004)
    assert centroid.shift_nm == pytest.approx(centroids[1] - centroids[0], abs=0.005)
    assert (peak.method, centroid.method) == ("peak", "centroid")
    assert np.isnan(peak.uncertainty)
    assert estimate(name, method="sidelobe").centroid_shift_nm == centroid.shift_nm


@pytest.mark.parametrize("conditions", [synthetic.USUAL, synthetic.HARD["2.5 nm/cm chirp"]])
def test_sidelobe_on_the_smooth_family(conditions):
    errors = []
    for seed in range(60):
        case = synthetic.draw("smooth", 0.1, 50_000 + seed, conditions)
        result = fs.estimate(
            case.reference, case.measured, method="sidelobe", pm_per_microstrain=1.209
        )
        errors.append(abs(result.microstrain - case.plain))
    assert np.percentile(errors, 95) <= 7


def test_a_wrong_lobe_is_flagged():
    slips = trusted = 0
    for seed in range(20):
        case = synthetic.draw("step", 0.9, 50_000 + seed)
        for search_nm in (None, 1):
            options = {"search_nm": search_nm, "pm_per_microstrain": 1.209}
            result = fs.estimate(case.reference, case.measured, method="sidelobe", **options)
            if abs(result.microstrain - case.plain) > 25:
                slips += 1
                assert not result.reliable
            else:
                trusted += result.reliable
    assert slips > 5
    assert trusted >= 0.8 * (40 - slips)


@pytest.mark.parametrize("method", ["sidelobe", "template"])
def test_without_lobes_it_is_a_flagged_centroid(method):
    grating = fs.Grating(1550, 10, reflectivity=0.5, apodization="gaussian")
    spectra = fs.simulate(grating, np.arange(1547, 1553, 0.004), strain=[[0], [400]])
    result = fs.estimate(*spectra, method=method)
    assert (result.method, result.flags) == ("centroid", ("no_sidelobes",))
    assert result.microstrain == pytest.approx(400, abs=0.5)
