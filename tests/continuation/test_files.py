"""Diagrams as files and pictures, and from a study."""

import csv
import json
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import models

STUDY = """
format_version = 1
model = { name = "bistable", gamma = "noise" }
state = { name = "wrapped_cauchy", z = "r" }
axes = { r = { from = 0, to = 1, count = 50 } }

[bifurcations]
bounds = { noise = [0.05, 0.25] }
"""


@pytest.fixture(scope="module")
def diagram():
    return oscred.bifurcations(models.ForcedKuramoto(detuning=-5.0), {"force": (0, 6)})


def test_a_diagram_comes_back_whole(diagram, tmp_path):
    diagram.save(tmp_path / "diagram.nc")
    loaded = oscred.load(tmp_path / "diagram.nc")
    assert repr(loaded) == repr(diagram) and loaded.settings == diagram.settings
    for name in ("branches", "points"):
        np.testing.assert_equal(*([vars(x) for x in getattr(d, name)] for d in (loaded, diagram)))
    assert diagram.to_xarray()["params_force"].size == sum(map(len, diagram.branches))
    with pytest.raises(FileExistsError):
        diagram.save(tmp_path / "diagram.nc")
    eqx.tree_at(lambda d: d.points, diagram, ()).save(tmp_path / "plain.nc")
    assert oscred.load(tmp_path / "plain.nc").points == ()


def test_stable_branches_are_solid_and_a_cycle_has_two_lines(diagram):
    ax, [hopf] = diagram.plot(), diagram.points
    lines = [line for line in ax.lines if line.get_linestyle() != "None"]
    dashed, *solid = sorted(lines, key=lambda line: line.get_linestyle() == "-")
    assert dashed.get_linestyle() != "-" and dashed.get_xdata().max() == hopf.params["force"]
    assert [line.get_linestyle() for line in solid] == ["-"] * 3
    assert [text.get_text() for text in ax.texts] == ["H"]
    with pytest.raises(ValueError, match="must be one of coherence"):
        diagram.plot(quantity="rate")


def test_the_command(command):
    Path("study.toml").write_text(STUDY + "fractions = 3\n")
    assert "fold" in command("bifurcations study.toml").out and Path("diagram.png").exists()
    saved = oscred.load("diagram.nc")
    assert saved.settings["study"].startswith(STUDY)
    [fold] = json.loads(command("bifurcations study.toml --json").out)["points"]
    assert fold["params"] == saved.points[0].params
    assert "--force" in command("bifurcations study.toml", code=2).err

    command("bifurcations study.toml -o table.csv")
    with Path("table.csv").open() as file:
        [row] = [row for row in csv.DictReader(file) if row["special"]]
    s = float(row["coherence_mean"]) ** 2
    assert_allclose(float(row["noise"]), (1 - s) * np.cos(0.8 * np.pi + 4 * s))


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("bounds = { noise", "values = { noise", "not a known key"),
        ("[0.05, 0.25] }", "[0.05, 0.25], r = [0, 1] }", "'r' is no parameter of the model"),
        ("[0.05, 0.25]", "[-1, 1]", "non-negative"),
        ("[bifurcations]", "[bifurcations]\nquantity = 'rate'", "must be one of coherence"),
    ],
)
def test_mistakes_in_a_study_leave_no_file(command, old, new, message):
    Path("study.toml").write_text(STUDY.replace(old, new))
    assert message in command("bifurcations study.toml", code=2).err
    assert not Path("diagram.nc").exists()
