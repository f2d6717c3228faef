"""What a recording shows without a model, and its phases up to the ends."""

import json

import numpy as np
import pytest
from experiments import evolve, kuramoto, luminescence, tissue
from numpy.testing import assert_allclose

import oscred

TS, OMEGA = np.arange(240.0), 2 * np.pi / 24


def test_the_summary_of_oscillators_that_wander_freely(rng, tmp_path):
    own = rng.normal(0, 0.01, 500)
    phases = evolve(kuramoto(0, omega=OMEGA + own), np.zeros(500), TS, rng, 0, 0.0002, step=1)
    signals = 7 + 3 * np.exp(-TS[:, None] / 200) * np.cos(phases)
    summary = oscred.Recording(TS, signals, time_unit="hours").phases(ends=True).summary()
    [part] = summary.parts
    assert_allclose([part.period, part.period_spread], [24, 24 * 0.01 / OMEGA], atol=0.15)
    assert_allclose([part.amplitude, part.damping], [3 * np.exp(-0.6), 1 / 200], rtol=0.03)
    assert_allclose(part.coherence, abs(np.exp(1j * phases).mean(axis=1)).mean(), atol=0.01)
    assert_allclose(part.wander, (2 * 0.0002 * 24) ** 0.5, rtol=0.25)
    assert part.jumps < 0.02 and "halving in 13" in str(summary) and "from 0.9" in str(summary)
    assert json.loads(json.dumps(summary.to_dict()))["parts"][0]["period"] == part.period
    summary.save(tmp_path / "summary.nc")
    assert str(loaded := oscred.load(tmp_path / "summary.nc")) == str(summary)
    assert loaded.plot().get_ylabel() == "$|Z_1|$"


@pytest.mark.parametrize(
    ("sigma", "diffusion", "words"),
    [(0.03, 0.001, "oscillators keep their"), (0, 0.01, "do not keep their")],
)
def test_whether_offsets_are_kept(sigma, diffusion, words, rng):
    series = oscred.PhaseSeries(TS, tissue(rng, TS, 200, 0.1, sigma, diffusion, start=0.3))
    assert words in " ".join(str(series.summary()).split())


def test_each_part_and_population_is_described(rng):
    phases = TS[:, None] * np.repeat([OMEGA, OMEGA / 2], 5) + rng.normal(0, 0.01, (240, 10))
    series = oscred.PhaseSeries(TS, phases, changes=[100], populations=np.repeat([0, 1], 5))
    parts = series.summary().parts
    assert [(x.start, x.population) for x in parts] == [(0, 0), (0, 1), (100, 0), (100, 1)]
    assert_allclose([x.period for x in parts], [24, 48, 24, 48], rtol=0.01)


@pytest.mark.parametrize("times", [1, 2, 9])
def test_phases_that_stand_still(times):
    assert "do not turn" in str(oscred.PhaseSeries(TS[:times], np.ones((times, 6))).summary())


@pytest.mark.parametrize("noise", [0.05, 0.3])
def test_phases_at_the_ends_are_about_as_good_as_they_say(noise, rng):
    true = tissue(rng, TS[:120], 300, 0.03, 0.01, 0.001)
    signals = luminescence(TS[:120], true, rng, noise, harmonic=0.2)
    series = oscred.Recording(TS[:120], signals).phases((16, 36), ends=True)
    assert_allclose(series.ts, TS[:120])
    misses = np.angle(np.exp(1j * (series.phases - true[:, [int(k) - 1 for k in series.names]])))
    for rows in (slice(6), slice(50, 70), slice(-6, None)):
        ratio = np.sqrt(np.nanmean((misses / series.errors)[rows] ** 2))
        assert 0.6 < ratio < 1.6 and np.nanstd(misses[rows]) < 0.2 + noise


def test_cells_that_vanish_in_each_trough_keep_their_phases(rng):
    true = OMEGA * TS[:, None] + rng.normal(0, 0.2, 6)
    signals = 2 + np.cos(true) + rng.normal(0, 0.02, true.shape)
    series = oscred.Recording(TS, np.where(np.cos(true) < -0.4, np.nan, signals)).phases()
    misses = np.angle(np.exp(1j * (series.phases - true[series.ts.astype(int)])))
    assert not series.arrhythmic and abs(misses).max() < 0.06


def test_noise_with_such_gaps_is_no_rhythm(rng):
    signals = np.column_stack([np.cos(OMEGA * TS), rng.standard_normal((240, 200))])
    signals[np.cos(OMEGA * TS) < -0.4, 1:] = np.nan
    assert oscred.Recording(TS, signals).phases((16, 36)).names == ("1",)


def test_bursts_are_found_among_stray_spikes(rng):
    starts = 60 * np.arange(1, 9) + rng.normal(0, 5, (3, 8))
    within = np.cumsum(rng.exponential(0.1, (3, 8, 10)), axis=-1)
    spikes = (starts[..., None] + within - within[..., :1]).reshape(3, -1)
    events = oscred.Events([np.append(x, [30, 150]) for x in spikes])
    assert_allclose(events.bursts().times, starts)
    with pytest.raises(ValueError, match="`silence`"):
        oscred.Events([np.cumsum(rng.exponential(1, 500))]).bursts()


def test_some_oscillators_can_be_selected():
    recording = oscred.Recording(TS, np.ones((240, 3)), names="abc")
    assert (
        recording.select([True, False, True]).names == recording.select([0, 2]).names == ("a", "c")
    )
    with pytest.raises(ValueError, match="`which`"):
        recording.select([3])
