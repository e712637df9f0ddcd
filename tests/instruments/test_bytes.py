"""Each driver against bytes that are written out from its protocol's tables."""

import tracemalloc
from datetime import datetime, timezone

import pytest

import fbgstrain as fs
from tests.instruments.samples import first_sweep, scripted

HEX = bytes.fromhex


def request(command):
    return HEX("00 00") + bytes([len(command), 0]) + HEX("00000000") + command


def reply(content, message=b""):
    return HEX("00 00") + bytes([len(message), 0, len(content), 0, 0, 0]) + message + content


REFUSAL = HEX("01 00 0200 00000000") + b"no"
# Offsets of -80, -70 and -60, with scales of 100, 200 and 400.
CALIBRATION = HEX("b0ffffff 64000000  baffffff c8000000  c4ffffff 90010000")
HYPERION = [
    (request(b"#IsReady"), reply(HEX("01"))),
    (request(b"#GetPowerCalibrationInfo"), reply(CALIBRATION, b"fine")),
    (request(b"#GetUserWavelengthStart"), reply(HEX("0000000000709740"))),
    (request(b"#GetUserWavelengthDelta"), REFUSAL),
    (request(b"#GetUserWavelengthNumberOfPoints"), reply(HEX("03000000"))),
]
BLOCK = HEX(
    "3400 0100 00000000"  # A header of 52 bytes, which is longer than usual.
    "0700000001000000 00f15365 0065cd1d"  # Scan 2^32 + 7, at 1,700,000,000.5 s.
    "0000000000709740 000000000000d03f 03000000"  # From 1500 nm, by 0.25 nm, 3 points.
    "0200 0500 ffffffff"  # Two channels, the first and the third.
    "e803 d007 b80b  a00f 401f 409c"
)


def test_hyperion():
    polling = [
        (request(b"#GetSpectrum"), reply(BLOCK)),
        (request(b"#GetFullSpectrumDataStreamingStatus"), reply(HEX("00000000"))),
    ]
    with scripted("hyperion", HYPERION + polling) as address:
        sweep = first_sweep(address)
    assert list(sweep.frames) == ["CH 1", "CH 3"]
    assert sweep.count == 2**32 + 7
    assert sweep.time == datetime(2023, 11, 14, 22, 13, 20, 500_000, timezone.utc)
    assert sweep.frames["CH 3"].wavelength_nm.tolist() == [1500, 1500.25, 1500.5]
    assert sweep.frames["CH 1"].power == pytest.approx([1e-7, 1e-6, 1e-5])
    assert sweep.frames["CH 3"].power == pytest.approx([1e-5, 1e-4, 1e4])


@pytest.mark.parametrize(
    ("exchanges", "cause"),
    [
        ([(request(b"#IsReady"), reply(HEX("00")))], "is not scanning"),
        (
            [*HYPERION, (request(b"#GetSpectrum"), reply(BLOCK[:15] + HEX("ff") + BLOCK[16:]))],
            "number is impossible",
        ),
    ],
)
def test_a_hyperion_that_cannot_be_believed(exchanges, cause):
    with scripted("hyperion", exchanges) as address, pytest.raises(fs.InstrumentError, match=cause):
        fs.read_spectrum(address)


def test_a_hyperion_that_refuses_a_divider_is_polled():
    divider = HEX("00 00 2400 01000000") + b"#SetFullSpectrumDataStreamingDivider4"
    polling = [
        (request(b"#GetSpectrum"), reply(BLOCK)),
        (request(b"#GetFullSpectrumDataStreamingStatus"), reply(HEX("00000000"))),
        (divider, REFUSAL),
    ]
    with scripted("hyperion", HYPERION + polling) as address:
        assert first_sweep(f"{address}?every=4").count == 2**30 + 1


@pytest.mark.parametrize("length", [b"0000000046", b"        46", b"46        "])
def test_sm125(length):
    data = HEX(
        "14000000 01000000 01000000 0f000000 dc040000"
        "14000000 6068e600 32000000 03000000 02000000"  # 1510 nm, 5 pm, 3 points, channel 2.
        "78ec 48f4 e803"  # -50, -30 and +10 dBm.
    )
    with scripted("sm125", [(b"#GET_DATA\n", length + data)]) as address:
        sweep = first_sweep(address)
    assert sweep.count == 1244
    assert sweep.frames["CH 2"].wavelength_nm == pytest.approx([1510, 1510.005, 1510.01], abs=1e-9)
    assert sweep.frames["CH 2"].power == pytest.approx([1e-5, 1e-3, 10])


def test_fs22():
    exchanges = [
        (b":IDEN?\r\n", b":ACK:HBM FiberSensing:FS22SI v3.0:02:046 840:20180904\r\n"),
        (b":STAT?\r\n", b":ACK:5\r\n"),
        (b":STAT?\r\n", b":ACK:1\r\n"),
        (b":ACQU:STAR\r\n", b":ACK\r\n"),
        (b":ACQU:OSAT:CHAN:1?\r\n", b":ACK:-3.010," + b"-40.000," * 19_999 + b"-50.000\r\n"),
        (b":ACQU:STOP\r\n", b":ACK\r\n"),
    ]
    with scripted("fs22", exchanges) as address:
        spectrum = fs.read_spectrum(address, channel=2)
    assert spectrum.wavelength_nm[[0, 1, -1]] == pytest.approx([1500, 1500.005, 1600], abs=1e-9)
    assert spectrum.power_db[[0, 1, -1]] == pytest.approx([-3.01, -40, -50])


