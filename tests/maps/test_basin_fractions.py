import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import BOUNDS, bistable_radii, pulse

import oscred
from oscred import distributions as dist
from oscred import models

GAMMAS = [0.05, 0.1, 0.15, 0.2]


def model(gamma):
    return models.Bistable(gamma)


def cauchy(r):
    return dist.WrappedCauchy(r)


@pytest.mark.slow
def test_attractors_are_matched_along_a_model_parameter_until_one_vanishes(tmp_path):
    r = (np.arange(200) + 0.5) / 200
    basins = oscred.basin_map(model, cauchy, {"r": r, "gamma": GAMMAS})
    radii = np.array([bistable_radii(gamma) or [1, np.nan] for gamma in GAMMAS])
    assert np.isnan(radii[-1, 1])
    assert_allclose(basins.branches.coherence, np.transpose([np.zeros(4), radii[:, 1]]), atol=1e-9)
    assert_array_equal(basins.labels, r[None] > radii[:, :1])
    along = basins.fractions_along("gamma")
    assert_allclose(along.values[0], radii[:, 0], atol=0.003)
    assert len(along.plot().lines) == 2
    basins.save(tmp_path / "map.nc")
    assert oscred.load(tmp_path / "map.nc").names == basins.names
    assert basins.names[1] == f"rotating, |Z₁| = {radii[2, 1]:.3f}–{radii[0, 1]:.3f}"


@pytest.mark.slow
def test_sampled_fractions_cover_the_true_ones(found):
    result = oscred.basin_fractions(models.Bistable(), pulse, BOUNDS, 20_000, attractors=found)
    _, low, high = result.estimate(confidence=0.999)
    assert low < 24179 / 256**2 < high < low + 0.025
    assert "incoherence" in repr(result) and len(result.plot().patches) == 2

    along = oscred.basin_fractions(model, cauchy, {"r": (0, 1)}, 500, axes={"gamma": GAMMAS[:2]})
    saddles = np.array([bistable_radii(gamma)[0] for gamma in GAMMAS[:2]])
    assert_array_equal(along.labels, along.points["r"][None] > saddles[:, None])
    with pytest.raises(ValueError, match="sampled name"):
        oscred.basin_fractions(model, dist.Uniform(), {"gamma": (0.1, 0.2)})
