import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import cells, delta_threshold, pulse

import oscred
from oscred import models
from oscred.cli._shared import template
from oscred.io.study._numbers import number


@pytest.mark.parametrize(
    ("text", "half_turns"),
    [("0.8pi", 0.8), ("pi/2", 0.5), ("90deg", 0.5), ("-3*pi/4", -0.75), ("2 π", 2), ("45°", 0.25)],
)
def test_angles(text, half_turns):
    assert_allclose(number(text), np.pi * half_turns)


@pytest.mark.parametrize("text", ["2**8", "pi/0", "deg", "__import__('os')", "1e999", "", True])
def test_text_is_never_evaluated(text):
    with pytest.raises(ValueError, match="number"):
        number(text)


def test_the_template_is_the_papers_map_and_its_result_carries_it(tmp_path, found):
    (tmp_path / "study.toml").write_text(template(), encoding="utf-16", newline="\r\n")
    oscred.read_study(tmp_path / "study.toml").basin_map(size=16).save(tmp_path / "map.nc")
    saved = oscred.load(tmp_path / "map.nc")
    assert saved.settings["study"] == template()
    direct = oscred.basin_map(models.Bistable(), pulse, cells(16), attractors=found)
    assert_array_equal(saved.labels, direct.labels)


@pytest.mark.slow
def test_a_model_axis_moves_the_initial_attractor_with_it():
    text = template().replace("gamma = 0.1", 'gamma = "g"')
    text = text.replace('phi0 = { from = 0, to = "2pi", count = 256 }', "g = [0.1, 0.15]")
    basins = oscred.Study(text).basin_map(size=64)
    for gamma, labels in zip([0.1, 0.15], basins.labels, strict=True):
        threshold = delta_threshold(1.75, gamma)
        assert np.argmax(labels == 0) == np.ceil(64 * threshold - 0.5)


def test_populations_mixtures_complex_numbers_and_measured_phases(tmp_path):
    (tmp_path / "birds.csv").write_text("angle,n\n90,3\n180,1\n")
    text = """
        format_version = 1
        model = { name = "Two populations", gamma = 0.05 }
        simulate = { t_final = 1, times = 2 }
        values = { turn = "pi" }
        [[state]]
        name = "wrapped_cauchy"
        z = { modulus = 0.5, phase = "90deg" }
        [[state]]
        name = "mixture"
        weights = [0.5, 0.5]
        components = [{ name = "uniform" }, { name = "wrapped_cauchy", z = { im = -0.2 } }]
        [[reset]]
        population = 1
        fraction = 0.2
        to = { name = "phases", file = "birds.csv", unit = "deg", weights = "n", rotate = "turn" }
    """
    run = oscred.Study(text, tmp_path).simulate()
    assert_allclose(run.moment(1)[0], [0.5j, -0.08j - 0.2 * (0.75j - 0.25)])
    assert "birds.csv: 2 phases" in run.settings["sources"][0]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("gamma = 0.1", "gama = 0.1", "model: 'gama' is not a known key; did you mean 'gamma'"),
        ("[optimize]", "[optimise]", "did you mean 'optimize'"),
        ("t_final = 12", "tfinal = 12", "simulate: 'tfinal'.*'t_final'"),
        ('"bistable"', '"bistabel"', "did you mean 'bistable'"),
        ('phase = "phi0"', 'phase = "phi"', "reset.to.phase: 'phi'.*'phi0'"),
        ('phase = "phi0"', "phase = 1", "'phi0' is not used"),
        (', phase = "phi0"', "", "'phase' is missing"),
        ('theta0 = "0.8pi"', "theta0 = 0.8pi", "line 12.*Put angles in quotes"),
        ('theta0 = "0.8pi"', 'theta0 = "1+1"', r"model.theta0: '1\+1' is not a number"),
        ("gamma = 0.1", "gamma = -0.1", "model: `gamma` must be"),
        ("gamma = 0.1", "gamma = 0", "manifold_only"),
        ("to = 1, count = 256", "to = 1, count = 0", "axes.eps.count"),
        ("to = 1, count = 256", "to = 1", "axes.eps: an axis is"),
        ("index = -1", "index = 2", "state: `index` must be at most 1"),
        ("format_version = 1", "format_version = 2", "format_version is 2"),
        ("format_version = 1", "", "write format_version = 1"),
        ("count = 256", "count = 100000", "-o map.zarr"),
    ],
)
def test_mistakes_are_named(old, new, reason):
    assert old in template()
    with pytest.raises(ValueError, match=reason):
        oscred.Study(template().replace(old, new)).basin_map()


@pytest.mark.parametrize(
    ("new", "reason"),
    [
        ("gamma = .1", "line 11.*digit before the point"),
        ("gamma = 1.", "digit after the point"),
        ("gamma =\xa00.1", "no-break space. Type an ordinary space"),
        ("gamma = 0.1\u200b", "zero width space. Delete it"),
        ("gamma = −0.1", "minus sign"),
        ("gamma = 1/10", "no arithmetic"),
        ("gamma: 0.1", "Write = between"),
    ],
)
def test_slips_in_toml_come_with_their_cause_and_fix(new, reason):
    with pytest.raises(ValueError, match=reason):
        oscred.Study(template().replace("gamma = 0.1", new))


def test_a_name_that_was_cut_short_suggests_the_whole_one():
    with pytest.raises(ValueError, match="did you mean 'kuramoto_sakaguchi'"):
        oscred.Study(template().replace('"bistable"', '"kuramoto"'))


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ('to = "2pi"', "to = 360", 'axes.phi0.*radians.*"360deg"'),
        ("phi0 = 1.75", "phi0 = 100", "values.phi0"),
        ('theta0 = "0.8pi"', "theta0 = 144", "model.theta0"),
    ],
)
def test_degrees_in_place_of_radians_are_warned_of(old, new, place):
    with pytest.warns(RuntimeWarning, match=place):
        oscred.Study(template().replace(old, new))
    oscred.Study(template().replace('to = "2pi"', 'to = "360deg"'))


def test_a_grid_beyond_the_limit_is_refused_before_attractors_are_searched_for(monkeypatch):
    monkeypatch.setattr("oscred.io.study._study.search_model", None)
    with pytest.raises(ValueError, match="a store takes"):
        oscred.Study(template()).basin_map(size=10**6, store="never.zarr")


def test_errors_move_the_numbers_that_they_name():
    text = """
        format_version = 1
        model = { name = "kuramoto_sakaguchi", coupling = 0, gamma = 0.1 }
        state = { name = "measured", phases = [0.0], lead = 2 }
        spread = { name = "normal", sigma = 0.2 }
        errors = { first = { model.gamma = 0.05 } }
        simulate = { t_final = 3, times = 2 }
    """
    # Without coupling, |Z₁| = exp(−γt − σ²(lead + t)²/2).
    coherence = oscred.Study(text).simulate(first=2.0).coherence
    np.testing.assert_allclose(coherence, np.exp([-0.08, -0.6 - 0.5]), rtol=1e-6)
    with pytest.raises(ValueError, match=r"errors\.first: the study has no model\.gama"):
        oscred.Study(text.replace("model.gamma", "model.gama"))
