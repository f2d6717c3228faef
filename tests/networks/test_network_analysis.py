"""Attractors, diagrams and the best places to stimulate, in rings and networks."""

import matplotlib.figure
import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.attractors._ring import RingPlaces

pytestmark = pytest.mark.slow

BETA = 0.15


def ring(size, gamma=0.01):
    return models.Ring(size, lambda x: 1 + 0.95 * np.cos(x), np.pi / 2 - BETA, gamma)


def field(eta):
    return models.QIFRing(64, lambda x: 3 + 36 * np.cos(x), eta, delta=1.0)


def test_the_chimera_is_found_unaided_and_once(tmp_path):
    model = ring(256)
    [chimera] = oscred.find_attractors(model)
    z = np.asarray(chimera.orbit[0])
    assert_allclose(
        [abs(z).min(), abs(z).max(), abs(z.mean())], [0.3970994, 0.9641663, 0.6335064], atol=1e-7
    )
    assert_allclose([chimera.frequency, chimera.exponent], [-0.7287811, -0.0137444], atol=1e-7)

    def start(place):
        return dist.WrappedCauchy(0.75 + 0.24 * oscred.cis(model.x - place).real)

    basins = oscred.basin_map(model, start, {"place": [0.0, 1.2345, 4.0]})
    assert basins.labels.tolist() == [0, 0, 0]
    basins.save(tmp_path / "map.nc")
    assert oscred.load(tmp_path / "map.nc").attractors[0].on_ring
    assert len(oscred.plot.profile(chimera).lines[0].get_ydata()) == 256


def test_the_chimera_is_one_branch_with_its_eigenvalues():
    start = dist.WrappedCauchy(0.75 + 0.24 * np.cos(ring(96).x - 1))
    chimera = oscred.simulate(ring(96), start, [0, 500]).final
    options = {"cycles": False, "include": [0.01], "samples": 2, "starts": 4, "states": [chimera]}
    diagram = oscred.bifurcations(
        lambda gamma: ring(96, gamma), {"gamma": (0.009, 0.012)}, **options
    )
    [stable] = [point for point in diagram.at(0.01) if point.stable]
    assert not diagram.points and abs(stable.frequency + 0.7287811) < 1e-5
    assert abs(stable.eigenvalues[0] - (-0.0137444 + 0.5302385j)) < 1e-4


@pytest.mark.parametrize("may_turn", [True, False])
def test_any_shift_of_a_smooth_pattern_is_undone(rng, may_turn):
    def pattern(shift):
        x = np.linspace(0, 2 * np.pi, 40, endpoint=False) - shift
        return 0.3 * np.exp(np.cos(x) + 1j * np.sin(2 * x))

    turn = np.exp(1j * may_turn)
    copies = turn * pattern(rng.uniform(0, 7, (20, 1)))
    aligned = RingPlaces.of(40, None).aligned(copies, pattern(0), may_turn, np)
    assert abs(aligned - turn * pattern(0)).max() < 1e-7


def test_numbers_that_differ_along_a_ring_keep_its_copies_apart():
    model = models.Ring(6, lambda x: 2 + 0 * x, gamma=0.1, omega=0.05 * np.arange(6))
    assert not any(x.on_ring for x in oscred.find_attractors(model, starts=8))


