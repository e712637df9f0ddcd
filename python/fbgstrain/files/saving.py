"""Saves spectra as CSV or NumPy files that `read_spectrum` can read back."""

import csv
import gzip
import io
import os
import re
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from .._util.paths import Path, path_name
from ..errors import FileError, InputError
from ..source import limits
from ..source.options import Options
from ..spectrum import Spectrum
from .reading import first_sweep
from .writing import csv_text, write_atomically

# File endings of formats that are not written. CSV under such a name would mislead other programs.
_NOT_WRITTEN = re.compile(r"\.(xls\w?|ods|mat|h5|hdf5?|tdms|json|zip|png|svg|pdf|sqlite)$")


def check_name(path: Path) -> None:
    """Fail if a spectrum cannot be saved under this name. Call it before any long work."""
    name = path_name(path)
    if _NOT_WRITTEN.search(name.lower().removesuffix(".gz")):
        remedy = "end the name in .csv or .npz"
        raise FileError(f"{name}: spectra are not written in that format; {remedy}")


def save(path: Path, spectra: Mapping[str, Spectrum], time: datetime | None = None) -> None:
    """Write spectra, keyed by channel name, as CSV, .npy or .npz. A final .gz compresses them."""
    check_name(path)
    name = path_name(path)
    ending = os.path.splitext(name.lower().removesuffix(".gz"))[1]
    data = to_bytes(name, spectra, time, ending)
    write_atomically(path, gzip.compress(data, mtime=0) if name.lower().endswith(".gz") else data)


def to_bytes(
    name: str, spectra: Mapping[str, Spectrum], time: datetime | None = None, ending: str = ".csv"
) -> bytes:
    """Return the content of a file of spectra, after checking that it can be read back."""
    first = next(iter(spectra.values()))
    limits.check(name, len(first), limits.MAX_POINTS, "points that can be read back")
    grid = first.wavelength_nm
    if not all(np.array_equal(spectrum.wavelength_nm, grid) for spectrum in spectra.values()):
        raise FileError(f"{name}: the channels have different wavelengths; save each on its own")
    buffer = io.BytesIO()
    powers = {channel: spectrum.power for channel, spectrum in spectra.items()}
    if ending == ".npz":
        np.savez(buffer, wavelength_nm=grid, **powers)  # type: ignore[arg-type]
    elif ending == ".npy":
        np.save(buffer, [grid, *powers.values()])
    else:
        text = io.StringIO()
        text.write(f"Date: {time.isoformat()}\n" if time else "")
        labels = (csv_text(c if c == "power" else f"{c} (linear)") for c in powers)
        csv.writer(text, lineterminator="\n").writerow(["wavelength_nm", *labels])
        form = ",".join(["%.12f"] + ["%.9e"] * len(powers))
        np.savetxt(text, np.column_stack([grid, *powers.values()]), form)
        buffer.write(text.getvalue().encode())
    buffer.seek(0)
    try:
        first_sweep(buffer, Options(), lambda notes: None)
    except InputError as error:
        cause = re.sub(r"^<stream>[^:]*: |;.*", "", str(error))
        raise FileError(f"{name}: not written, since it could not be read back: {cause}") from None
    return buffer.getvalue()
