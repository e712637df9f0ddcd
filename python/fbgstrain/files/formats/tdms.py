"""Reads LabVIEW's TDMS files."""

import io
import logging
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._util.extras import need
from ...errors import FileError
from ...source import limits, units
from ...source.options import Options
from ...source.protocol import Contents
from ..arrays import Array, from_arrays
from ..open_file import OpenFile, decoding

TEXT, STREAMED = False, False

# The length in bytes of the lead-in that starts each segment, and its flag for big-endian data.
_LEAD_IN = 28
_BIG_ENDIAN = 1 << 6


def recognises(file: OpenFile, options: Options) -> bool:
    return file.head.startswith((b"TDSm", b"TDSh"))


def read(file: OpenFile, options: Options) -> Contents:
    name = file.name
    if file.head.startswith(b"TDSh"):
        raise FileError(f"{name}: is the index of a TDMS file; give the .tdms file itself")
    nptdms = need("nptdms", "files", f"{name}: TDMS", FileError)
    nptdms.log.log_manager.set_level(logging.ERROR)
    data = file.read_all()
    _check_complete(name, data)
    with decoding(name):
        root = nptdms.TdmsFile.open(io.BytesIO(data))
        channels = [channel for group in root.groups() for channel in group.channels()]
        limits.check(name, len(channels), limits.MAX_CHANNELS, "channels")
        arrays = [array for channel in channels if len(channel) for array in _arrays(channel)]
        starts = (channel.properties.get("wf_start_time") for channel in channels)
        start = next((time for time in starts if isinstance(time, np.datetime64)), None)
    # LabVIEW writes its zero, which is in 1904, when there is no time.
    is_dated = start and start > np.datetime64("1970")
    time = start.astype("datetime64[us]").item() if start and is_dated else None
    return from_arrays("LabVIEW TDMS", name, arrays, options, time)


def _check_complete(name: str, data: bytes) -> None:
    """Refuse a truncated file, which npTDMS would read as if it were a shorter scan."""
    start = 0
    while start + _LEAD_IN <= len(data):
        order = ">" if data[start + 4] & _BIG_ENDIAN else "<"
        start += _LEAD_IN + struct.unpack_from(f"{order}Q", data, start + 12)[0]
    if start != len(data):
        raise FileError(f"{name}: damaged or truncated (its last segment is cut); save it again")


def _arrays(channel: Any) -> Iterator[Array]:
    """Yield a channel's array, preceded by its axis if it is a waveform against wavelength."""
    group, key = (text.replace("/", " ") for text in (channel.group_name, channel.name))
    about, shape = channel.properties, (len(channel),)
    unit = f"{about.get('wf_xname', '')} {about.get('wf_xunit_string', '')}".strip()
    start, step = about.get("wf_start_offset"), about.get("wf_increment")
    if start and step and (units.unit_named(unit) or units.unit_of_values(np.array([start]))):
        group = f"{group}/{key}"
        axis = f"{group}/wavelength"
        yield Array(axis, shape, np.dtype(float), lambda: start + step * np.arange(*shape), unit)
    own_unit = str(about.get("unit_string", ""))
    yield Array(f"{group}/{key}", shape, channel.dtype, lambda: channel[:], own_unit)
