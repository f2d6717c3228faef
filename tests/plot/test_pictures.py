"""Pictures stand alone."""

import jax
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose
from oracles import cells, pulse
from references import R

import oscred
from oscred import distributions as dist
from oscred import models

MODEL = models.Bistable()
ITS_NAME = "Bistable: γ = 0.1, θ₀ = 0.8π, θ₁ = 4"


def title(ax):
    return ax.get_title().replace("\n", " ")


def ticks(axis):
    axis.figure.canvas.draw()
    return [label.get_text() for label in axis.get_ticklabels()]


def legend(ax):
    entries = ax.get_legend()
    pairs = zip(entries.get_texts(), entries.legend_handles, strict=True)
    return {text.get_text(): to_hex(patch.get_facecolor()) for text, patch in pairs}


@pytest.fixture(scope="module")
def basins():
    return oscred.basin_map(MODEL, pulse, cells(4))


def test_a_map_names_its_model_and_its_reset_also_from_a_file(basins, tmp_path):
    expected = f"{ITS_NAME} from WrappedCauchy(0.9479), a fraction ε reset to Delta(φ₀)"
    basins.save(tmp_path / "map.nc")
    for result in (basins, oscred.load(tmp_path / "map.nc"), basins.fractions_along("eps")):
        assert title(result.plot()) == expected
    assert title(jax.tree.map(lambda x: x, basins).plot()) == ITS_NAME


def test_a_varied_parameter_is_named_and_an_angle_is_known_by_its_use():
    def state(where):
        return pulse(0.25, where)

    axes = {"gamma": [0.1, 0.2], "where": [1.0, 1.1]}
    ax = oscred.scan(lambda gamma: models.Bistable(gamma), state, axes, 0.1).plot()
    assert "γ varied" in title(ax) and "a fraction 0.25 reset to Delta(where)" in title(ax)
    assert all("pi" in tick for tick in ticks(ax.xaxis))
    assert not any("pi" in tick for tick in ticks(ax.yaxis))


def test_an_attractor_keeps_its_name_and_colour_in_any_list(basins):
    listed = [dist.WrappedCauchy(R), dist.Uniform()]
    backwards = oscred.basin_map(MODEL, pulse, cells(4), attractors=listed)
    assert backwards.names == basins.names[::-1]
    assert legend(backwards.plot()) == legend(basins.plot())
    assert len(set(legend(basins.plot()).values())) == 2


def test_runs_on_one_axes_keep_what_they_share_and_a_title_of_the_user_stays():
    first, second = (oscred.simulate(MODEL, pulse(eps, 1.0), [0, 1]) for eps in (0.1, 0.2))
    ax = first.plot()
    assert "a fraction 0.1 reset to Delta(1)" in title(ax)
    assert title(second.plot(ax)) == ITS_NAME
    noisier = oscred.simulate(MODEL.replace(gamma=0.2), pulse(0.1, 1.0), [0, 1])
    assert title(noisier.plot(ax)) == "Bistable: θ₀ = 0.8π, θ₁ = 4"
    ax = pyplot.subplots()[1]
    ax.set_title("mine")
    assert title(first.plot(ax)) == "mine"


def test_in_the_turning_frame_the_population_stays_in_the_middle():
    run = oscred.simulate(MODEL, dist.WrappedCauchy(R), np.linspace(0, 30, 7))
    phases = np.linspace(-3, 3, 5)
    still = np.tile(dist.WrappedCauchy(R).density(phases), (7, 1))
    assert_allclose(run.density(phases, frame="turning"), still, rtol=1e-6)
    ax = run.plot(frame="turning")
    assert_allclose(ax.get_ylim(), (-np.pi, np.pi))
    assert set(ax.collections[0].get_array().argmax(axis=0)) <= {127, 128}
    line = oscred.plot.trajectory(run, frame="turning").lines[0]
    assert_allclose(line.get_xydata(), np.tile([R, 0], (7, 1)), atol=1e-8)
    with pytest.raises(ValueError, match="`frame` must be"):
        run.plot(frame="rotating")


def test_nothing_is_drawn_across_a_gap_of_a_recording():
    ts = np.delete(np.arange(300.0), np.s_[140:160])
    recording = oscred.Recording(ts, np.cos(ts[:, None] / 4 + np.arange(3)), time_unit="hours")
    ax = recording.plot()
    assert ax.get_xlabel() == "$t$ (hours)" and ticks(ax.yaxis) == ["1", "2", "3"]
    coherence = recording.phases((16, 36)).plot().figure.axes[1]
    for line in (*ax.lines, *coherence.lines):
        x, y = line.get_xydata().T
        assert np.nanmax(np.diff(np.where(np.isnan(y), np.nan, x))) == 1
