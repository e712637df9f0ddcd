"""Finds out how a log of peak wavelengths is laid out. `formats.peak_log` then reads it.

`sample` collects the first rows. `counts` finds counts of peaks in them, and `columns` finds what
each fixed column holds. `layout` decides whether the rows are peaks or a spectrum.
"""
