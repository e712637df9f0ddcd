"""The computer's time, and times as numbers."""

from datetime import datetime, timezone


def now() -> datetime:
    return datetime.now(timezone.utc)


def unix_s(when: datetime) -> float:
    """A time without a zone is taken as UTC, so that it comes back as it was written."""
    return (when if when.tzinfo else when.replace(tzinfo=timezone.utc)).timestamp()
