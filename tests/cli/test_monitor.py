"""`fbgstrain monitor` on files and on its standard input."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.cli.scans import objects, row, text


def test_monitor_takes_a_pattern(cli):
    Path("scans/s3.txt").write_text(text(300))
    rows = objects(cli("monitor zero.csv scans/*.csv --once --settle-s 0 --json"))
    assert [row["microstrain"][0] for row in rows] == pytest.approx([200, 1000], abs=3)


@pytest.fixture
def start():
    started = []

    def popen(words):
        command, pipe = [sys.executable, "-m", "fbgstrain", *words.split()], subprocess.PIPE
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
        started.append(
            subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, env=environment
            )
        )
        return started[-1]

    yield popen
    for process in started:
        process.kill()
        process.communicate()


def next_strains(process):
    return json.loads(process.stdout.readline())["microstrain"]


def stop(process, how):
    process.send_signal(how)
    assert process.wait(60) == 0
    return process.stderr.read()


def test_monitor_answers_each_line_and_restarts_from_its_set_up(start, cli):
    process = start("monitor zero.csv --json --save setup.json")
    for strain in (100, 700):
        process.stdin.write(row(strain))
        process.stdin.flush()
        assert next_strains(process) == pytest.approx([strain, 2 * strain], abs=2)
    assert stop(process, signal.SIGTERM) == ""
    rows = objects(cli("estimate setup.json scans/s2.csv --json"))
    assert [row["microstrain"] for row in rows] == pytest.approx([200, 400], abs=2)


def test_monitor_waits_for_a_half_written_file(start):
    process = start("monitor zero.csv scans --json --settle-s 0.3")
    assert [next_strains(process)[0] for _ in "ab"] == pytest.approx([200, 1000], abs=2)
    lines = text(300).splitlines(keepends=True)
    with Path("scans/s11.csv").open("w") as file:
        file.writelines(lines[:1500])
        file.flush()
        Path("scans/s12.csv").write_text(text(400))
        time.sleep(1)
        file.writelines(lines[1500:])
    assert [next_strains(process)[1] for _ in "ab"] == pytest.approx([600, 800], abs=2)
    assert stop(process, signal.SIGINT) == ""


def test_monitor_gives_up_on_a_bad_file_and_goes_on(cli):
    Path("scans/s3.csv").write_text("rubbish\n")
    output = cli("monitor zero.csv scans --json --once --settle-s 0.01", code=1)
    assert [row["flags"] for row in objects(output)] == [[[], []], [["bad_frame"]] * 2, [[], []]]
    assert "s3.csv" in output.err


@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL], ids=["POSIX", "Windows"])
def test_monitor_saves_and_is_quiet_when_its_pipe_closes(cli, monkeypatch, number):
    def closed(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fbgstrain.cli.output.Rows.write", closed)
    assert not cli("monitor zero.csv scans --settle-s 0 --save s.json", code=1).err
    track = json.loads(Path("s.json").read_text())["tracks"][0]
    assert track["wavelength_nm"] == pytest.approx(1540.24, abs=0.01)


def test_a_scan_too_short_to_read_names_its_file(cli):
    Path("scans/s3.csv").write_text("".join(f"{1549 + n},-{n + 20}\n" for n in range(5)))
    assert "s3.csv: has only 5" in cli("monitor zero.csv scans --once --settle-s 0", code=1).err
