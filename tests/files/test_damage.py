"""Whatever happens to a file, the readers give a valid result or one line of their own."""

import io
import random
import warnings

import numpy as np
import pytest

from fbgstrain import Error
from fbgstrain.files import describe, read_frames, read_spectrum
from tests.cases.file_samples import CLEAN, DB, GRID, ROWS, log_lines, npy, npz, row, text

ORIGINALS = {
    "csv": CLEAN.encode(),
    "short": text(ROWS[:3]).encode(),
    "european": CLEAN.replace(",", ";").replace(".", ",").encode("utf-16"),
    "traces": text(["Trace,A", "Points,9", *(f"{line},{line}" for line in ROWS[:9])]).encode(),
    "log": text(log_lines(3, 2)).encode(),
    "rows": text([row(DB)] * 3).encode(),
    "npy": npy(np.array([GRID, DB])[:, :8]),
    "npz": npz(wavelength_nm=GRID, power_db=[DB, DB]),
}
SPLINTERS = [*(bytes([byte]) for byte in b'\0\n\r\t ,;."-e#09\xff'), b"nan", b"inf", b"e308"]


def damaged(content, rng):
    for _ in range(rng.randint(1, 4)):
        # Half of the faults go near the start, where the headers are.
        start = rng.randint(0, min(len(content), rng.choice([160, len(content)])))
        stop = start + rng.choice([0, 0, 1, 1, 5, 60, len(content)])
        insert = rng.choice([b"", rng.choice(SPLINTERS), rng.randbytes(3), content[start:stop] * 2])
        content = content[:start] + insert + content[stop:]
    return content


def frames_of_stream(path):
    return list(read_frames(io.BytesIO(path.read_bytes()), wavelength_nm=GRID))


@pytest.mark.parametrize("kind", ORIGINALS)
def test_damaged_file_raises_only_our_errors(save, kind):
    rng, messages = random.Random(kind), []
    warnings.simplefilter("ignore", UserWarning)  # Ours, and NumPy's about an old header.
    readers = (lambda p: [read_spectrum(p)], lambda p: [describe(p).spectrum], frames_of_stream)
    for _ in range(120):
        path = save(damaged(ORIGINALS[kind], rng))
        for reader in readers:
            try:
                results = reader(path)
            except Error as error:
                messages.append(str(error))
                continue
            for result in results:
                assert result.power.shape == result.wavelength_nm.shape
                assert (np.diff(result.wavelength_nm) > 0).all()
                assert not np.isinf(result.power).any()
    assert messages
    for message in messages:
        assert message.startswith((str(path), "<stream>"))
        assert len(message.splitlines()) == 1


def test_one_spoilt_byte_never_shortens_the_spectrum(save):
    content = text(["nm,dB", *ROWS[:8]])
    for position in range(len("nm,dB\n"), len(content) - 1):
        for splinter in "x\0#":
            with pytest.raises(Error):
                read_spectrum(save(content[:position] + splinter + content[position + 1 :]))
