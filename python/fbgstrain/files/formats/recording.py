"""Reads the spectra in a recording, which is the SQLite file that `fbgstrain monitor` writes."""

from collections.abc import Iterator

from ..._util.storing import MAGIC
from ...errors import FileError
from ...frames import Sweep
from ...recording.reader import reading
from ...source.options import Options
from ...source.protocol import Contents
from ..open_file import OpenFile

TEXT, STREAMED = False, False


def recognises(file: OpenFile, options: Options) -> bool:
    return file.head.startswith(MAGIC)


def read(file: OpenFile, options: Options) -> Contents:
    name = file.name
    if not file.is_named:
        raise FileError(f"{name}: is a database, which must be given by its name and unpacked")
    with reading(name) as reader:
        first = reader.spectra.after(0)
    if first is None:
        raise FileError(f"{name}: the recording has no spectra; run export to print its readings")

    def sweeps() -> Iterator[Sweep]:
        with reading(name) as reader:
            number = 0
            while sweep := reader.spectra.after(number):
                number, names = sweep.count or 0, list(sweep.frames)
                is_bad = len(names) == 1 and sweep.frames[names[0]].problem
                picked = names if is_bad else [names[i] for i in options.pick(name, names)]
                yield Sweep(sweep.time, {channel: sweep.frames[channel] for channel in picked})

    return Contents("recording", tuple(first.frames), "nm", "linear", sweeps())
