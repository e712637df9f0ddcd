import numpy as np
import pytest

import fbgstrain as fs

GRID = np.linspace(1549.5, 1550.5, 201)


def uniform(grid, kappa, length_m, loss):
    """Return the textbook reflection and transmission of a uniform grating with loss."""
    delta = 2e9 * np.pi * 1.447 * (1550 - grid) / (1550 * grid) + 1j * loss * np.log(10) / 20
    gamma = np.sqrt(kappa**2 - delta**2)
    below = gamma * np.cosh(gamma * length_m) - 1j * delta * np.sinh(gamma * length_m)
    return 1j * kappa * np.sinh(gamma * length_m) / below, gamma / below


@pytest.mark.parametrize("loss", [0, 300, -100])
@pytest.mark.parametrize("form", [float, lambda x: [x] * 3, lambda x: lambda z: x])
def test_loss_delay_and_dispersion_follow_the_closed_form(loss, form):
    grating = fs.Grating(1550, 10, kappa_per_m=120, loss_db_per_m=form(loss))
    found, (r, t) = fs.response(grating, GRID), uniform(GRID, 120, 0.01, loss)
    assert found.reflection == pytest.approx(r, abs=1e-9)
    assert found.transmittance == pytest.approx(abs(t) ** 2, abs=1e-9)
    assert fs.simulate(grating, GRID).power == pytest.approx(abs(r) ** 2, abs=1e-9)

    def delay(nm, step=2.0**-17):
        turn = np.angle(
            uniform(nm - step, 120, 0.01, loss)[0] / uniform(nm + step, 120, 0.01, loss)[0]
        )
        return turn / (2 * step) * nm**2 / (2 * np.pi * 299_792.458)

    assert found.group_delay_ps == pytest.approx(delay(GRID), rel=1e-4, abs=1e-3)
    slope = (delay(GRID + 2.0**-17) - delay(GRID - 2.0**-17)) * 2.0**16
    assert found.dispersion_ps_per_nm == pytest.approx(slope, rel=1e-3, abs=0.1)


def test_loss_in_front_of_a_grating_is_passed_twice():
    shape = {"apodization": [0, 1], "loss_db_per_m": [500, 0], "phase_shifts": [(1.234, 1)]}
    found = fs.simulate(fs.Grating(1550, 20, kappa_per_m=120, **shape), GRID).power
    assert found == pytest.approx(0.1 * abs(uniform(GRID, 120, 0.01, 0)[0]) ** 2, abs=1e-9)


def test_a_change_of_sign_is_a_half_wave_shift():
    signed = fs.Grating(1550, 10, kappa_per_m=200, apodization=[1, -1])
    shifted = fs.Grating(1550, 10, kappa_per_m=200, phase_shifts=[(5, np.pi)])
    expected = fs.response(shifted, GRID).reflection
    assert fs.response(signed, GRID).reflection == pytest.approx(expected, abs=1e-9)


def test_sinc_has_a_flat_top_at_its_reflectivity():
    grating = fs.Grating(1550, 10, reflectivity=0.01, apodization="sinc")
    # The transform of sinc(6 z / L) is a rectangle that is six side-lobe periods wide.
    power = fs.simulate(grating, 1550 + 0.083 * np.array([-4, -1.5, 0, 1.5, 4])).power
    assert power[2] == pytest.approx(0.01, rel=1e-4)
    assert power == pytest.approx([0, 0.01, 0.01, 0.01, 0], abs=0.0025)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fs.Grating(1550, 1, reflectivity=0.1, apodization=[1, -0.9]), "give kappa_per_m"),
        (lambda: fs.Grating(1550, 1, kappa_per_m=1, loss_db_per_m=np.nan), "loss_db_per_m"),
        (lambda: fs.Grating(1550, 1, kappa_per_m=1, loss_db_per_m=[[1]]), "loss_db_per_m"),
        (lambda: fs.simulate(fs.Grating(1550, 1, kappa_per_m=1), GRID / 1e3), "in micrometres"),
        (lambda: fs.response(fs.Grating(1550, 1, kappa_per_m=1), GRID / 1e9), "in metres"),
        (lambda: fs.simulate(fs.Grating(1.55, 1, kappa_per_m=1), GRID), "both in nm"),
        (
            lambda: fs.approximate_sidelobes(
                fs.Grating(1550, 1, kappa_per_m=1, loss_db_per_m=1), GRID
            ),
            "loss_db_per_m",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()
