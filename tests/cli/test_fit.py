"""`oscred fit`, from a file to a study."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from experiments import evolve, kuramoto, peak_times, scattered
from numpy.testing import assert_allclose

import oscred

TS = np.arange(41) / 2


def write(name, ts, values, time="time"):
    header = ",".join([time, *(f"{'ab'[k % 2]}{k}" for k in range(values.shape[1]))])
    np.savetxt(name, np.column_stack([ts, values]), "%.7g", ",", header=header, comments="")


def phases(rng, coupling=0.9, ts=TS, **noise):
    speed = kuramoto(coupling, 0, 1.3)
    return evolve(speed, scattered(rng, 300), ts, rng, **(noise or {"gamma": 0.15}))


def test_phases_give_a_study_and_a_picture_and_replace_neither(command, rng):
    write("a.csv", TS, np.degrees(phases(rng)) % 360)
    assert "Pass --holds degrees" in command("fit a.csv", code=2).err
    out, err = command("fit a.csv --holds degrees --hold alpha=0")
    assert "Model check passed" in out and "`oscred desynchronize fit.toml`" in " ".join(
        out.split()
    )
    assert "a.csv: 300 oscillators at 41 times" in err
    model = tomllib.loads(Path("fit.toml").read_text("utf-8"))["model"]
    assert model.pop("name") == "kuramoto_sakaguchi"
    assert model == pytest.approx({"alpha": 0, "coupling": 0.9, "gamma": 0.15, "omega": 1.3}, 0.05)
    assert oscred.read_study("fit.toml").axes == ("eps", "phi0")
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    command("fit a.csv --holds degrees --hold alpha=0 -o whole.nc")
    assert repr(oscred.load("whole.nc")) in out
    assert "fit.toml exists already" in command("fit a.csv --holds degrees", code=2).err


def test_json_of_two_files_carries_a_failed_check_into_the_study(command, rng):
    for name, coupling in (("a\n[x].csv", 0.45), ("b.csv", 0.9)):
        write(name, TS, phases(rng, coupling, diffusion=0.15))
    options = (
        "--holds phases --hold alpha=0 --hold sigma=0 --hold diffusion=0 --separate coupling --json"
    )
    found = json.loads(command(f"fit 'a\n[x].csv' b.csv {options}").out)
    assert not found["adequate"] and "Gaussian noise" in found["check"]["looks_like"]
    assert found["format_version"] == 1 and "# Model check FAILED" in found["study"]
    assert tomllib.loads(found["study"])["model"]["coupling"] == found["params"]["coupling"][1]
    assert not Path("fit.toml").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--holds fases", "did you mean 'phases'"),
        ("--holds phases --periods 1 2", "--periods does not go with"),
        ("--holds phases --model kuramoto", "did you mean 'kuramoto_sakaguchi'"),
        ("--holds phases --model bistable", "Name the parameters to fit"),
        ("--holds phases --bounds k=0:1", "not a known parameter"),
        ("--holds phases --bounds gamma=1", "with a colon"),
        ("--holds phases --bounds gamma=0:__import__", "not a number"),
        ("--holds phases --bounds gamma=0:1 --hold gamma=1", "both"),
        ("--holds phases --separate k", "--separate names 'k'"),
        ("--holds phases --population a*", "exactly one --population"),
        ("--holds signals --periods 0.1 0.5", "--periods"),
        ("-o fit.csv", "must name a .toml file"),
        ("missing.csv --holds phases", "does not exist"),
    ],
)
def test_a_mistake_exits_with_2_and_writes_nothing(command, rng, options, words):
    write("a.csv", TS, rng.uniform(0, 6, (41, 4)))
    *_, line = command(f"fit a.csv {options}", code=2).err.splitlines()
    assert line.startswith("oscred: error:") and words in line
    assert [path.name for path in Path().iterdir()] == ["a.csv"]


@pytest.mark.slow
def test_spikes_and_a_model_of_ones_own(command, rng):
    ts = np.arange(0, 80, 0.2)
    trains = peak_times(ts, phases(rng, 0.3, ts, gamma=0.05, step=0.1))
    rows = [f"n{k},{t:.4f}" for k, train in enumerate(trains) for t in train]
    Path("a.csv").write_text("\n".join(["neuron,time", *rows]))
    Path("mine.py").write_text(
        "import oscred\n"
        "def build(k, gamma, omega, sigma=0.0):  # here sigma is the lag, and stays as it is\n"
        "    return oscred.models.KuramotoSakaguchi(k, sigma, gamma, omega)"
    )
    out = command("fit a.csv --holds spikes --model mine.py:build --bounds k=0:2").out
    assert "sigma" not in tomllib.loads(Path("fit.toml").read_text("utf-8"))["model"]
    assert "fit.toml --model mine.py:build" in " ".join(out.split())
    command("simulate fit.toml --model mine.py:build -o run.nc")
    assert abs(oscred.load("run.nc").coherence[-1] - (2 / 3) ** 0.5) < 0.03


@pytest.mark.slow
def test_the_study_of_a_bistable_population_gives_its_true_reset(command, rng):
    """The truth is the paper's model, 40 times slower and with a daily rhythm."""
    # The first dish stays together and the second falls apart, so the search starts from the first.
    hours, speed = np.arange(0, 300, 5.0), kuramoto(0.05, -0.8 * np.pi, 2 * np.pi / 24, -4)
    for name, coherence in (("a.csv", 0.9), ("b.csv", 0.7)):
        true = evolve(speed, scattered(rng, 300, coherence), hours, rng, gamma=0.0025, step=0.5)
        write(name, hours, true, "time (h)")
    assert (
        "2 attractors" in command("fit a.csv b.csv --holds phases --model nonlinear_kuramoto").out
    )
    assert "incoherence" in command("basin fit.toml --size 16").out
    assert json.loads(command("stimulus fit.toml --json").out)["verified"]
    reset = json.loads(command("optimize fit.toml --json").out)
    assert reset["verified"]
    text = Path("fit.toml").read_text("utf-8")
    Path("exact.toml").write_text(re.sub(r"(?m)^(margin|error\d|\[errors).*", "", text), "utf-8")
    exact = json.loads(command("optimize exact.toml --json").out)["params"]
    assert_allclose(exact["eps"], 0.09314, rtol=0.1)
    assert reset["time_unit"] == "hours"
    assert_allclose(reset["advance"], exact["phi0"] / (2 * np.pi) * 24.8, rtol=0.03)

    # The errors' part of the margin, against searches at their ends.
    def least(name, side):
        study = re.sub(r"(?m)^margin.*", "", text).replace("[values]", f"[values]\n{name} = {side}")
        return oscred.Study(study)._least_reset(["eps"], {}, False).cost

    sections = tomllib.loads(text)
    slopes = [(least(name, 0.1) - least(name, -0.1)) / 0.2 for name in sections["errors"]]
    margin = sections["optimize"]["margin"]["eps"] + np.linalg.norm(slopes)
    assert_allclose(reset["params"]["eps"] - exact["eps"], margin, rtol=0.01)
