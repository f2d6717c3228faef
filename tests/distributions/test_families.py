import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import DENSITIES, NODES, TAU, central_difference
from scipy import special

import oscred
from oscred import distributions as dist


@pytest.mark.parametrize("name", NODES)
def test_moments_and_constant_function_match_quadrature(name):
    state, w, z = NODES[name]
    n = np.arange(-2, 13)
    expected = (z[None] ** n[:, None]) @ w
    assert_allclose(state.moment(n), expected, atol=1e-12)
    assert_allclose(state.moment(2), expected[4], atol=1e-12)
    assert_allclose(state.truncate(3).moments(5), [*expected[2:6], 0, 0], atol=1e-12)
    k = np.array([0, 1e-9, 1e-4j, 0.249, 0.251j, -0.5 + 0.6j, 0.9])
    assert_allclose(state.constant_function(k), (z / (1 + k[:, None] * z)) @ w, atol=1e-12)


@pytest.mark.parametrize("name", DENSITIES)
def test_density_matches_its_definition(name):
    state, density = DENSITIES[name]
    phases = np.linspace(-3, 9, 41)
    assert_allclose(state.density(phases), density(phases), atol=1e-12)


@pytest.mark.parametrize("name", NODES)
def test_samples_have_the_right_moments(name):
    state, w, z = NODES[name]
    phases = np.asarray(state.sample(jax.random.key(0), 100_000))
    assert ((phases >= 0) & (phases < TAU)).all()
    for n in (1, 2, 3):
        assert abs(np.exp(1j * n * phases).mean() - w @ z**n) < 4 / np.sqrt(len(phases))


@pytest.mark.parametrize("name", ["half", "sawtooth"])
def test_derivatives_of_the_constant_function_at_and_near_zero(name):
    state, w, z = NODES[name]
    k = np.array([0, 1e-12, 1e-5j, 0.01, 0.2499, 0.2501], complex)
    function = state.constant_function
    for m in range(1, 4):
        function = jax.grad(function, holomorphic=True)
        expected = (-1) ** m * math.factorial(m) * (z / (1 + k[:, None] * z)) ** (m + 1) @ w
        assert_allclose(jax.jit(jax.vmap(function))(k), expected, atol=1e-11)


@pytest.mark.parametrize("kappa", [0.0, 1e-8, 200.0, 5e4])
def test_von_mises_at_any_concentration(kappa):
    n = np.array([1, 2, 40])
    expected = special.ive(n, kappa) / special.ive(0, kappa)
    assert_allclose(dist.VonMises(kappa, 0.0).moment(n), expected, atol=1e-13)


def test_von_mises_gradient_at_zero_concentration():
    assert_allclose(jax.grad(lambda kappa: dist.VonMises(kappa, 0.0).moment(1).real)(0.0), 0.5)


def test_a_traced_concentration_beyond_the_series_is_invalid():
    is_valid = jax.jit(lambda kappa: dist.VonMises(kappa, 0.0).is_valid())
    assert is_valid(200.0) and not is_valid(300.0)


def test_a_sharp_density_is_sampled_at_its_own_width():
    phases = dist.VonMises(1e6, 3.0).sample(jax.random.key(0), 100_000)
    assert_allclose(np.std(phases), 1e-3, rtol=0.01)


def test_coordinated_reset_and_rotation():
    state = oscred.reset(dist.Delta(0.0), [0.2, 0.3], [dist.Delta(1.0), dist.Uniform()])
    assert_allclose(state.moment(2), 0.5 + 0.2 * np.exp(2j))
    assert_allclose(state.rotate(0.4).moment(7), state.moment(7) * np.exp(2.8j), atol=1e-13)


def test_coherence_has_a_gradient_through_a_reset():
    def coherence(eps):
        return oscred.reset(dist.HalfUniform(0.0), eps, dist.Delta(1.0)).coherence

    assert_allclose(jax.grad(coherence)(0.3), central_difference(coherence, 0.3), rtol=1e-9)


def test_a_cut_series_is_accepted_but_not_sampled():
    cut = dist.Delta(0.0).truncate(2)
    assert cut.density(2.0) < 0
    with pytest.raises(ValueError, match="negative"):
        cut.sample(jax.random.key(0), 3)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda: oscred.reset(dist.Uniform(), 1.1, dist.Uniform()), "fraction"),
        (lambda: oscred.reset(dist.Uniform(), -0.1, dist.Uniform()), "fraction"),
        (lambda: oscred.reset(dist.Uniform(), np.nan, dist.Uniform()), "fraction"),
        (lambda: oscred.reset(dist.Uniform(), [0.6, 0.6], [dist.Uniform()] * 2), "fraction"),
        (lambda: oscred.reset(dist.Uniform(), [0.6], [dist.Uniform()] * 2), "fraction"),
        (lambda: oscred.reset(dist.Uniform(), 0.5, 1.0), "`to`"),
        (lambda: dist.Mixture([0.5, 0.6], [dist.Uniform()] * 2), "weights"),
        (lambda: dist.Mixture([1.5, -0.5], [dist.Uniform()] * 2), "weights"),
        (lambda: dist.Mixture([1.0], [dist.Uniform()] * 2), "weights"),
        (lambda: dist.WrappedCauchy(0.8 + 0.8j), "`z`"),
        (lambda: dist.WrappedCauchy(jnp.zeros((2, 2))), "`z`"),
        (lambda: dist.Delta(np.nan), "phase"),
        (lambda: dist.Delta("pi"), "phase"),
        (lambda: dist.Delta(1j), "phase"),
        (lambda: dist.Cardioid(0.6, 0.0), "`c`"),
        (lambda: dist.VonMises(-1.0, 0.0), "kappa"),
        (lambda: dist.KatoJones(1.0, 1.2), "mu"),
        (lambda: dist.Binomial(2, 0.9), "mu"),
        (lambda: dist.Binomial(0, 0.1), "`m`"),
        (lambda: dist.Fourier([]), "moments"),
        (lambda: dist.Fourier([0.1, 2.0]), "moments.*index 1"),
        (lambda: dist.Samples([]), "phases"),
        (lambda: dist.Samples([0.0, np.inf]), "phases"),
        (lambda: dist.Samples([0.0, 1.0], [0, 0]), "weights"),
        (lambda: dist.Uniform().moment(1.5), "`n`"),
    ],
)
def test_bad_input_names_the_argument(build, named):
    with pytest.raises((ValueError, TypeError), match=named):
        build()
