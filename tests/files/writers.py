"""One spectrum in dB as each format holds it, by the format's module."""

import gzip
import io

import numpy as np
import pytest

from tests.cases.file_samples import npy, npz, text


def numbers(values, delimiter=","):
    return delimiter.join(f"{value:.6f}" for value in values)


def table(nm, db):
    return text(["Wavelength (nm),Power (dBm)", *map(numbers, zip(nm, db, strict=True))])


def log(nm, db):
    grid = [f"Wavelength Start (nm): {nm[0]}", f"Wavelength Delta (nm): {nm[1] - nm[0]:.6f}"]
    stamp = "3/4/2024 1:02:03 PM"
    return text(["Culture: en-US", *grid, f"Number of Points: {len(nm)}", stamp, numbers(db, "\t")])


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def xlsx(nm, db):
    book = pytest.importorskip("openpyxl").Workbook()
    book.active.append(["Beam", 7])
    sheet = book.create_sheet("Scan")
    for row in [("Wavelength (nm)", "Power (dBm)"), *zip(nm.tolist(), db.tolist(), strict=True)]:
        sheet.append(row)
    return saved(book.save)


def xls(nm, db):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("Scan")
    for place, value in np.ndenumerate(np.transpose([nm, db])):
        sheet.write(*place, value)
    return saved(book.save)


def mat(variables, **options):
    savemat = pytest.importorskip("scipy.io").savemat
    return saved(lambda file: savemat(file, variables, **options))


def h5(arrays, matlab=False):
    def write(file):
        with pytest.importorskip("h5py").File(file, "w", userblock_size=512 * matlab) as root:
            for key, values in arrays.items():
                root.create_dataset(key, data=values, compression="gzip")
        if matlab:
            file.seek(0)
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")

    return saved(write)


def tdms(channels):
    nptdms = pytest.importorskip("nptdms")

    def write(file):
        with nptdms.TdmsWriter(file) as writer:
            writer.write_segment([nptdms.ChannelObject("Scan", *channel) for channel in channels])

    return saved(write)


def waveform(nm, db):
    axis = {"wf_start_offset": nm[0], "wf_increment": (nm[-1] - nm[0]) / (len(nm) - 1)}
    return tdms([("CH 1", db, axis | {"wf_xunit_string": "nm", "unit_string": "dBm"})])


WRITERS = {
    "delimited": {
        "csv": table,
        "gzip": lambda nm, db: gzip.compress(table(nm, db).encode()),
        "frames in columns": lambda nm, db: table(nm, db).replace("Power", "Scan 1"),
        "one column": lambda nm, db: text(["Power", *map(str, db)]),
    },
    "enlight": {"log": log, "log in gzip": lambda nm, db: gzip.compress(log(nm, db).encode())},
    "frame_rows": {
        "heading": lambda nm, db: text([numbers(nm), numbers(db)]),
        "dated": lambda nm, db: text([f"Time,{numbers(nm)}", f"2024-03-04 13:02,{numbers(db)}"]),
        "seconds": lambda nm, db: text([f"Time (s) {numbers(nm, ' ')}", f"2 {numbers(db, ' ')}"]),
    },
    "bare_rows": {
        "bare": lambda nm, db: text([numbers(db)]),
        "bare and dated": lambda nm, db: text([f"2024-03-04 13:02:03\t{numbers(db, chr(9))}"]),
    },
    "numpy_arrays": {
        "npy": lambda nm, db: npy([nm, db]),
        "npz": lambda nm, db: npz(wavelength_nm=nm, power_db=db),
        "npy of power": lambda nm, db: npy(db),
    },
    "excel": {"xlsx": xlsx, "xls": xls},
    "matlab": {
        "mat 4": lambda nm, db: mat({"wav": nm, "refl": db}, format="4"),
        "mat 5": lambda nm, db: mat({"data": np.transpose([nm, db]), "note": "x", "load": 2.0}),
        "mat 7": lambda nm, db: mat({"scan": {"lambda": nm / 1e9, "R": db}}, do_compression=True),
    },
    "hdf5": {
        "h5": lambda nm, db: h5({"wavelength_nm": nm, "run/power_dbm": db}),
        "mat 7.3": lambda nm, db: h5({"wl": nm[:, None], "R": db[:, None]}, matlab=True),
    },
    "tdms": {
        "tdms": lambda nm, db: tdms([("Wavelength", nm), ("Power", db)]),
        "waveform": waveform,
    },
    # It holds no spectrum; test_peak_logs.py has it.
    "peak_log": {},
    # It is read by its name alone; monitoring/test_recording.py has it.
    "recording": {},
}
