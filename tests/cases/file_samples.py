"""Defines a small artificial spectrum, and builds the contents of files that hold it."""

import io

import numpy as np

GRID = np.round(1549 + 0.02 * np.arange(100), 3)
DB = np.round(10 * np.log10(0.1 * np.sinc((GRID - 1550) * 3) ** 2 + 1e-5), 3)
LINEAR = 10 ** (DB / 10)
ROWS = [f"{nm:.3f},{db:.3f}" for nm, db in zip(GRID, DB, strict=True)]


def text(lines):
    return "".join(f"{line}\n" for line in lines)


CLEAN = text(["Wavelength (nm),Power (dB)", *ROWS])


def row(levels, delimiter="\t"):
    return delimiter.join(f"{level:.3f}" for level in levels)


def columns(*arrays, labels=None):
    rows = [",".join(repr(float(value)) for value in point) for point in zip(*arrays, strict=True)]
    return text([labels, *rows] if labels else rows)


def log_lines(frames=4, channels=3, culture="en-US"):
    """Return the lines of an ENLIGHT Responses log, which has six lines of header.

    Counting from 0, channel c of frame f has the levels DB - f - 10 c.
    """
    lines = [
        "6",
        f"Culture: {culture}",
        "Wavelength Start (nm): 1549.000",
        "Wavelength Delta (nm): 0.020",
        "Number of Points: 100",
        "",
    ]
    for frame in range(frames):
        lines.append(f"3/4/2024 1:02:{frame % 60:02}.25000 PM")
        lines += [row(DB - frame - 10 * channel) for channel in range(channels)]
    return lines


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


def npz(*arrays, **named):
    np.savez_compressed(buffer := io.BytesIO(), *arrays, **named)
    return buffer.getvalue()


def assert_sample(spectrum, offset_db=0, points=slice(None)):
    np.testing.assert_allclose(spectrum.wavelength_nm, GRID[points], rtol=1e-12)
    np.testing.assert_allclose(spectrum.power, LINEAR[points] * 10 ** (offset_db / 10), rtol=1e-9)
