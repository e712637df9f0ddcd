"""Oversized input is refused before it is held."""

import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from fbgstrain import FileError, TooLargeError
from fbgstrain.files import read_frames, read_spectrum
from tests.files.samples import CLEAN, GRID, log_lines, npy, text

# Allows 300 MB more than the interpreter has already mapped.
CAPPED = """
import resource, sys
from fbgstrain import TooLargeError
from fbgstrain.files import read_spectrum
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 300_000_000
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sys.argv[1:]:
    try:
        read_spectrum(path)
    except TooLargeError as error:
        print(error)
"""


def npy_header(shape):
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), fields)
    return buffer.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through /proc and RLIMIT_AS")
def test_refusals_under_a_memory_cap(save, tmp_path):
    with save(CLEAN * 10, "sparse.csv").open("r+b") as file:
        file.truncate(10**10)
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as bomb:
        bomb.writestr("wavelength_nm.npy", npy(GRID))
        with bomb.open("power.npy", "w") as member:
            member.write(npy_header((400_000, 100)))
            for _ in range(320):
                member.write(bytes(10**6))
    log = text(log_lines()).replace("Points: 100", "Points: 99999999999")
    limits = {
        tmp_path / "sparse.csv": "256,000,000 bytes",
        tmp_path / "bomb.npz": "32,000,000 values",
        save("1,2\n" * 3_000_000, "points.csv"): "2,000,000 points",
        save("1," * 3_000_000, "line.csv"): "4,000,000 characters",
        save(npy_header((10**12, 2)), "lying.npy"): "2,000,000 points",
        save(log, "log.txt"): "2,000,000 points",
    }
    command = [sys.executable, "-c", CAPPED, *limits]
    output = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout
    for line, (path, limit) in zip(output.splitlines(), limits.items(), strict=True):
        assert line.startswith(str(path))
        assert limit in line


def test_header_that_lies_within_the_limits(save):
    with pytest.raises(FileError, match="truncated"):
        read_spectrum(save(npy_header((1_000_000, 20))))


def test_endless_stream_without_frames_is_refused():
    class Endless:
        def read(self, size):
            return b"no numbers\n" * 20_000

    with pytest.raises(TooLargeError, match="lines"):
        next(read_frames(Endless()))
