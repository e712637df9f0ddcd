"""Small helpers that every layer uses. Nothing here knows about gratings."""
