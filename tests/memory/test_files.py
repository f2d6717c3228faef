"""Models with memory in saved results, pictures, studies and commands."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models

STUDY = """
format_version = 1
[model]
{model}
[state]
{state}
[values]
q0 = 0.3
[auxiliary]
q = "q0"
[simulate]
t_final = 3
times = 4
"""
START = 'name = "wrapped_cauchy"\nz = 0.5'
OWN = """
import pathlib, oscred
pathlib.Path("ran").touch()

def build(bias=1.0):
    def forces(t, z, p, x):
        return bias - x["i"], 0.5, {"q": x["i"], "i": bias - z[1].imag - 2 * x["i"] - x["q"]}
    return oscred.Model(forces, 0.05, auxiliary={"q": 0.0, "i": 0.0})

def broken():
    return 1 / 0

def other():
    return 3
"""


def test_variables_are_saved_and_drawn(tmp_path):
    def forces(t, z, p, x):
        return 1.0, z[1], {"a/b": 1e-9 * z[1] * jnp.ones((2, 2)) - x["a/b"], "s": 1 - x["s"]}

    model = oscred.Model(forces, 0.1, auxiliary={"a/b": np.zeros((2, 2), complex), "s": 0.0})
    run = oscred.simulate(model, dist.Delta(0.0), [0, 1, 2])
    run.save(tmp_path / "run.nc")
    store = oscred.scan(model, dist.Delta, {"phase": [0.0, 1.0]}, 2.0, store=tmp_path / "scan.zarr")
    saved, scan = oscred.load(tmp_path / "run.nc"), store.load()
    for name, values in run.auxiliary.items():
        assert np.array_equal(saved.auxiliary[name], values)
        assert_allclose(scan.auxiliary[name][0], values[-1], rtol=1e-8)
    assert_allclose(saved.auxiliary["s"], 1 - np.exp(-saved.ts), atol=1e-9)
    legend = [text.get_text() for text in oscred.plot.auxiliary(saved).get_legend().get_texts()]
    assert legend == ["a/b / $10^{-10}$", "$s$ / $10^{-1}$"]
    assert_allclose(scan.plot(auxiliary="s").lines[0].get_ydata(), 1 - np.exp(-2))


def test_a_command_takes_the_users_model_and_a_study_alone_runs_no_code(command):
    Path("mine.py").write_text(OWN)
    for name, table in [
        ("own", 'name = "mine.py:build"\nbias = 1.5'),
        ("ready", 'name = "loaded_josephson"'),
    ]:
        Path(f"{name}.toml").write_text(STUDY.format(model=table, state=START))
    assert "--model" in command("simulate own.toml", code=2).err and not Path("ran").exists()
    command("simulate own.toml --model mine.py:build -o run.csv")
    table = np.genfromtxt("run.csv", delimiter=",", names=True)
    assert table["auxiliary_q"][0] == 0.3
    assert_allclose(
        table["auxiliary_i"], oscred.read_study("ready.toml").simulate().auxiliary["i"], atol=1e-9
    )


@pytest.mark.parametrize(
    ("reference", "cause"),
    [
        ("mine.py", "FILE.py:FUNCTION"),
        ("absent.py:build", "absent.py"),
        ("mine.py:bild", "it has build, broken, other"),
        ("mine.py:broken", "mine.py, line 11: ZeroDivisionError"),
        ("mine.py:other", "must be a Model"),
    ],
)
def test_a_bad_model_is_refused_in_one_line(command, reference, cause):
    Path("mine.py").write_text(OWN)
    [line] = command(f"simulate --model {reference}", code=2).err.splitlines()
    assert cause in line


def test_a_study_starts_from_an_attractor_with_its_past():
    tables = 'model = { name = "delayed_kuramoto" }\nstate = { name = "attractor", index = 1 }'
    run = oscred.Study(f"format_version = 1\n{tables}").simulate()
    assert run.model.tau == models.DelayedKuramoto().tau
    assert_allclose(
        run.moment(1), known.FAST_R * np.exp(1j * known.FAST_FREQUENCY * run.ts), atol=1e-7
    )
