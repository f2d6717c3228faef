"""`oscred inspect` and `oscred fit` on signals with the traits of real ones."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from experiments import evolve, kuramoto, luminescence, tissue
from numpy.testing import assert_allclose

import oscred

HOURS, OMEGA = np.arange(190.0), 2 * np.pi / 24


def write(name, ts, values, names=None, time="time (h)"):
    header = ",".join([time, *(names or (f"c{k}" for k in range(values.shape[1])))])
    np.savetxt(name, np.column_stack([ts, values]), "%.7g", ",", header=header, comments="")


def glow(phases, rng, ts=HOURS):
    return luminescence(ts, phases, rng, 0.1, harmonic=0.2)


def words(text):
    return " ".join(text.split())


def test_inspect_describes_groups_and_replaces_nothing(command, rng):
    groups = [tissue(rng, HOURS, 8, 0, 0.002, 1e-4, start=0.2, period=x) for x in (24, 30)]
    write("a.csv", HOURS, glow(np.hstack(groups), rng), ["wt"] * 8 + ["slow"] * 8)
    assert "8 oscillators in slow: period" in words(command("inspect a.csv --groups").out)
    assert Path("inspect.png").read_bytes().startswith(b"\x89PNG")
    assert "exists already" in command("inspect a.csv", code=2).err
    parts = json.loads(command("inspect a.csv --group w* --group s* --json").out)["parts"]
    assert_allclose([part["period"] for part in parts], [24, 30], rtol=0.02)
    found = json.loads(command("fit a.csv --groups --independent --json").out)
    assert_allclose(found["by_recording"]["omega"]["values"], [OMEGA, OMEGA * 0.8], rtol=0.03)
    assert "coupling" not in found["comparison"]["ingredients"]


def test_separate_wells_are_not_coupled(command, rng):
    wells = tissue(rng, HOURS[:120], 96, 0, 0.003, 1e-4, start=0.1, period=22)
    write("a.csv", HOURS[:120], glow(wells, rng, HOURS[:120]))
    out = words(command("fit a.csv").out)
    assert "no evidence of coupling." in out and "Without coupling" in out
    model = tomllib.loads(Path("fit.toml").read_text("utf-8"))["model"]
    assert model["coupling"] == 0 and model["omega"] == pytest.approx(2 * np.pi / 22, 0.03)


def test_the_study_of_locked_cells_starts_where_they_were_left(command, rng):
    phases = tissue(rng, HOURS, 200, 0.05, 0.02, 0.001, start=0.9)
    write("a.csv", HOURS, glow(phases, rng))
    found = json.loads(command("fit a.csv --json").out)
    assert found["adequate"] and found["comparison"]["dropped"] == ["alpha", "gamma"]
    assert found["params"]["gamma"] == 0 < found["intervals"]["gamma"][1]
    # Their offsets go with their frequencies, or the coherence would sag at first.
    run = oscred.Study(found["study"]).simulate(eps=0.0)
    assert abs(run.coherence - abs(np.exp(1j * phases[-12]).mean())).max() < 0.03


def test_a_coupling_that_rises_at_a_change_is_said_to(command, rng):
    weak = tissue(rng, HOURS[:144], 200, 0.0, 0.008, 0.003, start=0.5)
    strong = tissue(rng, HOURS[:144], 200, 0.06, 0.008, 0.003, start=1.3)
    ts = np.arange(288.0)
    write("a.csv", ts, glow(np.vstack([weak, strong]), rng, ts))
    found = json.loads(command("fit a.csv --changes 144 --json").out)
    assert "The coupling rises from coupling[0] to coupling[1]." in found["study"]
    assert found["params"]["coupling"] == found["by_recording"]["coupling"]["values"][1]
    assert_allclose(found["by_recording"]["coupling"]["values"], [0, 0.06], atol=0.012)


def test_no_advice_follows_from_a_model_that_failed(command, rng):
    write("a.csv", HOURS, glow(tissue(rng, HOURS, 200, 0.06, 0.015, 0.003, start=1.4), rng))
    out = words(command("fit a.csv --independent").out)
    assert "No advice on resets follows, since the model failed its check." in out
    assert "desynchronize" not in out and "no reset" not in out
    with pytest.warns(RuntimeWarning, match="Do not rely on what this study predicts"):
        oscred.read_study("fit.toml")


@pytest.mark.slow
def test_the_times_of_stimuli_are_an_input(command, rng):
    plain = kuramoto(0.03, omega=OMEGA + rng.normal(0, 0.01, 300))

    def speed(t, phases):
        return plain(t, phases) + 0.3 * (60 <= t < 62 or 121 <= t < 123) * np.sin(1 - phases)

    write(
        "a.csv", HOURS, glow(evolve(speed, rng.normal(0, 1, 300), HOURS, rng, 0, 0.001, 0.25), rng)
    )
    stimuli = "--stimulus 60 --stimulus 121 --stimulus-duration 2"
    found = json.loads(command(f"fit a.csv {stimuli} --json").out)
    values = [found["params"][name] for name in ("coupling", "kick", "kick_phase")]
    assert_allclose(values, [0.03, 0.6, 1], rtol=0.15)
    assert found["adequate"] and "kick" not in tomllib.loads(found["study"])["model"]


@pytest.mark.slow
def test_a_potential_in_any_unit(command, rng):
    ts = np.arange(400) / 400
    ringing = np.exp(-4 * ts) * np.cos(107 * ts + 1) + rng.normal(0, 0.02, 400)
    write("a.csv", ts, 50 - 300 * ringing[:, None], time="time (s)")
    found = json.loads(command("fit a.csv --hold coupling=0 --json").out)
    assert_allclose([found["params"][name] for name in ("gamma", "omega")], [4, 107], rtol=0.03)
    assert found["adequate"]
    command("fit a.csv --hold coupling=0 -o fit.png")


def test_a_rhythm_in_bursts_is_described_and_gets_no_fit(command, rng):
    ts = np.arange(2000) / 200
    bursts = np.sin(2 * ts) ** 4 * np.cos(2 * np.pi * 17 * ts) + rng.normal(0, 0.03, 2000)
    np.save("a.npy", 200 * bursts)
    out = words(command("fit a.npy --dt 0.005 --time-unit s --holds mean-field", code=1).out)
    assert "(17 Hz)" in out and "in bursts" in out and "No model was fitted" in out
    assert [path.name for path in Path().iterdir()] == ["a.npy"]


def test_bursts_and_a_rate_from_spike_trains(command, rng):
    starts = 60 * np.arange(1, 9) + rng.normal(0, 0.5, (4, 8))
    spikes = (starts[..., None] + np.cumsum(rng.exponential(0.1, (4, 8, 6)), -1)).reshape(4, -1)
    rows = [f"u{k},{t:.4f}" for k, train in enumerate(spikes) for t in train]
    Path("a.csv").write_text("\n".join(["Channel,Time", *rows]))
    [part] = json.loads(command("inspect a.csv --holds bursts --json").out)["parts"]
    assert part["oscillators"] == 4 and part["period"] == pytest.approx(60, 0.01)
    assert "--bin" in command("fit a.csv --holds rate", code=2).err
    assert "MeanField(rate at" in command("fit a.csv --holds spikes --bin 2", code=2).err


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--groups", "names that repeat"),
        ("--group c* --group x*", "'x*' fits no name"),
        ("--silence 3", "--silence does not go with"),
        ("--stimulus 900", "No --stimulus falls"),
        ("--stimulus-duration 2", "needs the times"),
        ("--stimulus 90 --stimulus-duration 0", "positive"),
        ("--independent --hold coupling=1", "--independent"),
    ],
)
def test_a_mistake_is_named(command, rng, options, reason):
    write("a.csv", HOURS, np.cos(OMEGA * HOURS[:, None] + np.arange(4)))
    assert reason in command(f"fit a.csv {options}", code=2).err.splitlines()[-1]
