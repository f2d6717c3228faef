"""Response curves, entrainment, shifts and tongues from a study."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred

STUDY = """
format_version = 1
model = { name = "kuramoto_sakaguchi", coupling = 1, gamma = 0.1, omega = 1 }
input = { name = "sinusoid", amplitude = "a", period = "T" }
values = { a = 0.02, T = 6 }
response = { phases = 8 }
entrain = { period = 6.2, real = true }
shift = { shift = "-pi/4", duration = 12 }

[bifurcations]
bounds = { a = [0, 0.1], T = [5.5, 7] }
ratios = ["1:1"]
include = [0.02]
"""
GAIN = 0.8**0.5 + 0.8**-0.5


def table(name):
    with Path(name).open() as file:
        rows = [*csv.DictReader(file)]
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


def test_the_curve_and_its_locking_range(command):
    Path("study.toml").write_text(STUDY)
    printed = command("response study.toml").out
    assert "locks it 1:1 at periods from 6.159" in printed and "1:2" not in printed
    columns = table("response.csv")
    assert_allclose(columns["shift"], -GAIN * np.sin(columns["phase"]), atol=1e-9)
    assert Path("response.png").exists()
    assert "--force" in command("response study.toml", code=2).err

    ranges = json.loads(command("response study.toml --json").out)["locking_ranges"]
    command("bifurcations study.toml")
    edges = [point.params["T"] for point in oscred.load("diagram.nc").at(0.02)]
    assert_allclose(edges, ranges["1:1"], atol=3e-3)


def test_the_waveforms(command):
    Path("study.toml").write_text(STUDY)
    assert "locks the rhythm 1:1" in command("entrain study.toml").out
    columns = table("entrain.csv")
    least = 2 * (2 * np.pi / 6.2 - 1) / GAIN
    assert_allclose(abs(columns["h"]).max(), 1.05 * least, rtol=0.02)
    assert "shifts the rhythm by -0.7854" in command("shift study.toml -o shift.nc").out
    assert_allclose(oscred.load("shift.nc").energy, (np.pi / 4 / GAIN) ** 2 / 12, rtol=0.02)


@pytest.mark.parametrize(
    "name, old, new, message",
    [
        ("response", "phases = 8", "channel = 'current'", "'h' or 'omega'"),
        ("response", "phases = 8", "attractor = 3", "the model has only"),
        ("response", "gamma = 0.1", "gamma = 0.9", "no rotating state or cycle"),
        ("entrain", "entrain = { period = 6.2, real = true }", "", "needs an [entrain]"),
        ("shift", ", duration = 12", "", "shift.duration: this is missing"),
        ("bifurcations", '["1:1"]', '["1/1"]', "cycles of the rhythm"),
    ],
)
def test_mistakes_leave_no_file(command, name, old, new, message):
    Path("study.toml").write_text(STUDY.replace(old, new))
    assert message in command(f"{name} study.toml", code=2).err
    assert [path.name for path in Path().iterdir()] == ["study.toml"]
