"""The SQLite recording of a run. All SQL is here, and docs/recording.md gives the format.

`schema` has the tables and opens the file, `writer` appends to it, and `reader` reads it, also
while it grows. `spectra` packs the spectra, `origins` lets a restarted run skip the frames that
are stored already, and `locks` and `side_files` keep other programs from harming the writer.
"""
