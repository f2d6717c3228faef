"""Phases from signals and from events, against the phases that made them."""

import re

import numpy as np
import pytest
from experiments import luminescence
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import oscred

TS = np.arange(400.0)
BAND = 16, 36


def turning(ts, offsets, period=24.0):
    return 2 * np.pi * np.asarray(ts)[:, None] / period + offsets


def errors(series, offsets, period=24.0):
    return np.angle(np.exp(1j * (series.phases - turning(series.ts, offsets, period))))


@given(st.floats(19, 27), st.floats(-6, 6), st.floats(-9, 9))
def test_a_damped_signal_on_a_baseline_gives_its_phase_in_any_unit(period, clock, scale):
    """A longer period would have its second harmonic at the edge of the band."""
    rng, unit = np.random.default_rng(0), 10**clock
    offsets = rng.uniform(0, 7, 8)
    signals = 10**scale * luminescence(TS, turning(TS, offsets, period), rng, 0, harmonic=0.3)
    series = oscred.Recording(unit * TS, signals).phases((16 * unit, 36 * unit))
    assert_allclose(series.ts[[0, -1]] / unit, [29, 370])
    assert abs(errors(series, offsets, period * unit)).max() < 0.07


def test_the_band_is_found_by_itself(rng):
    signals = luminescence(TS, turning(TS, rng.uniform(0, 7, 30), 10.0), rng)
    shortest, longest = map(float, oscred.Recording(TS, signals).phases().notes[0].split()[2::2])
    assert_allclose([shortest, longest], [10 / 1.5, 15], rtol=0.02)


def test_each_part_is_filtered_alone(rng):
    """Faint, scattered signals follow bright ones in step."""
    offsets, is_late = rng.uniform(0, 2 * np.pi, 200), (TS >= 200)[:, None]
    signals = np.where(is_late, np.cos(turning(TS, offsets)), 3000 * np.cos(turning(TS, 0)))
    recording, true = oscred.Recording(TS, signals), abs(np.exp(1j * offsets).mean())
    across, series = recording.phases(BAND), recording.phases(BAND, changes=[200])
    before, after = series.parts
    assert across.at(after.ts[0]).coherence > 0.8
    assert_allclose(after.coherence, true, atol=0.01)
    assert_allclose(before.coherence, 1)
    assert_allclose(series.at(300).moment(1), series.moment(1)[series.ts == 300], atol=1e-9)
    with pytest.raises(ValueError, match="No phases are known near t = 200"):
        series.at(200)


def test_arrhythmic_cells_are_named_and_left_out(rng):
    signals = luminescence(TS, turning(TS, rng.uniform(0, 7, 40)), rng)
    signals[:, 3], signals[:, 5] = rng.standard_normal(400), rng.standard_normal(400).cumsum()
    signals[:, 7], signals[:, 9] = 3 + TS, np.nan
    series = oscred.Recording(TS, signals).phases(BAND)
    assert series.arrhythmic == ("4", "6", "8", "10") and series.phases.shape[1] == 36
    assert "4 arrhythmic and left out: 4, 6, 8, 10" in repr(series)


def test_gaps_are_not_closed_up(rng):
    offsets = rng.uniform(0, 7, 8)
    ts = np.delete(TS, [100, 101, *range(200, 213)])
    series = oscred.Recording(ts, np.cos(turning(ts, offsets))).phases(BAND)
    assert abs(errors(series, offsets)).max() < 0.05
    assert 100 in series.ts and not ((series.ts > 171) & (series.ts < 241)).any()
    assert "16 missing values interpolated" in repr(series) and "long gap" in repr(series)


def test_uneven_times_are_interpolated(rng):
    ts, offsets = TS + rng.uniform(-0.2, 0.2, 400), rng.uniform(0, 7, 8)
    series = oscred.Recording(ts, np.cos(turning(ts, offsets))).phases(BAND)
    assert abs(errors(series, offsets)).max() < 0.02 and "uneven" in repr(series)


def test_events_give_phases_and_a_rate(rng):
    offsets = rng.uniform(0, 2 * np.pi, 50)
    times = [24 * (np.arange(1, 16) - x / (2 * np.pi)) for x in offsets]
    events = oscred.Events([*times, rng.uniform(0, 360, 200), [5.0]])
    series = events.phases(phase=np.pi, changes=[180])
    assert series.arrhythmic == ("51", "52") and len(series.parts) == 2
    assert abs(errors(series, offsets + np.pi)).max() < 1e-9
    assert_allclose(oscred.Events(times).between(20, 300).rate(24).quantities["rate"], 1 / 24)


