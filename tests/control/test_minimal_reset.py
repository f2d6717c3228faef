import json

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
from numpy.testing import assert_allclose
from oracles import (
    BOUNDS,
    TAU,
    after_pulse,
    bistable_radii,
    cardioid_pulse,
    cells,
    delta_threshold,
    pulse,
    uniform_pulse,
)
from scipy import optimize

import oscred
from oscred import distributions as dist
from oscred import models

MODEL = models.Bistable()


def cheapest(state, bounds, found, **options):
    return oscred.minimal_reset(MODEL, state, bounds, "eps", attractors=found, **options)


def switches(eps, phi0, gamma=0.1):
    return abs(after_pulse(eps, phi0, 30, gamma)) < 0.1


@pytest.mark.parametrize(
    ("state", "eps", "phi0"),
    [
        (pulse, known.LEAST_RESET, 1.6915),
        (cardioid_pulse, known.LEAST_CARDIOID_RESET, 2.4945),
        (uniform_pulse, known.LEAST_UNIFORM_RESET, 0),
    ],
)
@pytest.mark.slow
def test_the_three_optima_from_twenty_seeds(found, state, eps, phi0):
    bounds = BOUNDS if phi0 else {"eps": (0, 1)}
    for seed in range(20):
        best = cheapest(state, bounds, found, seed=seed)
        assert best.verified and 0 < best.cost - eps < 1e-5
        assert abs(best.params.get("phi0", 0) - phi0) < 1e-2


@pytest.mark.parametrize("parameters", [(0.05, 3.0, 4.5), (0.17, 2.0, 5.0)])
@pytest.mark.slow
def test_other_parameters_against_scipy(parameters):
    radius = bistable_radii(*parameters)[1]

    def state(eps, phi0):
        return oscred.reset(dist.WrappedCauchy(radius), eps, dist.Delta(phi0))

    best = oscred.minimal_reset(models.Bistable(*parameters), state, BOUNDS, "eps")
    phases = np.linspace(0.5, TAU - 0.5, 12)
    nearest = phases[np.argmin([delta_threshold(phase, *parameters) for phase in phases])]
    bracket = (nearest - 0.5, nearest, nearest + 0.5)
    exact = optimize.minimize_scalar(delta_threshold, bracket, args=parameters, tol=1e-4)
    assert abs(best.cost - exact.fun) < 1e-5 and abs(best.params["phi0"] - exact.x) < 1e-2


def test_the_result_lies_just_inside_and_can_be_shown(found):
    best = cheapest(pulse, BOUNDS, found)
    eps, phi0 = best.cost, float(best.params["phi0"])
    assert switches(eps, phi0) and not switches(eps - 3e-6, phi0)
    assert json.loads(json.dumps(best.to_dict()))["params"] == {"eps": eps, "phi0": phi0}
    ax = best.plot(basins=oscred.basin_map(MODEL, pulse, cells(8), attractors=found))
    assert_allclose(ax.lines[-1].get_xydata(), [[phi0, eps]])
    assert best.plot().get_ylabel() == "cost"


def test_phases_wrap_and_bounds_hold(found):
    wrapped = cheapest(pulse, {"eps": (0, 1), "phi0": (1.7, 1.7 + TAU)}, found)
    assert_allclose(wrapped.params["phi0"], 1.6915 + TAU, atol=1e-2)
    for phases in [(np.pi, np.pi), (np.pi, 5)]:
        held = cheapest(pulse, {"eps": (0, 1), "phi0": phases}, found)
        assert_allclose(
            [held.cost, held.params["phi0"]], [known.LEAST_RESET_AT_PI, np.pi], atol=1e-5
        )


def test_the_far_side_of_the_band_and_a_cost_that_is_a_function(found):
    bounds = {"eps": (0.5, 1), "phi0": (np.pi, np.pi)}
    best = oscred.minimal_reset(
        MODEL, pulse, bounds, lambda eps: eps**2, target=-1, attractors=found
    )
    assert_allclose(
        [best.params["eps"], best.cost],
        [known.GREATEST_RESET_AT_PI, known.GREATEST_RESET_AT_PI**2],
        atol=1e-5,
    )


