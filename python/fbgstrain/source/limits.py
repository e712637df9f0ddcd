"""Limits on the size of input, which refuse a wrong file before it fills the memory.

All limits are far above the sizes in real use.
"""

from ..errors import TooLargeError

# The largest table or decompressed array that is held in memory, in bytes and in 8-byte values.
# Logs are read one frame at a time, so their length has no limit.
MAX_BYTES = 256_000_000
MAX_VALUES = MAX_BYTES // 8
# Points per spectrum. This is thirty times the 65,536 points of a swept-laser analyser.
MAX_POINTS = 2_000_000
# Columns per table, or arrays per file.
MAX_CHANNELS = 10_000
# Channels per log. This is four times as many as the largest interrogator has.
MAX_LOG_CHANNELS = 64
# Characters per line. This is enough for a frame of 150,000 values at full precision.
MAX_LINE = 4_000_000
# The number of lines that are searched for a header. The longest known header has 238.
MAX_HEADER_LINES = 5_000


def check(where: str, amount: int, limit: int, what: str) -> None:
    """Raise `TooLargeError` if `amount` exceeds `limit`. `what` names the things counted."""
    if amount > limit:
        remedy = "check that it is the right file, or export a smaller part"
        raise TooLargeError(f"{where}: too large, past the limit of {limit:,} {what}; {remedy}")
