import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import NODES, TAU, riccati
from scipy import integrate, linalg

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.dynamics._system import System

PAIR = models.TwoPopulations(a=0.2, beta=0.1, gamma=0.0)
STATES = (dist.HalfUniform(0.7), dist.VonMises(6.0, 2.0))


def network(coupling, alpha, omega, gamma, weights, z, t):
    """Riccati equations on nodes, with a row of `weights` for each population."""
    member = np.abs(weights).argmax(axis=0)

    def rates(_, z):
        h = ((coupling * np.exp(-1j * alpha)) @ (weights @ z) / 2)[member]
        return h + (1j * omega - gamma)[member] * z - h.conj() * z**2

    return (
        weights @ integrate.solve_ivp(rates, (0, t), z, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    )


@pytest.mark.slow
def test_two_populations_off_the_manifold_against_a_direct_network():
    phases = np.hstack([s.sample(jax.random.key(i), 20_000) for i, s in enumerate(STATES)])

    def rates(_, phases):
        z = np.exp(1j * phases).reshape(2, -1)
        field = np.array([[0.6, 0.4], [0.4, 0.6]]) @ z.mean(axis=1)
        return (field[:, None] * z.conj() * np.exp(-1j * (np.pi / 2 - 0.1))).imag.ravel()

    end = integrate.solve_ivp(rates, (0, 5), phases, rtol=1e-6).y[:, -1]
    direct = np.exp(1j * end).reshape(2, -1).mean(axis=1)
    reduced = oscred.simulate(PAIR, STATES, [0, 5]).moment(1)[-1]
    assert_allclose(reduced, direct, atol=0.02)
    for method, error in [
        (oscred.Hierarchy(256), 1e-7),
        (oscred.Ensemble(20_000, 0, dt=0.1), 0.02),
    ]:
        assert_allclose(
            oscred.simulate(PAIR, STATES, [0, 5], method=method).moment(1)[-1], reduced, atol=error
        )


def test_a_matrix_whose_columns_are_sources_with_unlike_populations_and_one_without_inputs(rng):
    coupling, alpha = rng.normal(size=(2, 5, 5))
    coupling[3] = 0
    omega, gamma = rng.normal(size=5), rng.uniform(0, 0.3, 5)
    nodes = [NODES[name] for name in ("delta", "cardioid", "cauchy", "delta", "cardioid")]
    weights = linalg.block_diag(*(w for _, w, _ in nodes))
    expected = network(coupling, alpha, omega, gamma, weights, np.hstack([n[2] for n in nodes]), 2)
    model = models.KuramotoNetwork(coupling, alpha, gamma, omega)
    run = oscred.simulate(model, [state for state, _, _ in nodes], [0, 2])
    assert_allclose(run.moment(1)[-1], expected, atol=1e-8)
    assert_allclose(run.final[3].moment(1), np.exp(2j + 2 * (1j * omega[3] - gamma[3])))


def test_the_program_does_not_grow_with_the_number_of_like_populations():
    def length(count):
        states = (dist.WrappedCauchy(0.5),) * count
        system = System(models.KuramotoNetwork(np.eye(count)), states)
        return len(jax.make_jaxpr(lambda s: s.rates(0.0, s.start()))(system).eqns)

    assert length(100) == length(20)


@pytest.mark.slow
def test_populations_in_an_ensemble_have_their_own_noise():
    model, state = models.KuramotoNetwork(np.zeros((4, 4)), gamma=1.0), (dist.Delta(0.0),) * 4
    z = oscred.simulate(model, state, [0, 1], method=oscred.Ensemble(1000, 0, dt=0.5)).moment(1)[-1]
    assert len(set(z.tolist())) == 4 and np.abs(z - np.exp(-1)).max() < 0.1


def test_bimodal_and_forced_kuramoto_against_their_equations():
    run = oscred.simulate(
        models.BimodalKuramoto(3.0, 0.7, 0.4), (dist.WrappedCauchy(0.3),) * 2, [0, 3]
    )
    parameters = np.full((2, 2), 1.5), 0, np.array([0.7, -0.7]), np.full(2, 0.4)
    assert_allclose(
        run.moment(1)[-1], network(*parameters, np.eye(2), [0.3 + 0j] * 2, 3), atol=1e-9
    )
    run = oscred.simulate(
        models.ForcedKuramoto(2.0, 0.6, 0.5, 0.2), dist.WrappedCauchy(0.3), [0, 3]
    )
    z = riccati(lambda t, z, _: (z + 0.3, 0.5j - 0.2, -np.conj(z + 0.3)), [1], [0.3], [0, 3])
    assert_allclose(run.moment(1), z[:, 0], atol=1e-9)


def chimeras(a):
    found = oscred.find_attractors(PAIR.replace(a=a), manifold_only=True)
    return [attractor for attractor in found if attractor.coherence.min() < 0.99]


@pytest.mark.slow
def test_mirror_image_chimeras_have_labels_of_their_own():
    left, right = chimeras(0.2)
    assert_allclose([left.coherence, right.coherence], [[0.729147, 1], [1, 0.729147]], atol=1e-6)
    assert_allclose(abs(np.angle(left.orbit[0, 0] / left.orbit[0, 1])), 0.209408, atol=1e-6)

    def state(share):
        return tuple(map(dist.WrappedCauchy, share * left.orbit[0] + (1 - share) * right.orbit[0]))

    with pytest.warns(RuntimeWarning, match="1 of 3 points are unresolved"):
        basins = oscred.basin_map(
            PAIR, state, {"share": [0.99, 0.01, 0.5]}, attractors=[left, right]
        )
    assert basins.labels.tolist() == [0, 1, -1]


@pytest.mark.filterwarnings("ignore:.*starts reached no stable")
@pytest.mark.slow
def test_the_saddle_node_and_the_hopf_bifurcation_of_the_chimera():
    assert (len(chimeras(0.178340)), len(chimeras(0.178342))) == (0, 2)
    a = [0.2775, 0.2777]
    exponents = [float(chimeras(value)[0].exponent) for value in a]
    assert_allclose(np.polyfit(exponents, a, 1)[1], known.CHIMERA_HOPF, atol=1e-6)
    assert [attractor.kind for attractor in chimeras(0.285)] == ["cycle", "cycle"]


@pytest.mark.slow
def test_periodic_forcing_locks_or_gives_a_torus():
    def forced(strength):
        def forces(t, z, p):
            return 1.0, 0.5 * z[1] + p * jnp.cos(1.3 * t)

        return oscred.Model(forces, 0.1, params=strength, period=TAU / 1.3)

    [locked] = oscred.find_attractors(forced(0.8))
    assert (locked.kind, locked.locking) == ("cycle", 1)
    after = oscred.simulate(forced(0.8), dist.WrappedCauchy(0.1), [0, 40 * TAU / 1.3])
    assert_allclose(after.moment(1)[-1], locked.orbit[0], atol=1e-8)
    assert [a.kind for a in oscred.find_attractors(forced(0.02))] == ["torus"]


@pytest.mark.slow
def test_the_cheapest_reset_that_makes_a_chimera_against_a_basin_map():
    pair = PAIR.replace(a=0.25, gamma=0.002)
    found = oscred.find_attractors(pair)

    def state(eps, phi0):
        first, second = found[-1].state
        return oscred.reset(first, eps, dist.Delta(phi0)), second

    bounds = {"eps": (0, 0.5), "phi0": (0, TAU)}
    best = oscred.minimal_reset(pair, state, bounds, "eps", attractors=found, starts=1)
    axes = {"eps": best.cost + np.array([-1e-4, 1e-3]), "phi0": np.linspace(0, TAU, 128)}
    below, above = oscred.basin_map(pair, state, axes, attractors=found).labels == 0
    assert above.any() and not below.any()
