import dataclasses

import numpy as np
import pytest

import fbgstrain as fs
from fbgstrain.estimation import METHODS

GRID = np.arange(1534, 1557, 0.006)
GRATINGS = [fs.Grating(nm, 10, reflectivity=0.3) for nm in (1540, 1550)]
FIRST, SECOND = (1537, 1543), (1547, 1553)


def spectrum(shifts_pm=(0, 0), seed=0):
    pairs = zip(GRATINGS, shifts_pm, strict=True)
    power = sum(fs.simulate(g, GRID, strain=pm, pm_per_microstrain=1).power for g, pm in pairs)
    return fs.measure(fs.Spectrum(GRID, power), noise=0.01, floor=3e-5, seed=seed)


@pytest.mark.parametrize("method", METHODS)
def test_every_source_of_temperature_is_taken_off_both_means(method):
    spectra = spectrum(), spectrum((220 + 600, 220 * 1550 / 1540), seed=1)
    options = {"window_nm": FIRST, "pm_per_microstrain": 1.2, "method": method}
    free = fs.estimate(*spectra, window_nm=SECOND, method=method)
    warm = {"temperature_change_k": 20, "pm_per_kelvin": 11}
    for source in (warm, {"unstrained": 0.22}, {"unstrained": free}):
        result = fs.estimate(*spectra, **options, **source)
        assert result.microstrain == pytest.approx(500, abs=8 if method == "peak" else 1)
        assert (result.weighted_microstrain, result.flags) == (pytest.approx(500, abs=1), ())
    assert result.weighted_uncertainty > fs.estimate(*spectra, **options).weighted_uncertainty


@pytest.mark.parametrize(("flag", "spoils"), [("scan_edge", True), ("no_sidelobes", False)])
def test_only_a_warning_spoils_the_compensation(flag, spoils):
    spectra = spectrum(), spectrum((220, 220), seed=1)
    free = dataclasses.replace(fs.estimate(*spectra, window_nm=SECOND), flags=(flag,))
    result = fs.estimate(*spectra, window_nm=FIRST, unstrained=free)
    assert (result.flags, result.reliable) == (("bad_compensation",) * spoils, not spoils)


@pytest.mark.parametrize("sensitivities", [(1.2, 0.4), (0.4, 1.2)])
def test_the_strain_free_gratings_error_is_one_of_wavelength(sensitivities):
    spectra, (own, its) = (spectrum(), spectrum((220, 221), seed=1)), sensitivities
    free = fs.estimate(*spectra, window_nm=SECOND, pm_per_microstrain=its)
    bare = fs.estimate(*spectra, window_nm=FIRST, pm_per_microstrain=own)
    result = fs.estimate(*spectra, window_nm=FIRST, pm_per_microstrain=own, unstrained=free)
    sigma_pm = np.hypot(own * bare.uncertainty, its * free.uncertainty * 1540 / 1550)
    assert own * result.uncertainty == pytest.approx(sigma_pm, rel=1e-4)
    windows = {"a": fs.Window(*FIRST, pm_per_microstrain=own)}
    windows["t"] = fs.Window(*SECOND, pm_per_microstrain=its)
    same = fs.Monitor(spectra[0], windows=windows, temperature_sensor="t").update(spectra[1])["a"]
    for name in ("microstrain", "uncertainty", "weighted_microstrain", "weighted_uncertainty"):
        assert getattr(result, name) == pytest.approx(getattr(same, name), abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_each_method_is_compensated_by_its_own_shift(tmp_path, method):
    uneven = fs.Polynomial([100, 0, 3])
    np.save(tmp_path / "hot.npy", [GRID, spectrum((uneven, uneven), seed=1).power])
    monitor = fs.Monitor(spectrum(), temperature_sensor="fbg2")
    (record,) = fs.estimate_files(monitor, [tmp_path / "hot.npy"], method=method)
    first, free = record.estimates.values()
    assert free.microstrain == free.weighted_microstrain == 0
    left_pm = 1e3 * (first.shift_nm - free.shift_nm * first.bragg_nm / free.bragg_nm)
    assert first.microstrain == pytest.approx(left_pm / first.pm_per_microstrain)
