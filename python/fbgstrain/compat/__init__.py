"""Drop-in replacements for other tools: `simplus` and `opticomlib`. See docs/migrating.md."""
