"""The ready-made models, against values that were computed with SciPy and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
import references as known
import scipy
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred import models


def multiplier(cycle):
    return np.exp(cycle.exponent * cycle.period)


def around(model, cycle):
    return oscred.simulate(model, cycle.state, np.linspace(0, cycle.period, 20_001))


def eigenvalues(model, z, **x):
    """Of the flow over a short time, by differences."""
    numbers, time, step = np.array([np.real(z), np.imag(z), *x.values()]), 0.1, 1e-4

    def flow(y):
        state = oscred.with_auxiliary(
            dist.WrappedCauchy(y[0] + 1j * y[1]), **dict(zip(x, y[2:], strict=True))
        )
        end = oscred.simulate(model, state, [0, time], rtol=1e-13).final
        return np.array([end.moment(1).real, end.moment(1).imag, *(end.auxiliary[k] for k in x)])

    assert_allclose(flow(numbers), numbers, atol=2e-8)
    columns = [
        (flow(numbers + d) - flow(numbers - d)) / (2 * step) for d in step * np.eye(len(numbers))
    ]
    values = np.log(np.linalg.eigvals(columns).astype(complex)) / time
    return values[np.lexsort((-values.imag, -values.real.round(6)))]


def test_a_synapse():
    [cycle] = oscred.find_attractors(model := models.SynapticQIF())
    run = around(model, cycle)
    assert_allclose(
        [cycle.period, multiplier(cycle)],
        [known.SYNAPSE_PERIOD, known.SYNAPSE_MULTIPLIER],
        atol=1e-7,
    )
    rates = [run.rate.min(), run.rate.max(), run.rate[1:].mean()]
    assert_allclose(rates, [known.SYNAPSE_LOW, known.SYNAPSE_HIGH, known.SYNAPSE_MEAN], atol=5e-7)
    on_cycle = oscred.with_auxiliary(model.state(1.293382844, -0.036915971), s=0.508234730)
    assert_allclose(
        oscred.simulate(model, on_cycle, [0, known.SYNAPSE_PERIOD]).moment(1)[-1],
        on_cycle.z,
        atol=1e-8,
    )
    spectrum = oscred.lyapunov(
        model,
        on_cycle,
        known.SYNAPSE_PERIOD * 4,
        transient=known.SYNAPSE_PERIOD * 12,
        interval=known.SYNAPSE_PERIOD / 8,
    )
    assert_allclose(
        np.exp(spectrum.exponents * known.SYNAPSE_PERIOD),
        [1, known.SYNAPSE_MULTIPLIER, 1.3009e-5],
        rtol=1e-4,
    )

    rest = model.state(known.SYNAPSE_RATE, known.SYNAPSE_VOLTAGE).z
    for tau, frequency in [
        (known.SYNAPSE_HOPF_TAUS[0], 2.7619268639),
        (known.SYNAPSE_HOPF_TAUS[1], 1.3557527546),
    ]:
        assert_allclose(
            eigenvalues(model.replace(tau=tau), rest, s=known.SYNAPSE_RATE)[0],
            1j * frequency,
            atol=2e-6,
        )
    for tau in (0.15, 4.5):
        [steady] = oscred.find_attractors(model.replace(tau=tau))
        assert_allclose(
            [steady.orbit[0], steady.auxiliary["s"][0]], [rest, known.SYNAPSE_RATE], atol=1e-8
        )


def test_depression():
    focus, bursting = oscred.find_attractors(model := models.DepressingQIF())
    numbers = [
        *model.outputs(focus.state).values(),
        *focus.state.auxiliary.values(),
        focus.exponent,
    ]
    assert_allclose(numbers, [0.747195772, -0.426006006, 0.373597886, 0, -0.08796905], atol=1e-8)
    assert_allclose(
        eigenvalues(model, focus.orbit[0], **focus.state.auxiliary)[0].imag, 0.20746043, atol=2e-6
    )
    assert_allclose(
        [bursting.period, multiplier(bursting)],
        [known.BURST_PERIOD, known.BURST_MULTIPLIER],
        atol=1e-7,
    )
    rate = around(model, bursting).rate
    assert_allclose(
        [rate.min(), rate.max(), rate[1:].mean()],
        [known.BURST_LOW, known.BURST_HIGH, 0.65550205],
        atol=2e-5,
    )

    [alone] = oscred.find_attractors(model := model.replace(eta=-5.5))
    rate = around(model, alone).rate
    assert_allclose(alone.period, 57.36035042, atol=1e-7)
    assert_allclose([rate.min(), rate.max()], [0.1718981, 2.3719509], atol=1e-4)


def test_a_delay_has_three_attractors():
    incoherence, fast, slow = found = oscred.find_attractors(model := models.DelayedKuramoto())
    numbers = [(a.coherence, a.frequency, a.exponent) for a in found]
    expected = [
        (0, 0, known.DELAY_EIGENVALUE.real),
        (known.FAST_R, known.FAST_FREQUENCY, known.FAST_EXPONENT),
        (known.SLOW_R, known.SLOW_FREQUENCY, known.SLOW_EXPONENT),
    ]
    assert_allclose(numbers, expected, atol=1e-8)
    assert max(a.truncation_error for a in found) < 1e-8
    assert_allclose(
        [abs(slow.saddle), abs(fast.saddle)], [known.SLOW_SADDLE_R, known.FAST_SADDLE_R], atol=1e-8
    )
    run = oscred.simulate(model, fast.state, [0, 0.5, 30])  # it brings its past
    assert_allclose(
        run.moment(1), known.FAST_R * np.exp(1j * known.FAST_FREQUENCY * run.ts), atol=1e-7
    )
    assert incoherence.kind == "fixed point"


def turning(radius, frequency):
    def past(t):
        return dist.WrappedCauchy(radius * jnp.exp(1j * frequency * t))

    return oscred.with_history(past(0.0), past)


@pytest.mark.parametrize(
    ("history", "expected"),
    [
        ((0.1, 0.0), [-0.044630836 + 0.058641020j, 0.006932929 + 0.007704684j]),
        ((0.9, 0.0), [0.656383868 - 0.643362455j, -0.429250052 + 0.813173915j]),
        ((0.9, 1.0), [0.414670916 - 0.820023134j, -0.145517601 + 0.907927330j]),
    ],
)
def test_a_delay_from_three_histories(history, expected):
    run = oscred.simulate(models.DelayedKuramoto(), turning(*history), [0, 5, 20])
    assert_allclose(run.moment(1)[1:], expected, atol=3e-9)


@pytest.mark.slow
def test_the_basins_and_the_thresholds_of_a_delay():
    model = models.DelayedKuramoto()
    radii = [0.1, 0.427355, 0.427357, 0.9, 0.451570, 0.451572, 0.9]
    points = oscred.Points(radius=radii, frequency=[0, 0, 0, 0, 1, 1, 1])
    assert oscred.basin_map(model, turning, points).labels.tolist() == [0, 0, 2, 2, 0, 2, 2]

    def has(coupling, kind):
        return any(map(kind, oscred.find_attractors(model.replace(coupling=coupling))))

    assert [has(known.SLOW_FOLD + d, lambda a: 0 < a.frequency < 2) for d in (-1e-3, 1e-3)] == [
        False,
        True,
    ]
    for start, exponent in [
        ((known.SLOW_SADDLE_R, known.SLOW_SADDLE_FREQUENCY), known.SLOW_SADDLE_EXPONENT),
        ((known.FAST_SADDLE_R, known.FAST_SADDLE_FREQUENCY), known.FAST_SADDLE_EXPONENT),
    ]:
        saddle = oscred.lyapunov(
            model, turning(*start), 10.0, transient=50.0, interval=1.0, count=1
        )
        assert_allclose(saddle.exponents, exponent, atol=1e-3)
    rate = 3j - 0.1
    root = max(
        (rate + scipy.special.lambertw(1.25 * np.exp(-rate), k) for k in (-1, 0, 1)), key=np.real
    )
    z = oscred.simulate(model, dist.WrappedCauchy(1e-4), [0, 99, 100], atol=1e-15).moment(1)
    assert_allclose([root, np.log(z[2] / z[1])], known.DELAY_EIGENVALUE, atol=1e-4)
    critical = model.replace(
        coupling=known.DELAY_CRITICAL_COUPLING
    )  # incoherence neither grows nor decays
    z = oscred.simulate(critical, dist.WrappedCauchy(1e-4), [0, 199, 200], atol=1e-15).moment(1)
    assert_allclose(abs(z[2] / z[1]), 1, atol=1e-6)


@pytest.mark.slow
def test_winfree():
    [cycle] = oscred.find_attractors(model := models.Winfree())
    coherence = around(model, cycle).coherence
    numbers = [cycle.period, multiplier(cycle), coherence.min(), coherence.max(), cycle.saddle]
    assert_allclose(
        numbers,
        [6.598773061, 0.3346178, 0.48555338, 0.81198472, 0.021990653 + 0.202401816j],
        atol=1e-7,
    )
    [focus] = oscred.find_attractors(model := model.replace(gamma=0.3))
    assert_allclose(
        [focus.orbit[0], focus.exponent], [0.065877779 + 0.200814541j, -0.13013758], atol=1e-8
    )
    assert_allclose(eigenvalues(model, focus.orbit[0])[0].imag, 0.94989165, atol=1e-6)


@pytest.mark.slow
def test_theta_neurons():
    cycle, node = oscred.find_attractors(model := models.ThetaNeurons())
    coherence = around(model, cycle).coherence
    numbers = [cycle.period, multiplier(cycle), coherence.min(), coherence.max()]
    assert_allclose(numbers, [1.770730658, 0.9507982, 0.27061982, 0.67018220], atol=1e-7)
    assert_allclose(
        [node.saddle, cycle.saddle],
        [-0.515783217 - 0.786355331j, -0.053589736 - 0.104156105j],
        atol=1e-8,
    )
    for parameters, z, expected in [
        ((10.75, 0.5, -9), -0.764285055 - 0.614564552j, [-2.5662272, -5.7851873]),
        ((-0.2, 0.1, -0.8), 0.283592253 - 0.868061609j, [-0.9047262, -1.1744105]),
        (
            (0.2, 0.1, 2),
            -0.264300585 - 0.007876249j,
            [-0.0655270 + 3.0001841j, -0.0655270 - 3.0001841j],
        ),
    ]:
        steady = oscred.find_attractors(model := models.ThetaNeurons(*parameters))[-1]
        assert_allclose([steady.orbit[0], steady.exponent], [z, expected[0].real], atol=1e-7)
        assert_allclose(eigenvalues(model, z), expected, atol=2e-6)


@pytest.mark.parametrize(
    ("state", "gamma", "t", "expected"),
    [
        (dist.WrappedCauchy(0.5), 0, 10, [-0.726999624 + 0.217156982j, 0.954696813, -0.028206000]),
        (dist.WrappedCauchy(0.5), 0, 50, [-0.604996222 - 0.644582576j, 1.017506802, 0.279343810]),
        (
            dist.WrappedCauchy(0.5),
            0.05,
            10,
            [-0.342354203 + 0.343578262j, 1.011928697, -0.025990219],
        ),
        (
            dist.Samples([0, 1, 2, 4]),
            0,
            10,
            [-0.255011732 + 0.513152396j, 1.031711498, -0.039878523],
        ),
    ],
)
def test_a_loaded_array(state, gamma, t, expected):
    end = oscred.simulate(models.LoadedJosephson(gamma=gamma), state, [0, t]).final
    assert_allclose([end.moment(1), end.auxiliary["q"], end.auxiliary["i"]], expected, atol=5e-9)
