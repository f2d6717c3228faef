import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.maps._entropy import entropy_of
from oscred.maps._uncertainty import fitted


def cauchy(r):
    return dist.WrappedCauchy(r)


def test_the_edge_state_of_the_bistable_model_is_its_saddle(found):
    edge = oscred.edge_state(models.Bistable(), found[1], dist.Uniform())
    assert edge.kind == "rotating" and edge.exponent > 0
    assert_allclose(edge.coherence, known.R_SADDLE, atol=1e-9)
    with pytest.raises(ValueError, match="are both"):
        oscred.edge_state(models.Bistable(), 1, -1)
    with pytest.raises(ValueError, match="Found no two attractors"):
        oscred.edge_state(models.Bistable(0.3))


@pytest.mark.slow
def test_the_edge_of_bursting_is_a_cycle_whose_sides_part():
    model = models.DepressingQIF()
    edge = oscred.edge_state(model)
    assert edge.kind == "cycle" and abs(edge.multipliers[0]) > 1 > abs(edge.multipliers[2])
    closed = oscred.simulate(model, edge.state, [0, edge.period], rtol=1e-12)
    assert abs(closed.moment(1)[-1] - edge.orbit[0]) < 1e-7

    def beside(shift):
        return oscred.with_auxiliary(edge.state, A=edge.auxiliary["A"][0] + shift)

    assert sorted(oscred.basin_map(model, beside, {"shift": [-1e-4, 1e-4]}).labels) == [0, 1]


def test_entropy_against_counting():
    r = (np.arange(23) + 0.5) / 20 * 0.869
    basins = oscred.basin_map(models.Bistable(), cauchy, {"r": r})
    mixed = -0.6 * np.log(0.6) - 0.4 * np.log(0.4)  # two of the fourth box lie beyond the saddle
    assert_allclose(basins.entropy(), (mixed / 4, mixed))
    assert_allclose(entropy_of(np.indices((6, 9)).sum(axis=0) % 3, 3), np.log(3))
    assert entropy_of(np.zeros((4, 4), int), 2) == (0, 0)
    with pytest.warns(RuntimeWarning, match="2 of 4 cells"):
        assert_allclose(entropy_of(np.array([[0, 1], [-1, -1]]), 2), np.log(2))


def test_a_smooth_boundary_has_the_exponent_one():
    sizes = [0.003, 0.01, 0.03]
    result = oscred.uncertainty_exponent(models.Bistable(), cauchy, {"r": (0, 1)}, distances=sizes)
    assert result.low < 1 < result.high < result.low + 0.25
    assert_allclose(result.shares, np.array(sizes) / 0.94, rtol=0.3)
    assert result.plot().get_xscale() == "log"
    with pytest.raises(ValueError, match="hold a boundary"):
        oscred.uncertainty_exponent(models.Bistable(), cauchy, {"r": (0, 0.5)}, 100)


def test_the_interval_covers_the_exponent_of_a_cantor_set(rng):
    def side(x):
        """By the level at which x falls into a middle third."""
        return ((x[..., None] * 3.0 ** np.arange(1, 30)).astype(int) % 3 == 1).argmax(axis=-1) % 2

    sizes, hits = 3.0 ** -np.array([10, 8, 6]), 0
    for _ in range(100):
        x = rng.uniform(0, 1, 1500)
        parted = side(x) != side((x + sizes[:, None] * rng.choice([-1, 1], (3, len(x)))) % 1)
        result = fitted(sizes, parted, np.ones(3), 0.95, 1)
        hits += result.low < 1 - np.log(2) / np.log(3) < result.high
    assert 88 <= hits < 100
    with pytest.warns(RuntimeWarning, match="no power law"):
        fitted(sizes, rng.uniform(size=(3, 5000)) < [[0.01], [0.3], [0.3]], np.ones(3), 0.95, 1)
