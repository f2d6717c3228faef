"""Searches among many populations, and from the user's own states."""

import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import R

import oscred
from oscred import distributions as dist
from oscred import models

PLACE = 0.6 + 0.3j


def trap(width=0.004):
    """All decays to incoherence, but in a tiny basin where Z_1' = −5(Z_1 − PLACE)."""

    def forces(t, z, p):
        wanted = (0.1 * z[1] - 5 * (z[1] - PLACE)) * jnp.exp(-(abs((z[1] - PLACE) / p["w"]) ** 4))
        return 0.0, (wanted + z[1] ** 2 * jnp.conj(wanted)) / (1 - abs(z[1]) ** 4 + 1e-12)

    return oscred.Model(forces, 0.1, params={"w": width})


@pytest.mark.parametrize("count", [10, pytest.param(40, marks=pytest.mark.slow)])
def test_synchrony_is_found_in_many_groups_under_one_mean_field(count):
    def forces(t, z, p):
        mean = z[1].mean()
        return 0.0, mean * jnp.exp(1j * (0.8 * np.pi + 4 * abs(mean) ** 2))

    incoherent, coherent = oscred.find_attractors(oscred.Model(forces, 0.1, populations=count))
    assert_allclose(incoherent.coherence, 0, atol=1e-12)
    assert_allclose(coherent.coherence, R, atol=1e-8)


def test_a_given_state_is_always_tried():
    state = dist.WrappedCauchy(PLACE + 0.001)
    assert len(oscred.find_attractors(trap())) == 1
    _, small = oscred.find_attractors(trap(), states=[state])
    assert_allclose(small.orbit, [PLACE], atol=1e-9)
    with pytest.raises(TypeError, match="`states` must be a list"):
        oscred.find_attractors(trap(), states=state)
    with pytest.raises(ValueError, match="`states` must be states of the model's 1 population"):
        oscred.find_attractors(trap(), states=[(state, state)])


def test_a_map_finds_the_attractor_that_its_own_points_reach():
    basins = oscred.basin_map(trap(), lambda x: dist.WrappedCauchy(PLACE + x), {"x": [0.001, 0.1]})
    assert basins.labels.tolist() == [1, 0]


@pytest.mark.slow
def test_a_search_for_a_reset_starts_from_the_given_state():
    def kicked(eps):
        return oscred.reset(dist.WrappedCauchy(PLACE), eps, dist.Uniform())

    best = oscred.minimal_reset(trap(), kicked, {"eps": (0, 0.5)}, "eps")
    # The rim of the basin is about 0.0027 from PLACE, and the reset moves Z_1 by 0.67·eps.
    assert best.verified and 0.003 < best.params["eps"] < 0.005


@pytest.mark.slow
def test_a_diagram_starts_from_the_given_states():
    def stable(**options):
        diagram = oscred.bifurcations(trap(), {"w": (0.003, 0.005)}, cycles=False, **options)
        return [point.z1 for point in diagram.at(0.004) if point.stable]

    assert_allclose(stable(), [0], atol=1e-9)
    assert_allclose(stable(states=[dist.WrappedCauchy(PLACE + 0.001)]), [0, PLACE], atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*reached no stable motion")
def test_a_map_over_an_amplitude_from_zero():
    def forced(a):
        return models.Bistable().with_stimulus(h=models.Sinusoid(a, 3.0))

    basins = oscred.basin_map(forced, dist.WrappedCauchy(0.1), {"a": [0.0, 0.02]})
    assert (basins.labels >= 0).all()
    assert_allclose([x.coherence for x in oscred.find_attractors(forced(0.0))], [0, R], atol=1e-8)


def test_a_state_that_is_too_large_is_refused():
    def inputs(t, z, p):
        return -5 + 15 * z.rate + 5 * z.delayed("lag").rate.mean(), 0.0

    with pytest.raises(ValueError, match=r"With delays the limit is 70000.* has 79200"):
        oscred.find_attractors(models.Neurons(inputs, 1.0, {"lag": 1.0}, populations=1200))
    with pytest.raises(ValueError, match="has 4098"):
        oscred.find_attractors(oscred.Model(lambda t, z, p: (0.0, z[1]), 0.1, populations=2049))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit of memory is Linux's")
def test_a_diagram_of_a_hundred_populations_fits_in_4_gb():
    program = """
import resource
resource.setrlimit(resource.RLIMIT_DATA, (4_000_000_000,) * 2)
import numpy as np, oscred
def network(k):
    return oscred.models.KuramotoNetwork(k * np.full((100, 100), 0.01), 0.0, 0.1)
print(oscred.bifurcations(network, {"k": (0, 1)}, cycles=False, samples=4).points[0].params["k"])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert_allclose(float(done.stdout), 0.2, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*reached no stable motion")
def test_a_state_that_a_very_weak_force_pins_is_found_once(rng):
    for force, turn in zip(10 ** rng.uniform(-5, -4, 12), rng.uniform(0, 6, 12), strict=True):
        push = force * np.exp(1j * turn)
        model = oscred.Model(
            lambda t, z, p: (0.0, 0.37 * z[1] + p["push"]), 0.15, params={"push": push}
        )
        [pinned] = oscred.find_attractors(model, t_max=10.0)
        assert_allclose(pinned.orbit / abs(pinned.orbit), [np.exp(1j * turn)], atol=1e-8)
