"""A search with nothing to switch to says so."""

import json
from pathlib import Path

import numpy as np
import pytest
import references as known
from oracles import BOUNDS, pulse

import oscred
from oscred import distributions as dist
from oscred import models

ONE_ATTRACTOR = models.KuramotoSakaguchi(0.0477, 0.0, 0.00504, 0.2466)
STUDY = """format_version = 1
model = { name = "kuramoto_sakaguchi" }
state = { name = "attractor" }
reset = { fraction = "eps", to = { name = "delta", phase = "phi0" } }
axes = { eps = { from = 0, to = 1, count = 8 }, phi0 = { from = 0, to = "2pi", count = 8 } }
"""


def test_one_attractor_leaves_nothing_to_switch_to():
    best = oscred.minimal_reset(ONE_ATTRACTOR, pulse, BOUNDS, "eps")
    assert not best.verified and best.cost is None
    assert "nothing to switch to" in best.message and "`desynchronize`" in best.message
    with pytest.warns(RuntimeWarning, match="nothing to switch to"):
        curve = oscred.critical_curve(ONE_ATTRACTOR, pulse, {"phi0": [1.0]}, {"eps": (0, 1)})
    assert np.isnan(curve.values).all()


def test_an_unstable_target_is_not_reached():
    listed = [dist.Uniform(), dist.WrappedCauchy(0.888)]
    with pytest.warns(RuntimeWarning, match="is unstable"):
        best = oscred.minimal_reset(ONE_ATTRACTOR, pulse, BOUNDS, "eps", attractors=listed)
    assert not best.verified and "not an attractor" in best.message


@pytest.mark.slow
def test_one_listed_target_of_a_bistable_model_is_searched_for():
    def state(eps):
        return oscred.reset(dist.WrappedCauchy(known.R), eps, dist.Uniform())

    listed = [dist.Uniform()]
    best = oscred.minimal_reset(models.Bistable(), state, {"eps": (0, 1)}, "eps", attractors=listed)
    assert best.verified and abs(best.cost - known.LEAST_UNIFORM_RESET) < 1e-5


@pytest.mark.slow
def test_the_command_exits_with_one(command):
    Path("one.toml").write_text(STUDY)
    assert "nothing to switch to" in command("optimize one.toml", code=1).out
    assert json.loads(Path("reset.json").read_text())["verified"] is False
