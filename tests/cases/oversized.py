"""Writes files that exceed the readers' limits, and has a script to read them in little memory."""

import gzip
import io
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np

from tests.cases.file_samples import CLEAN, GRID, log_lines, npy, text

# Allows 300 MB more than the interpreter has already mapped.
CAPPED = """
import resource, sys, time, h5py, python_calamine, scipy.io
from fbgstrain import TooLargeError
from fbgstrain.files import read_spectrum
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    start = time.perf_counter()
    try:
        read_spectrum(path)
    except TooLargeError as error:
        print(f"{time.perf_counter() - start:.2f}", error)
"""


def npy_header(shape: tuple[int, ...]) -> bytes:
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), fields)
    return buffer.getvalue()


def oversized(folder: Path) -> dict[Path, str]:
    """Write the files, and return the limit that each of them exceeds."""

    def save(content: str | bytes, name: str) -> Path:
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    with save(CLEAN * 10, "sparse.csv").open("r+b") as file:
        file.truncate(10**10)
    with zipfile.ZipFile(folder / "bomb.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bomb:
        bomb.writestr("wavelength_nm.npy", npy(GRID))
        with bomb.open("power.npy", "w") as member:
            member.write(npy_header((400_000, 100)))
            for _ in range(320):
                member.write(bytes(10**6))
    log = text(log_lines()).replace("Points: 100", "Points: 99999999999")
    # 3 GB of wide rows, as many small members.
    wide = ("1549.1," + "-40.25," * 60 + "1\n").encode()
    packed = gzip.compress(wide * 10_000) * 700
    with zipfile.ZipFile(folder / "far.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "")
        book.writestr("xl/worksheets/sheet1.xml", '<c r="A1"/><c r="XFD1048576"/>')
    with h5py.File(folder / "empty.h5", "w") as file:
        file["wavelength_nm"] = GRID
        file.create_dataset("power", (10**9, 100), float, chunks=(1, 100))
    zeros = zlib.compress(bytes(10**8), 1)
    variable = struct.pack("<2I", 15, len(zeros)) + zeros
    return {
        save(packed, "bomb.csv.gz"): "256,000,000 bytes",
        folder / "far.xlsx": "32,000,000 cells",
        folder / "empty.h5": "32,000,000 values",
        save(b"MATLAB 5.0".ljust(124) + b"\0\1IM" + variable * 30, "bomb.mat"): "256,000,000 bytes",
        save(("1549.1" + ",-1" * 10_001 + "\n") * 3, "channels.csv"): "10,000 channels",
        save(("1549.1" + ",-1" * 50 + "\n") * 700_000, "values.csv"): "32,000,000 values",
        folder / "sparse.csv": "256,000,000 bytes",
        folder / "bomb.npz": "32,000,000 values",
        save("1,2\n" * 3_000_000, "points.csv"): "2,000,000 points",
        save("1," * 3_000_000, "line.csv"): "4,000,000 characters",
        save(npy_header((10**12, 2)), "lying.npy"): "2,000,000 points",
        save(log, "log.txt"): "2,000,000 points",
    }
