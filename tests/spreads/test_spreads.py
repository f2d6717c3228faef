"""The classes of each spread against its characteristic function, and what is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import oscred
from oscred import distributions as dist
from oscred import models, spreads

TIMES = np.append(0, np.geomspace(1e-3, 1e6, 2000))


def characteristic(spread, t=TIMES):
    classes = spread._classes()
    return np.exp(1j * np.outer(t, classes.frequencies)) @ classes.weights


def two_peaks(t):
    return 0.3 * np.exp(-1j * t - (0.2 * t) ** 2 / 2) + 0.7 * np.exp(2j * t - 0.5 * t)


# A spread, its <exp(iνt)>, and SciPy's distribution function.
CASES = {
    "normal": (
        lambda: spreads.Normal(0.3, center=2.0),
        lambda t: np.exp(2j * t - (0.3 * t) ** 2 / 2),
        stats.norm(2, 0.3).cdf,
    ),
    "uniform": (
        lambda: spreads.Uniform(2.0),
        lambda t: np.sinc(2 * t / np.pi),
        stats.uniform(-2, 4).cdf,
    ),
    "cauchy": (lambda: spreads.Cauchy(0.1), lambda t: np.exp(-0.1 * t), stats.cauchy(0, 0.1).cdf),
    "mixture": (
        lambda: spreads.Mixture([0.3, 0.7], [spreads.Normal(0.2, -1), spreads.Cauchy(0.5, 2)]),
        two_peaks,
        lambda x: 0.3 * stats.norm(-1, 0.2).cdf(x) + 0.7 * stats.cauchy(2, 0.5).cdf(x),
    ),
    "triangle": (
        lambda: spreads.Density(lambda x: 1 - abs(x - 5), 4, 6).scaled(3.0),
        lambda t: np.exp(5j * t) * np.sinc(1.5 * t / np.pi) ** 2,
        stats.triang(0.5, 2, 6).cdf,
    ),
    "exponential": (
        lambda: spreads.Density(lambda x: jnp.exp(-x / 1e-3), 0, 0.04),
        lambda t: 1 / (1 - 1e-3j * t),
        stats.expon(0, 1e-3).cdf,
    ),
    "semicircle": (
        lambda: spreads.Density(lambda x: np.sqrt(1 - x**2), -1, 1),
        lambda t: special.j0(t) + special.jv(2, t),
        stats.semicircular.cdf,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_holds_at_all_times_and_draws_follow_the_density(name):
    build, exact, below = CASES[name]
    spread = build()
    assert abs(characteristic(spread) - exact(TIMES)).max() <= spread.error + 1e-15 < 1.1e-6
    draws = np.sort(spread._draw(jax.random.key(0), (20_000,)))
    assert stats.kstest(draws, below).pvalue > 1e-3
    x, step = draws[[3000, 7000, 16_000]], 1e-4 * (draws[12_000] - draws[8000])
    assert_allclose(spread.density(x), (below(x + step) - below(x - step)) / (2 * step), rtol=2e-3)


def test_the_number_of_classes_follows_the_tolerance():
    each = [spreads.Normal(1.0, tolerance=tolerance) for tolerance in (1e-4, 1e-6, None, 1e-12)]
    assert [spread.class_count for spread in each][:3] == [6, 8, 11]
    for spread, tolerance in zip(each, (1e-4, 1e-6, 1e-9, 1e-12), strict=True):
        assert (
            abs(characteristic(spread) - np.exp(-(TIMES**2) / 2)).max() < spread.error <= tolerance
        )


def test_measured_frequencies_keep_their_mean_and_variance(rng):
    values = 6 + rng.gamma(4, 0.1, 300)
    spread, x = spreads.Measured(values), np.linspace(5, 9, 4001)
    g = np.asarray(spread.density(x)) * 1e-3
    assert_allclose([g.sum(), g @ x], [1, values.mean()], rtol=1e-4)
    assert_allclose(g @ (x - values.mean()) ** 2, values.var(), rtol=1e-3)
    t = np.linspace(0, 5, 11)
    assert_allclose(characteristic(spread, t), np.exp(1j * np.outer(t, values)).mean(1), atol=0.01)


def test_a_density_that_is_too_rough_says_how_well_it_is_held():
    with pytest.warns(RuntimeWarning, match="held only to .* Raise `tolerance`"):
        spread = spreads.Uniform(1.0, tolerance=1e-11)
    assert 1e-11 < abs(characteristic(spread) - np.sinc(TIMES / np.pi)).max() < spread.error


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: spreads.Normal(-1.0), "`sigma` must be finite and non-negative, got -1"),
        (lambda: spreads.Uniform([1.0, np.nan]), "`half_width` must be .* at index 1"),
        (lambda: spreads.Normal(1.0).scaled(-2.0), "`factor` must be finite and non-negative"),
        (lambda: spreads.Normal([1, 2], [1, 2, 3]), "`sigma` has 2 entries, and `center` 3"),
        (lambda: spreads.Normal(1.0, tolerance=0.5), "`tolerance` must be in"),
        (lambda: spreads.Density(np.sin, -1, 1), "no density: it is -0.84"),
        (lambda: spreads.Density(lambda x: 0, -1, 1), "no density: it is zero from -1 to 1"),
        (lambda: spreads.Density(np.exp, 1, 0), "`high - low` must be finite and positive"),
        (lambda: spreads.Density(np.exp, -np.inf, 0), "`low` must be finite"),
        (lambda: spreads.Measured([1.0, 2.0]), r"`len\(frequencies\)` must be at least 5, got 2"),
        (lambda: spreads.Measured([3.0] * 9), "are all 3, so there is no spread"),
        (lambda: spreads.Measured([1, 2, 3, 4, np.nan]), "must be finite, got nan at index 4"),
        (lambda: spreads.Measured([*range(50), 1e9]), "Drop the outliers"),
        (lambda: spreads.Mixture([0.5, 0.4], [spreads.Cauchy(1)] * 2), r"`sum\(weights\)` must"),
        (lambda: models.Bistable().with_spread(0.2), "must come from oscred.spreads"),
        (lambda: models.Bistable().with_spread(dist.Uniform()), "must come from oscred.spreads"),
        (lambda: models.TwoPopulations().with_spread(spreads.Cauchy([1, 2, 3])), "is for 3 pop"),
        (lambda: jax.jit(spreads.Measured)(jnp.arange(9.0)), "vary its width with `scaled`"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


def test_a_model_shows_its_spread_and_keeps_a_parameter_of_that_name():
    model = models.Bistable().with_spread(spreads.Normal(0.2))
    assert repr(model).endswith("spread=Normal(sigma=0.2))") and model.spread.class_count == 11
    assert model.describe()["spread"]["sigma"] == 0.2
    own = oscred.Model(lambda t, z, p: (p["spread"], 0.0), 0.1, params={"spread": 3.0})
    assert own.with_spread(spreads.Cauchy(1.0)).spread == 3
