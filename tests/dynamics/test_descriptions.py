"""Description × model × distribution, against one Riccati equation for each quadrature node."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import NODES, quadrature, riccati

import oscred
from oscred import Status, models, transforms
from oscred import distributions as dist

TS = np.array([0, 0.7, 2.0])

# One set of forces that holds every ready-made model, so that each description compiles once.
MODELS = {
    "bistable": {"k": np.exp(0.8j * np.pi), "twist": 4.0},
    "josephson": {"omega": 1.0, "load": 1.5, "drive": 0.35},
    "kuramoto-sakaguchi": {"omega": 0.3, "k": 0.6 * np.exp(-0.4j)},
    "forced, with Z_2": {"k": 0.5, "second": 0.2, "drive": 0.3, "detuning": 1.3},
}
ZERO = dict.fromkeys(["omega", "load", "twist", "drive", "second", "detuning"], 0.0)


def forces(t, z, p, xp=jnp):
    h = p["k"] * z[1] * xp.exp(1j * p["twist"] * abs(z[1]) ** 2) + p["second"] * z[2] * z[1].conj()
    return p["omega"] + p["load"] * z[1].imag, h + p["drive"] * xp.exp(1j * p["detuning"] * t)


def parameters(name):
    return ZERO | MODELS[name] | {"k": complex(MODELS[name].get("k", 0))}


def model(name, gamma):
    return oscred.Model(forces, gamma, order=2, params=parameters(name))


def nodes_of(state):
    return state, *quadrature(lambda phases: np.asarray(state.density(phases)))


_, HALF_W, HALF_Z = NODES["half"]
STATES = NODES | {
    "reset": (
        oscred.reset(dist.WrappedCauchy(0.5j), 0.3, dist.HalfUniform(0.7)),
        np.append(0.3 * HALF_W, 0.7),
        np.append(HALF_Z, 0.5j),
    ),
    "one beta": nodes_of(dist.ShiftedCauchy(0.5j, 0.1, f1=0.3 + 0.4j)),
}


@functools.cache
def expected(name, gamma, state):
    def coefficients(t, z1, z2):
        omega, h = forces(t, [1, z1, z2], parameters(name), np)
        return h, 1j * omega - gamma, -np.conj(h)

    _, w, z = STATES[state]
    nodes = riccati(coefficients, w, z, TS)
    return np.stack([nodes**n @ w for n in (1, 2, 3)], axis=1)


@pytest.mark.parametrize(
    ("method", "gamma", "state"),
    [
        (oscred.OttAntonsen(), 0.1, "cauchy"),
        (oscred.Kernels(), 0.1, "samples"),
        (oscred.ThreeVariables("A"), 0.1, "reset"),
        (oscred.ThreeVariables("B"), 0.1, "sawtooth"),
        (oscred.FourVariables(), 0.1, "reset"),
        (oscred.TwoVariables(), 0.1, "one beta"),
        (oscred.TwoVariables(), 0.1, "cardioid"),
        (oscred.BetaHierarchy(1, center=0.5j), 0.1, "one beta"),
        (oscred.BetaHierarchy(40), 0.1, "kato-jones"),
        (oscred.WatanabeStrogatz(), 0.0, "von-mises"),
        (oscred.Hierarchy(400), 0.1, "reset"),
        (oscred.Hierarchy(400), 0.1, "binomial"),
    ],
    ids=lambda x: type(x).__name__ if isinstance(x, oscred.Method) else str(x),
)
def test_deterministic_descriptions_agree(method, gamma, state):
    for name in MODELS:
        run = oscred.simulate(model(name, gamma), STATES[state][0], TS, method=method)
        assert_allclose(run.moment([1, 2, 3]), expected(name, gamma, state), atol=1e-7, rtol=0)


@pytest.mark.slow
def test_the_error_of_an_ensemble_falls_as_one_over_root_n():
    def error(size, name):
        def run(key):
            method = oscred.Ensemble(size, key)
            return oscred.simulate(model(name, 0.1), STATES["reset"][0], TS, method=method)

        runs = jax.vmap(run)(jax.random.split(jax.random.key(size), 24))
        return np.mean(np.abs(runs.moment([1, 2, 3]) - expected(name, 0.1, "reset")[None]) ** 2)

    errors = np.sqrt([[error(size, name) for name in MODELS] for size in (100, 10_000)])
    assert_allclose(np.log10(errors[1] / errors[0]) / 2, -0.5, atol=0.06)


@pytest.mark.parametrize(
    ("method", "state", "reason"),
    [
        (oscred.OttAntonsen(), dist.Binomial(9, 0.2), "Ott–Antonsen manifold"),
        (oscred.WatanabeStrogatz(), dist.Uniform(), "`gamma` must be 0"),
        (oscred.TwoVariables(), dist.Fourier([0.2, 0.1]), "of the form"),
        (oscred.FourVariables(), dist.Uniform(), "needs a Mixture"),
        (oscred.FourVariables(), NODES["mixture"][0], "begins with a wrapped Cauchy"),
    ],
)
def test_a_description_that_does_not_apply_says_why(method, state, reason):
    with pytest.raises(ValueError, match=reason):
        oscred.simulate(models.Josephson(), state, TS, method=method)


def test_under_jit_such_a_description_gives_a_status():
    def run(c):
        state = dist.Cardioid(c, 0.0)
        return oscred.simulate(models.Josephson(), state, TS, method=oscred.OttAntonsen())

    runs = jax.vmap(run)(jnp.array([0.0, 0.1]))
    assert runs.status.tolist() == [Status.OK, Status.INVALID_INPUT]


def test_the_beta_hierarchy_keeps_mu_constant_and_warns_when_it_is_cut_too_short(rng):
    method = oscred.BetaHierarchy(6)
    for name in MODELS:
        state = dist.Fourier(0.2 * rng.uniform(size=6) * np.exp(6j * rng.uniform(size=6)))
        beta, Q, y, s = oscred.simulate(model(name, 0.1), state, TS, method=method).variables
        mu = transforms.mu_from_alpha(transforms.alpha_from_beta(beta, y), s)
        assert_allclose(mu, np.tile(state.moments(6), (3, 1)), atol=1e-6)
        assert abs(Q[-1]) > 0.01
    with pytest.warns(RuntimeWarning, match="`order`"):
        oscred.simulate(model("josephson", 0.1), dist.Delta(0.0), TS, method=method)


def test_watanabe_strogatz_moves_single_phases_and_starts_where_S_is_undefined(rng):
    psi = rng.uniform(-np.pi, np.pi, 9)
    array, method = models.Josephson(gamma=0.0), oscred.WatanabeStrogatz()
    run = oscred.simulate(array, dist.Samples(psi), TS, method=method)

    def rates(t, z1, z2):
        return 0.35, 1j * (1 + 1.5 * z1.imag), -0.35

    phases = np.angle(riccati(rates, np.full(9, 1 / 9), np.exp(1j * psi), TS))
    Q, theta = run.variables
    assert_allclose(transforms.mobius_phases(psi, Q, theta), phases, atol=1e-9)
    assert_allclose(transforms.mobius_constants(phases[-1], Q[-1], theta[-1]), psi, atol=1e-9)
    eta, Phi, Psi = transforms.to_ws(Q[-1], theta[-1])
    stretched = np.sqrt((1 + eta) / (1 - eta)) * np.tan((psi - Psi) / 2)
    assert_allclose(np.tan((phases[-1] - Phi) / 2), stretched, rtol=1e-7)
    assert_allclose(transforms.from_ws(eta, Phi, Psi), [Q[-1], theta[-1]])
    Y, S = transforms.scaled_variables(run.Q, run.y, run.s)
    assert np.isnan(S[0])
    assert_allclose([Y[1:], S[1:]], [np.exp(1j * theta[1:])] * 2)
