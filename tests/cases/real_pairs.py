"""Lists pairs of real instrument files, with the shift between the two spectra of each pair.

Each shift is the best rigid match of the whole spectrum. The files are under FBGSTRAIN_TEST_DATA.
"""

from pathlib import Path

import fbgstrain as fs

# Each row has the reference, the measured file, the shift in pm and its tolerance in pm.
PAIRS = [
    ("hyperion/01-before.txt", "01-after.txt", -43.8, 5),
    ("hyperion/02-before.txt", "02-after.txt", -41.1, 5),
    ("hyperion/04-before.txt", "04-after.txt", -39.7, 5),
    ("luna-flat-top/reference.txt", "1.97kg.txt", 196.0, 2),
    ("luna-flat-top/reference.txt", "2.8kg.txt", 286.4, 2),
    ("luna-flat-top/reference.txt", "4.77kg.txt", 482.9, 2),
    ("luna-short/reference.txt", "2.8kg.txt", 269.9, 12),
    ("anritsu-ripple/003.csv", "008.csv", 193.9, 3),
    ("anritsu-ripple/003.csv", "033.csv", 1178.8, 3),
]


def read_pair(data: Path, reference: str, measured: str) -> tuple[fs.Spectrum, fs.Spectrum]:
    path = data / "measured" / reference
    return fs.read_spectrum(path), fs.read_spectrum(path.with_name(measured))
