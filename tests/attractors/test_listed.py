"""Listed attractors are checked against the model that they are used with."""

import jax
import numpy as np
import pytest
from references import R_SADDLE, R

import oscred
from oscred import distributions as dist
from oscred import models

SYNC = dist.WrappedCauchy(R)


def cauchy(r):
    return dist.WrappedCauchy(r)


@pytest.mark.slow
def test_each_value_of_a_scanned_parameter_is_checked(found):
    axes = {"gamma": [0.1, 0.19, 0.3]}
    with pytest.warns(RuntimeWarning, match=r"`attractors\[1\]` is no attractor of 2 of the 3"):
        basins = oscred.basin_map(
            lambda gamma: models.Bistable(gamma), SYNC, axes, attractors=found
        )
    assert basins.labels.tolist() == [1, 0, 0]


def test_an_unstable_state_labels_nothing():
    listed, axes = [dist.Uniform(), cauchy(0.8**0.5)], {"r": [1e-4, 0.008, 0.05]}
    with pytest.warns(RuntimeWarning, match=r"`attractors\[0\]` is unstable"):
        basins = oscred.basin_map(models.KuramotoSakaguchi(), cauchy, axes, attractors=listed)
    assert basins.labels.tolist() == [1, 1, 1]


def test_a_saddle_does_not_stand_for_the_attractor_beside_it():
    listed, axes = (
        [dist.Uniform(), cauchy(R_SADDLE), SYNC],
        {"r": R_SADDLE + np.array([-1e-3, 1e-3])},
    )
    with pytest.warns(RuntimeWarning, match=r"`attractors\[1\]` is unstable"):
        basins = oscred.basin_map(models.Bistable(), cauchy, axes, attractors=listed)
    assert basins.labels.tolist() == [0, 2]


def test_a_state_listed_twice_has_one_label():
    listed, axes = [SYNC, dist.Uniform(), cauchy(1j * R)], {"r": [0.1, 0.9, -0.9]}
    with pytest.warns(RuntimeWarning, match=r"`attractors\[2\]` is the same attractor"):
        basins = oscred.basin_map(models.Bistable(), cauchy, axes, attractors=listed)
    assert basins.labels.tolist() == [1, 0, 0]


def test_points_of_an_attractor_that_is_not_listed_say_so():
    with pytest.warns(RuntimeWarning, match="1 were near none.*add what is missing"):
        basins = oscred.basin_map(models.Bistable(), cauchy, {"r": [0.1, 0.9]}, attractors=[SYNC])
    assert basins.labels.tolist() == [-1, 0]


def test_under_jit_a_run_must_stay_to_get_a_label(found):
    @jax.jit
    def labels(gamma):
        return oscred.basin_map(models.Bistable(gamma), cauchy, {"r": [R]}, attractors=found).labels

    assert [int(labels(gamma)[0]) for gamma in (0.1, 0.19)] == [1, 0]

    @jax.jit
    def on_incoherence(coupling):
        model, axes = models.KuramotoSakaguchi(coupling), {"r": [0.0]}
        return oscred.basin_map(model, cauchy, axes, attractors=[dist.Uniform()]).labels

    assert [int(on_incoherence(coupling)[0]) for coupling in (0.1, 1.0)] == [0, -1]
