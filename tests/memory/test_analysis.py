"""Attractors, basins, spectra, response and searches for models with memory."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import references as known
import scipy
import steps
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.attractors.field._phase_space import PhaseSpace
from oscred.dynamics._rotation import aligned

LATE = models.DelayedKuramoto()


def from_fast_rotation(tolerance=1e-10):
    def equations(t, now, late):
        return steps.oscillators(3.0, 1.25 * late.z, 0.1), 0.0

    def past(t):
        return steps.view([known.FAST_R * np.exp(1j * known.FAST_FREQUENCY * t)])

    return steps.Steps(equations, past(0), [1.0], past, tolerance=tolerance)


def switch(t, z, p, x):
    """The phases cannot tell its two attractors apart."""
    return 1.0, 0.1 * z[1], {"m": x["m"] - x["m"] ** 3}


def test_attractors_that_differ_only_in_memory(tmp_path):
    model = oscred.Model(switch, 0.3, auxiliary={"m": 0.1})
    found = oscred.find_attractors(model)
    assert_allclose([a.auxiliary["m"][0] for a in found], [-1, 1])

    def labels(**options):
        def state(m):
            return oscred.with_auxiliary(dist.Uniform(), m=m)

        return oscred.basin_map(model, state, {"m": [-0.01, 0.01]}, **options)

    labels().save(tmp_path / "map.nc")
    saved = oscred.load(tmp_path / "map.nc")
    assert saved.labels.tolist() == [0, 1]
    assert labels(attractors=[a.state for a in saved.attractors[::-1]]).labels.tolist() == [1, 0]
    with pytest.raises(ValueError, match="of another model"):
        oscred.basin_map(
            models.Bistable(), lambda r: dist.WrappedCauchy(r), {"r": [0]}, attractors=found
        )


def test_a_variable_that_keeps_turning_at_incoherence_is_one_attractor():
    def forces(t, z, p, x):
        w = x["w"]  # turns twice as fast as the phases
        return 1.0, 0.1 * w * jnp.conj(z[1]), {"w": (1 + 3j - abs(w) ** 2) * w + 0.2 * z[1] ** 2}

    def state(angle):
        return oscred.with_auxiliary(dist.WrappedCauchy(0.8), w=0.5 * jnp.exp(1j * angle))

    basins = oscred.basin_map(
        oscred.Model(forces, 0.5, auxiliary={"w": 0j}), state, {"angle": range(6)}
    )
    [attractor] = basins.attractors
    assert_allclose([attractor.frequency, attractor.exponent], [1.5, -0.5], atol=1e-8)
    assert not basins.labels.any()


@pytest.mark.parametrize("xp", [np, jnp])
def test_states_are_aligned_whichever_charge_prevails(rng, xp):
    charges, angles = np.array([1, -1, 0, 2]), np.linspace(0, 2 * np.pi, 20_000)[:, None]
    for _ in range(30):
        to = (rng.normal(size=(4, 2)) @ [1, 1j]) * rng.choice([0, 0.01, 1], 4)
        z = to * np.exp(1j * charges * rng.uniform(0, 7)) * (1 + 0.01j * rng.normal(size=4))
        least = np.linalg.norm(z * np.exp(1j * charges * angles) - to, axis=1).min()
        assert np.linalg.norm(aligned(xp.asarray(z), to, charges, xp) - to) <= least + 1e-8


def test_a_state_is_not_settled_while_its_past_is_not(tmp_path):
    """After a full reset Z_1 is exactly that of incoherence, but the past brings synchrony back."""
    found = oscred.find_attractors(LATE)

    def state(eps):
        return oscred.reset(found[2].state, eps, dist.Uniform())

    store = oscred.basin_map(LATE, state, {"eps": [0.0, 1.0]}, store=tmp_path / "map.zarr")
    assert store.load().labels.tolist() == [2, 2]
    run = oscred.simulate(LATE, store.load().attractors[1].state, [0, 3])
    assert_allclose(run.moment(1)[-1], known.FAST_R * np.exp(3j * known.FAST_FREQUENCY), atol=1e-8)


@pytest.mark.slow
def test_attractors_along_a_delay_that_goes_down_to_zero():
    def model(tau):
        return models.DelayedKuramoto(1.0, tau, omega=1.0)

    def frequency(tau):
        def mismatch(x):
            return 1 - np.sin(x * tau) + 0.1 * np.tan(x * tau) - x

        return scipy.optimize.brentq(mismatch, 0.3, 1.1)

    taus = np.array([0, 1e-6, 0.3])
    basins = oscred.basin_map(model, dist.WrappedCauchy(0.5), {"tau": taus})
    radii = [np.sqrt(1 - 0.2 / np.cos(frequency(tau) * tau)) for tau in taus]
    assert basins.labels.tolist() == [0, 0, 0]
    assert_allclose(basins.branches.coherence[:, 0], radii, atol=1e-9)
    assert_allclose(oscred.find_attractors(model(0.0))[0].exponent, -0.8, atol=1e-8)
    slope = jax.grad(lambda tau: oscred.find_attractors(model(tau))[0].frequency)(0.3)
    assert_allclose(slope, (frequency(0.3001) - frequency(0.2999)) / 2e-4, atol=1e-6)


@pytest.mark.slow
def test_a_rhythm_that_a_delay_makes():
    def equations(t, now, late):
        return steps.neurons(2 - 5 * late.rate, 0.0, 0.3), 0.0

    cells = models.Neurons(lambda t, z, p: (2 - 5 * z.delayed("d").rate, 0.0), 0.3, {"d": 1.0})
    [cycle] = oscred.find_attractors(cells)
    assert cycle.kind == "cycle" and cycle.truncation_error < 1e-6
    truth, period = (
        steps.Steps(equations, steps.view([0.0]), [1.0], tolerance=1e-10).run(100),
        float(cycle.period),
    )
    z = [truth.run(100 + k * period).now.z[0] for k in (0, 0.5, 1)]
    assert abs(z[2] - z[0]) < 1e-6 < 0.1 < abs(z[1] - z[0])
    assert_allclose(
        oscred.simulate(cells, cycle.state, [0, period]).moment(1), cycle.orbit[0], atol=1e-6
    )


@pytest.mark.slow
def test_the_spectrum_of_a_delay_is_lamberts():
    rate = 3j - 0.1
    roots = [rate + scipy.special.lambertw(1.25 * np.exp(-rate), k) for k in range(-2, 3)]
    spectrum = oscred.lyapunov(LATE, dist.Uniform(), 100.0, transient=300.0, count=6)
    assert_allclose(spectrum.exponents, np.repeat(np.sort(np.real(roots))[::-1][:3], 2), atol=1e-6)
    assert spectrum.truncation_error < 1e-3


@pytest.mark.slow
def test_phase_response_with_a_delay_and_with_a_synapse():
    def struck(state):
        return oscred.reset(state, 0.1, dist.Delta(2.0))

    response = oscred.phase_response(LATE, struck, [0.0], attractor=oscred.find_attractors(LATE)[1])
    end = from_fast_rotation().reset(0.1, np.exp(2j)).run(70).now.z[0]
    assert_allclose(response.shifts, np.angle(end * np.exp(-70j * known.FAST_FREQUENCY)), atol=1e-6)

    def equations(t, now):
        return steps.neurons(4 - 21 * now.x, 0.0, 0.3), (now.rate[0] - now.x) / 0.5

    response = oscred.phase_response(models.SynapticQIF(), struck, [0.0])
    cycle, period = response.attractor, float(response.attractor.period)
    start = steps.view(cycle.orbit[:1], x=cycle.auxiliary["s"][0])
    until = period * (15 - float(response.shifts[0]) / (2 * np.pi))
    end = steps.Steps(equations, start).reset(0.1, np.exp(2j)).run(until).now
    assert_allclose([end.z[0], end.x], [start.z[0], start.x], atol=1e-6)


@pytest.mark.slow
def test_the_cheapest_reset_with_a_delay():
    _, fast, _ = oscred.find_attractors(LATE)

    def state(eps):
        return oscred.reset(fast.state, eps, dist.Delta(jnp.pi))

    def fate(eps):
        return abs(from_fast_rotation(1e-8).reset(eps, -1.0).run(150).now.z[0])

    best = oscred.minimal_reset(LATE, state, {"eps": (0, 0.8)}, "eps")
    assert best.verified and fate(best.cost + 1e-4) < 0.01 < fate(best.cost - 1e-4)


@pytest.mark.slow
def test_starts_whose_past_is_a_sharp_spike_do_not_fail():
    def inputs(t, z, p, x):
        return (
            0.75 - 2.2 * x.delayed("far")["s"],
            0.0,
            {"s": 40 * (z.delayed("near").rate - x["s"])},
        )

    space = PhaseSpace(models.Neurons(inputs, 0.4, {"near": 1.06, "far": 1.27}, auxiliary={"s": 0}))
    assert np.isfinite(space.flow(space.random_states(np.random.default_rng(0), 128), 5.0)).all()
