"""New sizes and new numbers reuse the compiled solver."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import cells, pulse

import oscred
from oscred import distributions as dist
from oscred import models
from oscred._compiler import compiled


@pytest.fixture
def made(monkeypatch):
    """The names of the functions for which code is compiled or loaded."""
    names, compile_ = [], compiled.compile

    def noted(self, *arguments):
        names.append(self.__name__)
        return compile_(self, *arguments)

    monkeypatch.setattr(compiled, "compile", noted)
    return names


def test_a_grid_of_any_shape_holds_its_points_in_order(made):
    oscred.scan(models.Bistable(), pulse, cells(2), 2.0)
    made.clear()
    for rows, columns in [(1, 1), (3, 200), (37, 21), (130, 9)]:
        eps, phi0 = np.linspace(0, 1, rows), np.linspace(0, 6, columns)
        z1 = oscred.scan(models.Bistable(), pulse, {"eps": eps, "phi0": phi0}, 0.0).z1
        start = pulse(0.0, 0.0).moment(1).item()
        assert_allclose(z1, start + eps[:, None] * (np.exp(1j * phi0) - start), atol=1e-14)
    assert "_solve_chunk" not in made


def test_any_number_of_saved_times(made):
    model = oscred.Model(lambda t, z, p: (1.0, 0.0), 0.1)
    for count in (2, 1, 1024, 1025, 2500):
        ts = np.linspace(1, 9, count)
        run = oscred.simulate(model, dist.WrappedCauchy(0.5), ts)
        assert_allclose(run.variables[0], 0.5 * np.exp((1j - 0.1) * (ts - 1)), atol=1e-9)
        assert_allclose(run.final.moment(1), run.variables[0][-1])
    assert made.count("_stretch") <= 1


@pytest.mark.slow
def test_orbits_of_any_length(made):
    def state(z):
        return dist.WrappedCauchy(z)

    lengths = set()
    for force in (1.0, 3.0, 3.2):
        model = models.ForcedKuramoto(5.0, force, 3.4)
        basins = oscred.basin_map(model, state, {"z": [-0.9, 0.1, 0.9]})
        [cycle] = basins.attractors
        lengths.add(len(cycle.orbit))
        assert not np.asarray(basins.labels).any()
    assert len(lengths) > 1 and made.count("_solve_chunk") <= 2  # with a saddle, and without