def test_a_bump_and_its_fold_solve_the_equation_of_the_field():
    def amplitude_gap(mean, amplitude, eta):
        """With this kernel the input is mean + amplitude·cos x, and each rate follows from it."""
        cos = np.cos(np.linspace(0, 2 * np.pi, 64, endpoint=False))
        drive = eta + mean + amplitude * cos
        rate = np.sqrt(drive + np.hypot(drive, 1)) / (np.pi * np.sqrt(2))
        return 3 * rate.mean() - mean, 36 * (rate * cos).mean() - amplitude, rate

    def on_branch(amplitude):
        equations = lambda u: amplitude_gap(u[0], amplitude, u[1])[:2]  # noqa: E731
        return scipy.optimize.fsolve(equations, [1.0, -2.0], xtol=1e-13)

    fold = scipy.optimize.minimize_scalar(lambda a: on_branch(a)[1], bounds=(2, 9))
    diagram = oscred.bifurcations(field, {"eta": (-4, -1.5)}, cycles=False, include=[-2.0])
    [found] = [point for point in diagram.points if point.kind == "fold"]
    assert abs(found.params["eta"] - fold.fun) < 1e-6
    [bump] = [x for x in diagram.at(-2.0) if x.stable and np.ptp(x.coherence) > 0.1]
    mean, amplitude = scipy.optimize.fsolve(
        lambda u: amplitude_gap(*u, -2.0)[:2], [1.5, 9.0], xtol=1e-13
    )
    rates = amplitude_gap(mean, amplitude, -2.0)[2]
    assert abs(bump.mean["rate"].mean() - rates.mean()) < 1e-6


def sparse_network(count):
    matrix = scipy.sparse.random_array((count, count), density=10 / count, rng=0) / 5
    return matrix, models.KuramotoNetwork(matrix, gamma=0.2)


def test_synchrony_in_a_thousand_populations_is_born_at_the_leading_eigenvalue():
    matrix, model = sparse_network(1000)
    onset = 2 * 0.2 / abs(scipy.sparse.linalg.eigs(matrix, 1)[0][0])
    diagram = oscred.bifurcations(
        lambda k: model.replace(coupling=k * model.coupling), {"k": (0.35, 0.45)}, samples=2
    )
    [point] = diagram.points
    assert abs(point.params["k"] - onset) < 1e-8
    z = np.asarray(diagram.branches[1].coherence[diagram.branches[1].params["k"].argmax()])
    assert z.mean() > 0.1 and abs(0.45 * matrix @ z / 2 * (1 - z**2) - 0.2 * z).max() < 1e-8


def test_the_attractor_of_a_large_network_has_the_eigenvalue_of_its_dense_jacobian():
    matrix, model = sparse_network(400)
    [synchrony] = oscred.find_attractors(model, starts=4)
    z, K = np.asarray(synchrony.coherence), matrix.toarray() / 2
    assert abs(K @ z * (1 - z**2) - 0.2 * z).max() < 1e-9
    local = np.diag(0.2 + 2 * z * (K @ z))
    values = [np.linalg.eigvals((1 + sign * z**2)[:, None] * K - local) for sign in (-1, 1)]
    assert_allclose(synchrony.exponent, np.sort(np.real(values).ravel())[-2], atol=1e-9)


def test_a_state_that_is_too_large_is_refused_at_once():
    with pytest.raises(ValueError, match="at most 4096 real numbers"):
        oscred.find_attractors(sparse_network(3000)[1])


LOOP = np.array([[8.0, 7, 0], [7, 6, 0], [1, 0, 0]])  # two masses keep each other firing
MASSES = models.QIFNetwork(LOOP, eta=-5.0)
FIRING = MASSES.state([1.0, 0.8, 0.1], -0.2)


def ends_quiet(model, state=FIRING):
    return oscred.simulate(model, state, [0, 80]).rate[-1].max() < 0.2


@pytest.mark.parametrize("by", [models.Pulse(0, 2, -12.0), MASSES.state(0.05, -2.0)])
def test_each_cost_of_a_ranking_is_a_threshold(by, tmp_path):
    ranking = oscred.rank_populations(MASSES, FIRING, by, target=-1, labels=["a", "b", "c"])
    assert sorted(ranking.names) == ["a", "b"] and np.isinf(ranking.costs[2])

    def works(population, size):
        shares = size * np.eye(3)[population]
        if isinstance(by, models.Pulse):
            return ends_quiet(MASSES.with_stimulus(current=shares * by))
        return ends_quiet(MASSES, oscred.reset(FIRING, shares, by))

    for population, cost in enumerate(ranking.costs[:2]):
        assert works(population, cost) and not works(population, cost - 1.1e-3)
    assert not works(2, 1.0)
    ranking.save(tmp_path / "ranking.nc")
    assert oscred.load(tmp_path / "ranking.nc").to_dict() == ranking.to_dict()
    assert len(ranking.plot().patches) == 2


