"""Limits far above real use, so that a wrong file is refused before it fills memory."""

from ..errors import TooLargeError

# For whatever is held whole: a table, or an array once unpacked. Logs are streamed and have none.
MAX_BYTES = 256_000_000
MAX_VALUES = MAX_BYTES // 8
# Thirty times a swept-laser analyser's 65,536.
MAX_POINTS = 2_000_000
MAX_CHANNELS = 10_000
# Four times those of the largest interrogator.
MAX_LOG_CHANNELS = 64
# Holds a frame of 150,000 values written at full precision.
MAX_LINE = 4_000_000
# How far the search for a header's facts goes; the longest real header has 238 lines.
MAX_HEADER_LINES = 5_000


def check(where: str, amount: int, limit: int, what: str) -> None:
    """Refuse `amount` of `what` if it is past `limit`."""
    if amount > limit:
        raise TooLargeError(
            f"{where}: too large, past the limit of {limit:,} {what}; "
            "check that it is the right file, or export a smaller part"
        )
