"""Drop-in replacements for `simplus` and `opticomlib` (docs/migrating.md), and a `sax` model."""