def test_a_delayed_network_beyond_a_search_is_ranked_against_listed_states(monkeypatch):
    # A network that is really beyond the limit would take many minutes.
    monkeypatch.setattr("oscred.attractors.field._phase_space._LARGEST_WITH_PAST", 1200)
    matrix = scipy.sparse.block_diag([LOOP, 2 * scipy.sparse.eye_array(45)])
    model = models.QIFNetwork(matrix, -5.0, delays=0.25 * (1 - np.eye(48)))
    with pytest.raises(ValueError, match="pass `attractors=`"):
        oscred.find_attractors(model)
    rest = oscred.simulate(model, model.state(np.full(48, 0.07), -2.0), [0, 30]).final
    firing, pulse = (
        model.state(np.where(np.arange(48) < 2, 1.0, 0.08), -0.2),
        models.Pulse(0, 2, -12.0),
    )
    options = {"populations": [0, 5], "attractors": [rest], "t_max": 40.0, "tolerance": 0.04}
    costs = oscred.rank_populations(model, firing, pulse, samples=2, rtol=1e-6, **options).costs
    assert np.isinf(costs[5]) and np.isnan(costs[1])
    for size, works in (costs[0], True), (costs[0] - 0.04, False):
        assert (
            ends_quiet(model.with_stimulus(current=size * np.eye(48)[0] * pulse), firing) == works
        )


def test_waveforms_of_their_own_beat_a_shared_one_and_charge_picks_few():
    options = {"target": -1, "tolerance": 0.01, "starts": 8}
    shared = oscred.optimal_stimulus(MASSES, FIRING, 2.0, populations=[0, 1], **options)
    separate = oscred.optimal_stimulus(MASSES, FIRING, 2.0, separate=True, **options)
    assert separate.energy < 2 * shared.energy and ends_quiet(separate.model)
    assert not ends_quiet(MASSES.with_stimulus(current=0.99 * separate.waveform))
    limits = {"cost": "charge", "max_amplitude": 20.0, "zero_charge": True}
    sparse = oscred.optimal_stimulus(MASSES, FIRING, 2.0, separate=True, **options, **limits)
    values = np.asarray(sparse.waveform.values)
    assert abs(values.sum(axis=0)).max() < 1e-9 and abs(values).max() <= 20 + 1e-9
    assert sparse.charges[2] < 0.01 * sparse.charge and ends_quiet(sparse.model)
    assert isinstance(sparse.plot().figure, matplotlib.figure.Figure)


def inhibited(eta, count=100):
    """Each row of the matrix sums to 1, so the masses can all move as a single one does."""
    matrix = np.random.default_rng(0).uniform(size=(count, count))
    matrix /= matrix.sum(axis=1, keepdims=True)

    def inputs(t, z, p, x):
        return p["eta"] - 20 * matrix @ x["s"], 0.0, {"s": 2 * (z.rate - x["s"])}

    memory = {"s": np.zeros(count)}
    return models.Neurons(inputs, 0.3, {"eta": eta}, populations=count, auxiliary=memory)


@pytest.mark.exhaustive
def test_a_cycle_of_a_hundred_masses_has_the_period_of_one():
    def rates(t, y):
        r, v, s = y
        return 0.3 / np.pi + 2 * r * v, v**2 + 4 - 20 * s - (np.pi * r) ** 2, 2 * (r - s)

    options = {"events": lambda t, y: y[0] - y[2], "rtol": 1e-11, "atol": 1e-12}
    single = scipy.integrate.solve_ivp(rates, (0, 200), [0.1, 0, 0.1], "DOP853", **options)
    [crossings] = single.t_events
    [cycle] = oscred.find_attractors(inhibited(4.0), starts=4)
    assert_allclose(cycle.period, crossings[-1] - crossings[-3], atol=1e-7)
