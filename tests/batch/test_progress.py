import io
import os
import subprocess
import sys
import time

import pytest

from oscred._support import _activity
from oscred._support._activity import activity, compiling
from oscred._support._warnings import warn
from oscred.batch import _progress
from oscred.batch._progress import counting


class Terminal(io.StringIO):
    encoding = "utf-8"

    def isatty(self):
        return True

    def shows(self, words):
        for _ in range(3000):
            if words in self.getvalue().split("\r")[-1]:
                return True
            time.sleep(0.01)
        return False

    @property
    def is_clear(self):
        return self.getvalue().endswith(" \r")


@pytest.fixture
def clock(monkeypatch):
    now = [time.monotonic()]
    monkeypatch.setattr(_activity, "monotonic", lambda: now[0])
    return now


def test_a_terminal_is_told_what_happens_and_is_left_clean(monkeypatch, clock):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with counting(100, "points", None) as report:
        with compiling():
            assert terminal.shows("oscred: solving, compiling")
            clock[0] += 500
        clock[0] += 10
        report(50)
        assert terminal.shows("50/100 [00:10<00:10")
    assert terminal.is_clear


def test_a_warning_starts_on_a_clean_line(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with activity("starting"), pytest.warns(RuntimeWarning):
        assert terminal.shows("starting")
        warn("look")
        assert " \r" in terminal.getvalue()


def test_quiet_hides_all_that_happens_within(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with activity("starting", False) as outer, activity("solving") as inner:
        assert outer is inner is None


@pytest.mark.parametrize("show", [True, None, False])
def test_a_log_gets_no_bar_and_lines_only_on_request(capsys, clock, show):
    with counting(4000, "points", show) as report:
        report(10)
        clock[0] += 2 * _progress._SECONDS_BETWEEN_LINES
        report(990)
    assert capsys.readouterr().err == "oscred: 25% of 4.00k points, 03:00 left\n" * bool(show)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_command_speaks_before_it_has_imported_jax(tmp_path):
    (tmp_path / "jax.py").write_text("input()")  # an import that lasts as long as it is left to
    reader, writer = os.openpty()
    command = [sys.executable, "-m", "oscred", "basin"]
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, stderr=writer) as process:
        os.close(writer)
        shown = os.read(reader, 100)
        process.kill()
    os.close(reader)
    assert b"oscred: starting" in shown
