"""Saves spectra as CSV or NumPy files that `read_spectrum` can read back."""

import io
import re
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from .._util.paths import Path, path_name
from .._util.spectrum_files import as_csv, as_npz, ending_of, write
from ..errors import FileError, InputError
from ..source import limits
from ..source.options import Options
from ..spectrum import Spectrum
from .reading import first_sweep
from .writing import csv_text


def check_name(path: Path) -> None:
    """Fail if a spectrum cannot be saved under this name. Call it before any long work."""
    ending_of(path)


def save(path: Path, spectra: Mapping[str, Spectrum], time: datetime | None = None) -> None:
    """Write spectra, keyed by channel name, as CSV, .npy or .npz. A final .gz compresses them."""
    write(path, to_bytes(path_name(path), spectra, time, ending_of(path)))


def to_bytes(
    name: str, spectra: Mapping[str, Spectrum], time: datetime | None = None, ending: str = ".csv"
) -> bytes:
    """Return the content of a file of spectra, after checking that it can be read back."""
    first = next(iter(spectra.values()))
    limits.check(name, len(first), limits.MAX_POINTS, "points that can be read back")
    grid = first.wavelength_nm
    if not all(np.array_equal(spectrum.wavelength_nm, grid) for spectrum in spectra.values()):
        raise FileError(f"{name}: the channels have different wavelengths; save each on its own")
    powers = {channel: spectrum.power for channel, spectrum in spectra.items()}
    if ending == ".npz":
        data = as_npz({"wavelength_nm": grid, **powers})
    elif ending == ".npy":
        np.save(buffer := io.BytesIO(), [grid, *powers.values()])
        data = buffer.getvalue()
    else:
        labels = (csv_text(c if c == "power" else f"{c} (linear)") for c in powers)
        formats = ["%.12f"] + ["%.9e"] * len(powers)
        data = f"Date: {time.isoformat()}\n".encode() if time else b""
        data += as_csv(["wavelength_nm", *labels], [grid, *powers.values()], formats)
    try:
        first_sweep(io.BytesIO(data), Options(), lambda notes: None)
    except InputError as error:
        cause = re.sub(r"^<stream>[^:]*: |;.*", "", str(error))
        raise FileError(f"{name}: not written, since it could not be read back: {cause}") from None
    return data
