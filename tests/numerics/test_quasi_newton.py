import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from oscred.numerics._quasi_newton import Evaluation, descend


def test_a_curved_valley(rng):
    def objective(x):
        return Evaluation.without_barriers(rosen(x.T), rosen_der(x.T).T, np.ones_like(x))

    x, _ = descend(objective, rng.uniform(0, 2, (8, 3)), 1.0, 500, 1e-16)
    assert_allclose(x, 1, atol=1e-6)


def test_a_wall_holds_the_point_at_its_weight(rng):
    """The least of c·x − w log(1 − |x|²) has (1 − r²)|c| = 2wr."""
    pull = rng.normal(size=(8, 50))

    def objective(x):
        room = 1 - np.vecdot(x, x)[:, None]
        value = np.where(room[:, 0] > 0, np.vecdot(pull, x), np.inf)
        return Evaluation(value, pull, np.ones_like(x), -np.log(room), (2 * x / room)[:, None])

    x, _ = descend(objective, 0.05 * rng.normal(size=pull.shape), 1.0, 300, 1e-12, weight=0.1)
    size = np.linalg.norm(pull, axis=1, keepdims=True)
    assert_allclose(x, -pull / size * (np.hypot(0.1, size) - 0.1) / size, atol=1e-6)
