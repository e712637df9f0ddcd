"""The laws that every grating obeys, the lasing threshold, and the group delay."""

import numpy as np
import pytest
from scipy.optimize import newton

import fbgstrain as fs
from fbgstrain import backend
from fbgstrain.backend import spectra
from tests.cases import oracle

GRID = np.linspace(1548, 1552, 1500)
DB_PER_NEPER = 20 / np.log(10)
engines = pytest.mark.parametrize("engine", ["direct", "auto"])
seeds = pytest.mark.parametrize("seed", range(8))


def random_grating(seed):
    """Return a lossy grating with signed coupling, a few phase jumps and up to three gaps."""
    random = np.random.default_rng(seed)
    segments = random.choice([3, 40, 300, 700])
    u = np.linspace(-1, 1, segments)
    kappa = 200 * np.polyval(random.normal(size=4), u)
    length = random.uniform(0.5, 1.5, segments) * 8 / segments
    gaps = random.integers(segments, size=random.integers(4))
    kappa[gaps], length[gaps] = 0, random.uniform(1, 15, len(gaps))
    return {
        "bragg_nm": 1550 + 0.2 * np.polyval(random.normal(size=3), u),
        "kappa_per_m": kappa,
        "segment_mm": length,
        "n_eff": random.uniform(1.44, 1.46, segments),
        "phase_rad": random.uniform(-4, 4, segments) * (random.random(segments) < 3 / segments),
        "loss_db_per_m": random.uniform(10, 200, segments),
    }


def end_phase(grating):
    names = ("bragg_nm", "segment_mm", "n_eff", "phase_rad")
    return float(oracle.pattern_phase(*(grating[name] for name in names)))


def matrices(grating, engine):
    r, t, back = backend.scattering(GRID, **grating, engine=engine)
    return np.array([[r, t], [t, back]]).transpose(2, 0, 1)


@engines
@seeds
def test_without_loss_the_scattering_matrix_is_unitary(seed, engine):
    s = matrices(random_grating(seed) | {"loss_db_per_m": 0}, engine)
    assert np.abs(s @ s.conj().swapaxes(1, 2) - np.eye(2)).max() < 1e-9


@engines
@seeds
def test_with_loss_any_light_loses_power(seed, engine):
    assert np.linalg.svd(matrices(random_grating(seed), engine), compute_uv=False).max() < 1


@engines
@seeds
def test_the_reversed_grating_swaps_its_reflections(seed, engine):
    grating = random_grating(seed)
    turned = {name: values[::-1] for name, values in grating.items()}
    # Seen from the far end, the pattern cos θ is cos(-θ), whose phase also grows along the way.
    turned["phase_rad"] = np.append(-end_phase(grating), turned["phase_rad"][:-1])
    assert np.abs(matrices(turned, engine)[:, ::-1, ::-1] - matrices(grating, engine)).max() < 1e-9


@engines
@seeds
def test_two_gratings_in_cascade_equal_the_grating_made_of_both(seed, engine):
    first, second = random_grating(seed), random_grating(seed + 100)
    both = {name: np.append(first[name], second[name]) for name in first}
    # By itself, the second pattern starts at the phase 0.
    both["phase_rad"][len(first["phase_rad"])] -= end_phase(first)
    (r1, t1, b1), (r2, t2, b2), whole = (
        backend.scattering(GRID, **grating, engine=engine) for grating in (first, second, both)
    )
    echoes = 1 / (1 - b1 * r2)
    cascade = [r1 + t1**2 * r2 * echoes, t1 * t2 * echoes, b2 + t2**2 * b1 * echoes]
    assert np.abs(np.subtract(cascade, whole) / np.maximum(1, abs(echoes))).max() < 1e-9


@engines
@seeds
def test_negative_coupling_is_a_flip_of_the_pattern(seed, engine):
    grating = random_grating(seed)
    flips = np.diff(np.pi * (grating["kappa_per_m"] < 0), prepend=0)
    flipped = {
        "kappa_per_m": abs(grating["kappa_per_m"]),
        "phase_rad": grating["phase_rad"] + flips,
    }
    assert np.abs(matrices(grating | flipped, engine) - matrices(grating, engine)).max() < 1e-9


def threshold(strength):
    """Return the wavelength and the loss at which a uniform grating of 10 mm starts to lase.

    It lases where the closed form of F11 is zero. The root nearest the stop band comes first.
    """

    def f11(detuning):
        gamma = np.sqrt(strength**2 - detuning**2)
        return np.cosh(gamma) - 1j * detuning * np.sinh(gamma) / gamma

    delta = 100 * newton(f11, np.hypot(strength, 2.6) - 2j / max(strength, 1), tol=1e-14)
    return 1 / (1 / 1550 + delta.real / (2e9 * np.pi * 1.447)), DB_PER_NEPER * delta.imag


def amplifier(strength, segments, share):
    """Return a job with this share of the threshold gain. Index 700 is the lasing wavelength."""
    lasing_nm, loss = threshold(strength)
    return {
        "wavelength_nm": lasing_nm + 0.002 * np.arange(-700, 800),
        "bragg_nm": np.full(segments, 1550.0),
        "kappa_per_m": 100 * strength,
        "segment_mm": 10 / segments,
        "loss_db_per_m": share * loss,
    }


