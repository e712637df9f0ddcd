"""Limits on the size of input, which refuse a wrong file before it fills the memory.

All limits are far above the sizes in real use.
"""

from ..errors import TooLargeError

# The largest file or array that is loaded whole, in bytes after decompression and in 8-byte values.
# A log (a text file of successive sweeps) is read piece by piece, so its length has no limit.
MAX_BYTES = 256_000_000
MAX_VALUES = MAX_BYTES // 8
# Points per spectrum. This is thirty times the 65,536 points of a swept-laser analyser.
# It also limits the lines of a text that is loaded whole, and consecutive blank lines in a log.
MAX_POINTS = 2_000_000
# Columns per table, not counting the wavelength column, or arrays per file.
MAX_CHANNELS = 10_000
# Channels (fibres) per log. This is four times as many as the largest interrogator has.
MAX_LOG_CHANNELS = 64
# Characters per line. This is enough for a frame of 150,000 values at full precision.
MAX_LINE = 4_000_000
# The number of lines that are searched for a header. The longest known header has 238 lines.
# It is also the most lines that are kept above a table, and the most that are kept below it.
MAX_HEADER_LINES = 5_000


def check(where: str, amount: int, limit: int, what: str) -> None:
    """Raise `TooLargeError` if `amount` exceeds `limit`.

    `where` starts the message and names the file or a place in it. `what` names the things that
    are counted, for example "points".
    """
    if amount > limit:
        remedy = "check that it is the right file, or export a smaller part"
        raise TooLargeError(f"{where}: too large, past the limit of {limit:,} {what}; {remedy}")