IDENTITY = b"YOKOGAWA,AQ6370D,91T0,02.08\r\n"


def aq6370_start(medium=b"1", trace=b"0", mode=b"3"):
    return [
        (b'OPEN "anonymous"\r\n', b"AUTHENTICATE CRAM-MD5.\r\n"),
        (b" \r\n", b"ready\r\n"),
        (b"*IDN?\r\n", IDENTITY),
        (b":SENS:CORR:RVEL:MED?\r\n*IDN?\r\n", medium + b"\r\n" + IDENTITY),
        (b":TRAC:ATTR:TRA?\r\n*IDN?\r\n", trace + b"\r\n" + IDENTITY),
        (b":INIT:SMOD?\r\n*IDN?\r\n", mode + b"\r\n" + IDENTITY),
    ]


AXIS = [
    (b":STAT:OPER:EVEN?\r\n", b"0\r\n"),
    (b":STAT:OPER:EVEN?\r\n", b"1\r\n"),
    (b":TRAC:SNUM? TRA\r\n", b"3\r\n"),
    (b":TRAC:X? TRA\r\n", b"+1.55000000E-006,+1.55010000E-006,+1.55020000E-006\r\n"),
]
TRACE = [*AXIS, (b":TRAC:Y? TRA\r\n", b"-20,-10,-30\r\n")]
AQ6370 = [*aq6370_start(), (b":INIT:SMOD SING\r\n*CLS\r\n:INIT\r\n", b""), *AXIS]
REPEATING = [*aq6370_start(mode=b"2"), (b":STAT:OPER:COND?\r\n", b"0\r\n")]
CLOSE = (b"CLOSE\r\n", b"")


@pytest.mark.parametrize(
    "trace",
    [
        b"-2.00000000E+001,-1.00000000E+001,-2.10000000E+002",
        b"#212" + HEX("0000a0c1 000020c1 000052c3"),
        b"#224" + HEX("00000000000034c0 00000000000024c0 0000000000406ac0"),
    ],
)
def test_aq6370(trace):
    ending = [(b":TRAC:Y? TRA\r\n", trace + b"\r\n"), (b":INIT:SMOD 3\r\nCLOSE\r\n", b"")]
    with scripted("aq6370", AQ6370 + ending) as address:
        spectrum = fs.read_spectrum(address)
    assert spectrum.wavelength_nm == pytest.approx([1550, 1550.1, 1550.2], abs=1e-9)
    assert spectrum.power == pytest.approx([0.01, 0.1, 0])


def test_repeating_sweeps_are_left_alone():
    with (
        scripted("aq6370", [*REPEATING, (b"*CLS\r\n", b""), *TRACE, CLOSE]) as address,
        pytest.warns(fs.InputWarning, match="interrupt=1"),
    ):
        assert fs.read_spectrum(address).power_db == pytest.approx([-20, -10, -30])


def test_repeating_sweeps_are_paused_when_that_is_asked_for():
    pause = (b":ABOR\r\n:INIT:SMOD SING\r\n*CLS\r\n:INIT\r\n", b"")
    resume = (b":INIT:SMOD 2\r\n:INIT\r\n", b"")
    with scripted("aq6370", [*REPEATING, pause, *TRACE, resume, CLOSE]) as address:
        assert fs.read_spectrum(f"{address}?interrupt=1").power_db[0] == pytest.approx(-20)


@pytest.mark.parametrize(
    ("settings", "medium", "warning", "first_nm"),
    [
        ({"trace": b"1"}, None, "TRA is fixed", 1550),
        ({"medium": b"0"}, None, "in air", 1550.423),
        ({"medium": b"0"}, "vacuum", "", 1550),
        ({}, "air", "", 1550.423),
    ],
)
def test_an_aq6370s_settings_are_heeded(settings, medium, warning, first_nm, recwarn):
    sweep = [(b"*CLS\r\n:INIT\r\n", b""), *TRACE, CLOSE]
    with scripted("aq6370", aq6370_start(mode=b"1", **settings) + sweep) as address:
        spectrum = fs.read_spectrum(address, medium=medium)
    assert spectrum.wavelength_nm[0] == pytest.approx(first_nm, abs=1e-3)
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("kind", "exchanges", "cause"),
    [
        ("hyperion", [(HYPERION[0][0], HEX("00 00 0000 ffffffff"))], "past the limit"),
        ("sm125", [(b"#GET_DATA\n", b"9999999999")], "past the limit"),
        ("fs22", [(b":IDEN?\r\n", b"1," * 400_000)], "runs on"),
        ("aq6370", [*AQ6370, (b":TRAC:Y? TRA\r\n", b"#9999999999")], "is not 3 floats"),
        ("aq6370", [*AQ6370[:-2], (AQ6370[-2][0], b"999999999\r\n")], "points"),
    ],
)
def test_an_absurd_length_takes_no_memory(kind, exchanges, cause):
    tracemalloc.start()
    try:
        with scripted(kind, exchanges) as address, pytest.raises(fs.InstrumentError, match=cause):
            fs.read_spectrum(address)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()