def relative_error(found, job):
    exact = oracle.scattering(**job | {"bragg_nm": 1550, "segment_mm": 10})
    return np.abs((np.array(found) - exact) / np.maximum(1, abs(exact))).max()


@engines
@pytest.mark.parametrize("segments", [1, 256])
@pytest.mark.parametrize("strength", [0.3, 1, 4])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_gain_well_below_the_threshold_is_right(strength, segments, share, engine):
    job = amplifier(strength, segments, share)
    assert relative_error(backend.scattering(**job, engine=engine), job) < 1e-9


@engines
@pytest.mark.parametrize(("dtype", "tolerance"), [(None, 1e-7), (np.float32, 1e-3)])
@pytest.mark.parametrize("strength", [1, 4])
@pytest.mark.parametrize("share", [0.99, 0.9998, 1 - 1e-4, 1 - 1e-7, 1 - 1e-11])
def test_gain_near_the_threshold_is_right_or_refused(strength, share, dtype, tolerance, engine):
    job = amplifier(strength, 256, share)
    try:
        found = backend.scattering(**job, engine=engine, dtype=dtype)
    except fs.InputError as error:
        assert "loss_db_per_m" in str(error)  # noqa: PT017
    else:
        assert relative_error(found, job) < tolerance


@pytest.mark.parametrize("strength", [0.3, 1, 4])
@pytest.mark.parametrize("share", [1, 1.001, 1.5, 3, 1000])
@pytest.mark.parametrize("offset_nm", [0, 20])
def test_a_laser_is_refused_even_if_the_scan_misses_its_line(strength, share, offset_nm):
    job = amplifier(strength, 16, share)
    job["wavelength_nm"] += offset_nm
    with pytest.raises(fs.InputError, match="loss_db_per_m"):
        backend.reflectance(**job)


@pytest.mark.parametrize("gap_mm", [10, 1000])
@pytest.mark.parametrize("strength", [0.1, 1, 3])
def test_a_cavity_lases_when_its_gain_makes_up_for_its_mirrors(strength, gap_mm):
    """A quarter-wave shift puts a resonance at the Bragg wavelength, where r is tanh κL."""
    cavity = [1550], 1550, [200 * strength, 0, -200 * strength], [5, gap_mm, 5]
    mirror = np.tanh(strength)
    loss = np.array([0, DB_PER_NEPER * np.log(mirror) / (1e-3 * gap_mm), 0])
    one_pass = mirror**-0.99
    airy = (one_pass * (1 - mirror**2) / (1 - (mirror * one_pass) ** 2)) ** 2
    assert backend.transmittance(*cavity, loss_db_per_m=0.99 * loss) == pytest.approx(airy)
    with pytest.raises(fs.InputError, match="loss_db_per_m"):
        backend.transmittance(*cavity, loss_db_per_m=1.01 * loss)


@pytest.mark.parametrize("strength", [0.3, 1, 4])
def test_the_oracle_lases_at_the_threshold(strength):
    assert abs(oracle.scattering(**amplifier(strength, 1, 1))[0, 700]) > 1e8


@engines
def test_a_plain_amplifier_has_no_threshold(engine):
    found = backend.transmittance(GRID, [1550] * 200, 0, 5, loss_db_per_m=-40, engine=engine)
    assert found == pytest.approx(1e4, rel=1e-9)


@engines
@pytest.mark.parametrize("lead_mm", [1e-3, 100])
@pytest.mark.parametrize("strength", [0.01, 1, 8])
def test_delay_at_the_bragg_wavelength_has_a_closed_form(strength, lead_mm, engine):
    """The light enters a uniform grating to the depth tanh(κL) / 2κ, and comes back."""
    kappa, length = [0] + [100 * strength] * 400, [lead_mm] + [0.025] * 400
    grid = 1550 + 0.002 * np.arange(-700, 800)
    delay = spectra.reflection_slopes(grid, [1550] * 401, kappa, length, engine=engine)[2]
    path_nm = 1e6 * (2 * lead_mm + 10 * np.tanh(strength) / strength)
    assert delay[700] == pytest.approx(1.447 * path_nm / oracle.LIGHT_NM_PER_PS, rel=1e-9)


@pytest.mark.parametrize("seed", range(8))
def test_delay_and_dispersion_match_differences_of_the_oracle(simd_level, seed):
    grating = random_grating(seed) | {"dispersive": seed % 3 == 0}
    if seed % 2:
        grating["loss_db_per_m"] = 0.0
    r, t, _ = backend.scattering(GRID, **grating)
    # Near a zero of the reflection the phase turns too fast for differences.
    at = np.flatnonzero(abs(r) > 0.05 * abs(r).max())
    at = at[:: len(at) // 4]
    delay, dispersion = oracle.delay_and_dispersion(GRID[at], **grating, step_nm=2**-17)
    for engine in ("direct", "auto"):
        found = spectra.reflection_slopes(GRID, **grating, engine=engine)
        assert np.abs([found[0] - r, found[1] - abs(t) ** 2]).max() < 1e-9
        assert found[2][at] == pytest.approx(delay, abs=1e-7 * abs(delay).max())
        assert found[3][at] == pytest.approx(dispersion, abs=1e-6 * abs(dispersion).max())
