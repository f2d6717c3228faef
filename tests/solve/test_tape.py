import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from oscred.models._forcing import Edges
from oscred.solve.tape._controlled import Controlled, Fate, Proximity
from oscred.solve.tape._recorder import LANES, Recorder


class Leaky(Controlled):
    """y' = u − y, with a kick of area 1 at t = 0.5."""

    def start(self):
        return jnp.zeros(())

    def rates(self, t, y, u):
        return u[0] - y + 1e6 * ((t >= 0.5) & (t < 0.500001))

    def proximity(self, t, y):
        return Proximity(0 * y, y, t > 30, jnp.asarray(False))

    def edges(self):
        return (Edges(jnp.array([0.5, 0.500001]), None),)

    def limits(self):
        return jnp.asarray(0.02), jnp.asarray(100.0)


def test_costs_and_gradients_of_runs_that_fill_several_tapes(rng):
    u, fading = rng.normal(size=(LANES, 500, 1)), np.linspace(0.5, 1, LANES)
    ends = Recorder(Leaky(), 2.0, 10**5)(u, 1e-8, fading, with_gradient=True)
    weights = np.diff(np.exp(np.linspace(-2, 0, 501)))
    last, share = u[..., 0] @ weights + np.exp(-1.5), fading / (1 + fading)
    assert (ends.fate == Fate.ARRIVED).all()
    assert_allclose(ends.miss, last, rtol=1e-5)
    assert_allclose(ends.cost, share * last, rtol=3e-4)  # by the trapezoidal rule
    assert_allclose(ends.gradient[..., 0], np.outer(ends.cost / ends.miss, weights), rtol=1e-7)
    assert (Recorder(Leaky(), 2.0, 100)(u, 1e-8, fading, False).fate == Fate.FAILED).all()
