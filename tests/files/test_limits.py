"""Oversized input is refused before it is held."""

import subprocess
import sys

import pytest

from fbgstrain import FileError, TooLargeError
from fbgstrain.files import read_frames, read_spectrum
from tests.cases.oversized import CAPPED, npy_header, oversized


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory through /proc and RLIMIT_AS")
def test_refusals_under_a_memory_cap(tmp_path):
    limits = oversized(tmp_path)
    command = [sys.executable, "-c", CAPPED, *limits]
    output = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout
    for line, (path, limit) in zip(output.splitlines(), limits.items(), strict=True):
        assert line.partition(" ")[2].startswith(str(path))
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