SIGNALS = oscred.Recording(TS, np.cos(turning(TS, np.arange(3))))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: SIGNALS.phases((0.7, 1.5)), "unit of its times"),
        (lambda: SIGNALS.phases((36, 16)), "shortest, longest"),
        (lambda: SIGNALS.phases(BAND, changes=[30]), "too short"),
        (lambda: SIGNALS.phases(BAND, changes=[500]), "changes"),
        (lambda: SIGNALS.phases(BAND, populations=[0, 1]), "populations"),
        (lambda: oscred.Recording(TS, np.ones((400, 3))).phases(BAND), "no signal has a rhythm"),
        (lambda: oscred.Recording(TS[::-1], np.ones((400, 3))), "increas"),
        (lambda: oscred.Recording(TS, np.ones((3, 400))), "values"),
        (lambda: oscred.Events([[1.0, 2.0], [3.0]]).phases(), "three events"),
        (lambda: oscred.MeanField(TS, coherence=TS), "full scale"),
        (lambda: oscred.MeanField(TS), "what was measured"),
    ],
)
def test_mistakes_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("stride", [1, 30], ids=["many times", "few times"])
def test_a_simulation_is_measured_as_the_signals_were(rng, stride):
    true = turning(TS, np.cumsum(0.01 * rng.standard_cauchy((len(TS), 8)), axis=0))
    series = oscred.Recording(TS, np.cos(true)).phases(BAND)
    [smoothing] = series._smoothings
    smoothing.noise[:] = 0
    imitated = smoothing.imitate(true, np.arange(8), series.ts[::stride], rng)
    assert_allclose(np.exp(1j * imitated), np.exp(1j * series.phases[::stride]), atol=1e-3)


@pytest.mark.parametrize("hours", [72, 80, 96, 108])
@pytest.mark.parametrize("periods", [BAND, None])
@pytest.mark.parametrize("sharpness", [0.1, 5])
def test_a_few_days_of_any_waveform_are_a_rhythm(rng, hours, periods, sharpness):
    ts, offsets = np.arange(float(hours)), np.arange(6) / 5
    signals = np.exp(sharpness * np.cos(turning(ts, offsets)))
    signals += 0.01 * np.ptp(signals) * rng.standard_normal(signals.shape)
    series = oscred.Recording(ts, signals).phases(periods)
    assert not series.arrhythmic and abs(errors(series, offsets)).max() < 0.1


@pytest.mark.parametrize("hours", [80, 120, 400])
def test_white_noise_is_never_taken_for_a_rhythm_and_a_random_walk_seldom(rng, hours):
    ts, noise = np.arange(float(hours)), rng.standard_normal((hours, 2000))
    for signals, most in [(noise, 0), (noise.cumsum(axis=0), 2000 / 9)]:
        signals = np.hstack([np.cos(turning(ts, np.zeros(1))), signals])
        assert len(oscred.Recording(ts, signals).phases(BAND).names) - 1 <= most


def test_a_harmonic_in_the_band_is_reported():
    true = turning(TS, np.arange(4), 34.0)
    recording = oscred.Recording(TS, np.cos(true) + 0.4 * np.cos(2 * true))
    series = recording.phases(BAND)
    [swing] = re.findall(r"swing by (\S+) rad or more", repr(series))
    assert 1 < abs(errors(series, np.arange(4), 34.0)).max() / float(swing) < 2
    assert "swing" not in repr(recording.phases())


@pytest.mark.parametrize(("step", "end", "lost"), [(0.75, 330, False), (7.0, 121, True)])
def test_slower_sampling_is_used_or_its_loss_is_reported(step, end, lost):
    ts, offsets = np.append(np.arange(0, 150, 1 / 3), np.arange(150, 360, step)), np.arange(3)
    series = oscred.Recording(ts, np.cos(turning(ts, offsets))).phases(BAND)
    assert abs(series.ts[-1] - end) < 1 and abs(errors(series, offsets)).max() < 0.02
    assert ("no phases from 121 to 353" in repr(series)) == lost


def test_a_pause_in_spikes_has_no_phases_and_is_reported(rng):
    offsets = rng.normal(0, 0.2, 30)
    series = oscred.Events([100 * (np.r_[1:15, 25:40] - x / (2 * np.pi)) for x in offsets]).phases(
        5.0
    )
    assert np.nanmax(abs(errors(series, offsets, 100))) < 1e-9
    assert re.search(r"no phases from 1[23]\d\d to 26\d\d;", repr(series))


@pytest.mark.parametrize("start", [0, 1_700_000_000_000])
def test_spikes_on_the_edges_of_bins_are_counted_once(start):
    events = oscred.Events([(start + np.arange(k, 3001, 10)) / 1000 for k in range(10)])
    assert_allclose(events.rate(0.005).quantities["rate"], 100)
