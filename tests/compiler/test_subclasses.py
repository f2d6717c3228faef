"""The methods of a user's subclass may read anything, and no older code may stand in for them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models

pytestmark = pytest.mark.slow  # each change drops all the compiled code of the process
KNOBS = {"gain": 1.0}


class Scaled(oscred.Model):
    def riccati(self, t, fields):
        a, b, c = super().riccati(t, fields)
        return models.Riccati(KNOBS["gain"] * a, b, KNOBS["gain"] * c)


class Peak(dist.Distribution):
    def compute_moments(self, order):
        return jnp.full(order, KNOBS["gain"] + 0j).cumprod()

    def compute_constant(self, k):
        return KNOBS["gain"] / (1 + KNOBS["gain"] * k)


class Hurried(oscred.OttAntonsen):
    def rates(self, variables, coefficients):
        return jax.tree.map(lambda x: KNOBS["gain"] * x, super().rates(variables, coefficients))


def coherence(gain, start, t):
    """Of r' = gain·r(1 − r²) − r/10."""
    limit = 1 - 0.1 / gain
    return np.sqrt(limit / (1 + (limit / start**2 - 1) * np.exp(-2 * (gain - 0.1) * t)))


def test_models_states_and_descriptions_follow_what_their_methods_read(monkeypatch):
    def forces(t, z, p):
        return 0.0, z[1]

    plain, kept, start = oscred.Model(forces, 0.1), Scaled(forces, 0.1), dist.WrappedCauchy(0.3)
    for gain in (0.5, 0.8):
        monkeypatch.setitem(KNOBS, "gain", gain)
        assert_allclose(oscred.reset(Peak(), 0.5, dist.Uniform()).moment(2), gain**2 / 2)
        runs = [
            (Scaled(forces, 0.1), start, None, coherence(gain, 0.3, 3)),
            (kept, start, None, coherence(gain, 0.3, 3)),
            (plain, Peak(), None, coherence(1, gain, 3)),
            (plain, start, Hurried(), coherence(1, 0.3, 3 * gain)),
        ]
        for model, state, method, expected in runs:
            run = oscred.simulate(model, state, [0, 3], method=method)
            assert_allclose(run.coherence[-1], expected, atol=1e-7)
        scan = oscred.scan(kept, lambda r: dist.WrappedCauchy(r), {"r": [0.3]}, 3.0)
        assert_allclose(abs(scan.z1), coherence(gain, 0.3, 3), atol=1e-7)
        assert_allclose(oscred.find_attractors(kept)[0].coherence, np.sqrt(1 - 0.1 / gain))


def test_code_is_kept_while_nothing_changes(monkeypatch):
    model = Scaled(lambda t, z, p: (0.0, z[1]), 0.1)
    oscred.simulate(model, dist.WrappedCauchy(0.3), [0, 3])
    monkeypatch.setattr(jax, "clear_caches", lambda: pytest.fail("compiled code was dropped"))
    for other in (model, model.replace(gamma=0.2), Scaled(lambda t, z, p: (1.0, z[1]), 0.1)):
        assert oscred.simulate(other, dist.WrappedCauchy(0.3), [0, 3]).status == 0