def test_from_asynchrony_to_synchrony(found):
    def state(eps, phi0):
        return oscred.reset(dist.WrappedCauchy(0.0), eps, dist.Delta(phi0))

    best = cheapest(state, BOUNDS, found, target=dist.WrappedCauchy(0.9))

    def final(eps):
        return abs(after_pulse(eps, 0, 40, radius=0))

    assert final(best.cost) > 0.9 and final(best.cost - 1e-5) < 0.1


def test_where_nothing_works_there_is_no_number_and_a_tiny_domain_is_climbed_to(found):
    none = cheapest(pulse, {"eps": (0, 0.093), "phi0": (0, TAU)}, found)
    assert (none.params, none.cost, none.verified) == (None, None, False)
    assert "No reset" in repr(none)
    tiny = cheapest(pulse, {"eps": (0, 0.0932), "phi0": (0, TAU)}, found)
    assert 0 < tiny.cost - known.LEAST_RESET < 1e-5


@pytest.mark.slow
def test_a_margin_holds_at_its_extremes_and_helps_an_ensemble(found):
    options = {"ensemble": oscred.Ensemble(4000, 0, dt=0.1), "trials": 12}
    safe = cheapest(pulse, BOUNDS, found, margin={"phi0": 0.3, "gamma": 0.01}, **options)
    eps, phi0 = safe.cost, float(safe.params["phi0"])
    corners = [(phi0 + shift, gamma) for shift in (-0.3, 0.3) for gamma in (0.09, 0.11)]
    assert all(switches(eps, *corner) for corner in corners)
    assert sum(not switches(eps - 1e-4, *corner) for corner in corners) == 2
    assert safe.success.low < safe.success.value and safe.success.value > 0.7


@pytest.mark.slow
def test_a_free_form_density_beats_the_cardioid(found):
    def state(eps, heights):
        return oscred.reset(dist.WrappedCauchy(known.R), eps, dist.FreeForm(heights))

    best = cheapest(state, {"eps": (0, 1), "heights": (np.zeros(16), 1)}, found)
    assert known.LEAST_RESET < best.cost < 0.11
    heights, phases = best.params["heights"], TAU * np.arange(160) / 160
    density = dist.FreeForm(heights).density(phases)
    assert density.min() > -1e-12
    assert_allclose(density[::10], 16 / TAU * heights / heights.sum(), atol=1e-12)


@pytest.mark.slow
def test_a_train_of_capped_pulses_switches_and_an_ensemble_confirms_it(found):
    def train(eps, phases, waits, method=None):
        return oscred.pulse_train(
            MODEL, dist.WrappedCauchy(known.R), eps, phases, waits, method=method
        )

    bounds = {"eps": (np.zeros(2), 0.06), "phases": (np.zeros(2), TAU), "waits": ([0.1], 2)}
    best = cheapest(train, bounds, found)
    assert best.params["eps"].max() <= 0.06 and known.LEAST_RESET < best.cost < 0.11

    params = best.params | {"eps": jnp.full(2, 0.06)}
    exact = train(**params, method=oscred.Kernels())
    assert_allclose(train(**params).moments(3), exact.moments(3), atol=1e-9)
    state = train(**params, method=oscred.Ensemble(40_000, 0, dt=0.05))
    run = oscred.simulate(MODEL, state, [0, 12], method=oscred.Ensemble(40_000, 1, dt=0.05))
    assert run.coherence[-1] < 0.05


def test_a_coordinated_reset_is_a_longer_mixture():
    state = oscred.coordinated_reset(dist.WrappedCauchy(0.5), 0.2, TAU * np.arange(3) / 3)
    assert_allclose(state.moment([1, 2, 3]), [0.2, 0.1, 0.65], atol=1e-15)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"bounds": {"eps": (1, 0), "phi0": (0, 1)}}, "low ≤ high"),
        ({"bounds": {"eps": (0, 1)}}, "no entry for the parameter 'phi0'"),
        ({"bounds": {"eps": (2, 3), "phi0": (0, 1)}}, "`fraction` must be in"),
        ({"cost": "size"}, "`cost`"),
        ({"target": 2}, "`target`"),
        ({"margin": {"gama": 0.1}}, "`gama` is not a parameter"),
        ({"method": oscred.Ensemble(10, 0)}, "no gradient"),
    ],
)
def test_bad_input(found, change, reason):
    arguments = {"bounds": BOUNDS, "cost": "eps", "attractors": found} | change
    with pytest.raises(ValueError, match=reason):
        oscred.minimal_reset(MODEL, pulse, **arguments)
