"""Reads the computer's clock, and converts times to numbers."""

from datetime import datetime, timezone


def now() -> datetime:
    return datetime.now(timezone.utc)


def unix_s(when: datetime) -> float:
    """Return the Unix time in seconds.

    A time without a zone is treated as UTC, so that it reads back unchanged in any time zone.
    """
    return (when if when.tzinfo else when.replace(tzinfo=timezone.utc)).timestamp()
