"""Parsers for the two layouts of numbers in text: one point per line, or one frame per line.

`table` and `stacked` read the first layout. `rows` and `row_logs` read the second.
"""
