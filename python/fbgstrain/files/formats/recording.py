"""The spectra in a recording of `fbgstrain monitor`."""

from collections.abc import Iterator

from ...errors import FileError
from ...frames import Sweep
from .. import database
from ..contents import Contents
from ..options import Options
from ..source import Source

TEXT, STREAMED = False, False


def recognises(source: Source, options: Options) -> bool:
    return source.head.startswith(database.MAGIC)


def read(source: Source, options: Options) -> Contents:
    name = source.name
    if not source.is_named:
        raise FileError(f"{name}: is a database, which must be given by its name and unpacked")
    with database.reading(name) as connection:
        first = database.Spectra(name, connection).after(0)
    if first is None:
        raise FileError(f"{name}: the recording has no spectra; export prints its readings")

    def sweeps() -> Iterator[Sweep]:
        with database.reading(name) as connection:
            spectra, number = database.Spectra(name, connection), 0
            while sweep := spectra.after(number):
                number, names = sweep.count or 0, list(sweep.frames)
                is_bad = len(names) == 1 and sweep.frames[names[0]].problem
                picked = names if is_bad else [names[i] for i in options.pick(name, names)]
                yield Sweep(sweep.time, {channel: sweep.frames[channel] for channel in picked})

    return Contents("recording", tuple(first.frames), "nm", "linear", sweeps())
