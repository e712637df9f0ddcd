"""Parsers for the parts of a text file: `cells` of numbers, the `header`, and `times`."""
